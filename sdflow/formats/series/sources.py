"""Time series by name, from any source of data."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from sdflow.definition import Dimension, canonical
from sdflow.definition.names import split_name, split_subscripts, unquoted
from sdflow.definition.subscripts import Cell
from sdflow.errors import DataError, Location, Problem
from sdflow.formats.data_sources import Candidate, Data, Series, SeriesQuery, path_of
from sdflow.formats.endings import VENDOR_RUNS, ending_of
from sdflow.formats.saved_run import Doubles, SavedRun, as_decimal, from_elements
from sdflow.formats.series.collector import SeriesCollector
from sdflow.formats.series.labels import Label, label_of
from sdflow.formats.series.sheets import read_sheet
from sdflow.formats.series.times import SURE, evidence, from_time_base, is_period
from sdflow.formats.stored_results import is_store, open_netcdf, open_store
from sdflow.formats.tables import numerals
from sdflow.formats.tables.conditions import (
    SUBSCRIPT,
    Conditions,
    UnmetOptionError,
    as_text,
    pairs_in,
    report_absent,
)
from sdflow.formats.tables.remarks import Remarks
from sdflow.formats.tables.sheet import Sheet
from sdflow.formats.tables.sources import FRAME, has_own_index, sheets_of
from sdflow.formats.vendor_runs import read_saved
from sdflow.interpreter import paused_collector

_ANY = (Dimension("any", ()),)


@paused_collector
def read_series(data: Data, sought: SeriesQuery) -> tuple[list[Series], list[Problem]]:
    """The series that are sought, and remarks on the rest. It is an error if there is none."""
    path, source = path_of(data), _plain(data.source)
    sought = with_matches(sought, data)
    found = SeriesCollector(str(data.source) if path else FRAME, sought, data)
    if path and ending_of(path) in VENDOR_RUNS:
        _read_saved(read_saved(path), found)
    elif path and is_store(path):
        _read_result(open_store(path), found)
    elif path and ending_of(path) == ".dat":
        _read_dat(path, found)
    elif hasattr(source, "data_vars") or (path and ending_of(path) == ".nc"):
        _read_result(open_netcdf(path) if path else source, found)
    elif path or hasattr(source, "columns"):
        for sheet in sheets_in(data, found):
            read_sheet(sheet, data, found)
    else:
        kind = type(source).__name__
        raise DataError(f"data is a file, a DataFrame or the result of a run, not {kind}")
    return found.result()


def sheets_in(data: Data, found: SeriesCollector) -> Iterable[Sheet]:
    """The sheets of a table's file, or the one of a DataFrame or a dict."""
    source = data.source if path_of(data) else _with_times(_plain(data.source), data, found)
    return sheets_of(source, data.sheet, data.decimal)


def is_selected_from(data: Data, run: Any) -> bool:
    """Whether `match` names a variable of a saved run or a Dataset, or `where` an element.

    If not, they must be meant for another file.
    """
    if isinstance(run, SavedRun):
        names = list(run.variables)
        dimensions = {each for variable in run.variables.values() for each in variable.dimensions}
        headings = [dimension.name for dimension in dimensions]
        elements = [element for dimension in dimensions for element in dimension.elements]
    else:
        names, headings = list(map(str, run.data_vars)), list(map(str, run.dims))
        elements = [str(label) for dim in run.dims if dim != "time" for label in run[dim].values]
    matched = {canonical(name) for name, _ in pairs_in(data.match, "match", "COLUMN=VARIABLE")}
    picked = {canonical(label) for _, label in pairs_in(data.where, "where", "COLUMN=LABEL")}
    conditions = Conditions(data.where)
    if matched & set(map(canonical, names)) or picked & set(map(canonical, elements)):
        return True
    if any(map(conditions.names, headings)):
        return True
    remarks = Remarks(str(path_of(data) or "the result"))
    conditions.report_absent(remarks)
    report_absent(data.match, "match", sorted(matched), remarks)
    return False


def selected_from(run: Any, data: Data) -> Any:
    """A Dataset with the labels that `where` picks, under the names that `match` gives."""
    remarks, conditions = Remarks(str(data.source)), Conditions(data.where)
    for dim in list(run.dims):
        columns = {
            name: list(map(as_text, labels.values.tolist()))
            for name, labels in run.coords.items()
            if labels.dims == (dim,)
        }
        if dim.startswith("dimension "):  # the file does not name it
            columns[SUBSCRIPT] = columns[dim]
        if len(picked := conditions.picked(columns, run.sizes[dim])) < run.sizes[dim]:
            run = run.isel({dim: picked})
    conditions.check(remarks)
    conditions.report_absent(remarks)
    own = {canonical(name): name for name in run.data_vars}
    pairs = [(canonical(a), b) for a, b in pairs_in(data.match, "match", "COLUMN=VARIABLE")]
    report_absent(data.match, "match", [key for key, _ in pairs if key not in own], remarks)
    names = {own[key]: name for key, name in pairs if key in own}
    if not len(names) == len(set(map(canonical, names.values()))) == len(pairs):
        message = "--match (match=) pairs each variable of a saved run with one name of its own"
        raise DataError(Problem(message, Location(remarks.file)))
    outranked = {own.get(canonical(name)) for name in names.values()} - {None, *names}
    return run.drop_vars(outranked).rename(names)


def with_matches(sought: SeriesQuery, data: Data) -> SeriesQuery:
    matches: dict[str, str] = {}
    for column, name in pairs_in(data.match, "match", "COLUMN=VARIABLE"):
        label = label_of(name, sought)
        if label is None or label.tags:
            raise DataError(f"the model has no variable '{name}' to match '{column}' with")
        if matches.setdefault(canonical(column), name) != name:
            raise DataError(f"'{column}' is matched with two variables; keep one")
    return replace(sought, matches=matches)


def _read_dat(path: Path, found: SeriesCollector) -> None:
    from sdflow.formats.vensim import dat  # with its package comes the reader of models

    series = []
    for heading, points in dat.read(path).items():
        text, base = dat.parts_of(heading)
        if not base and " /" not in heading and label_of(heading, found.sought):
            text = heading  # a name with a slash, which Vensim would put in quotes
        if found.takes(label := label_of(text, found.sought), text) and label:
            times, values = np.array(points).reshape(-1, 2).T
            if canonical(base) not in ("", "time"):
                if (scale := found.sought.time_base(base)) is None:
                    message = f"its times are in '{base}', which is no TIME BASE of plain numbers"
                    raise DataError(Problem(f"{message} in the model", Location(str(path)), text))
                times = from_time_base(times, *scale)
            series.append((label, times, values))
    found.add_all(series)


def _plain(source: Any) -> Any:
    """A dict or a Series as a DataFrame, and a DataArray as a Dataset."""
    if isinstance(source, Mapping) and not hasattr(source, "data_vars"):
        import pandas as pd

        try:
            return pd.DataFrame(dict(source))
        except (TypeError, ValueError) as error:
            raise DataError(f"the data cannot be read as a table: {error}") from None
    if hasattr(source, "to_dataset") and source.name:
        return source.to_dataset()
    return source.to_frame() if hasattr(source, "to_frame") else source


def _with_times(frame: Any, data: Data, found: SeriesCollector) -> Any:
    """An index of whole numbers with no name is the times only if no column could be."""
    headings = [heading for heading in frame.columns if isinstance(heading, str)]
    unknown = [heading for heading in headings if not label_of(heading, found.sought)]
    if (
        has_own_index(frame)
        or any(
            evidence(heading, found.sought, data) > (heading not in unknown)
            or frame[heading].to_numpy().dtype.kind == "M"
            for heading in headings
        )
        or len(unknown) == len(headings)
        or any(is_period(str(heading)) for heading in frame.columns)
    ):
        return frame
    if frame.index.tolist() == list(range(len(frame))):
        found.remarks.say("took the rows' numbers from 0 for the times, as no heading says Time")
    return frame.rename_axis("Time")


def _read_saved(run: SavedRun, found: SeriesCollector) -> None:
    for note in run.notes:
        found.remarks.say(note)
    series = []
    for name, variable in run.variables.items():
        if label := _wanted(name, found):
            named = [dimension.name for dimension in variable.dimensions]
            headings = [] if any(each.startswith("dimension ") for each in named) else named
            for cell, values in run.series(name):
                exact = as_decimal(values) if run.is_single else values
                series.append((label.subscripted(cell, headings), run.times, exact))
    found.add_all(series)


def _wanted(name: str, found: SeriesCollector) -> Label | None:
    """A run holds every variable, so those that are not wanted get no remark."""
    label = label_of(name, found.sought)
    if label and (label.matched or label.variable.is_wanted) and found.takes(label, name):
        return label
    found.seen.append(name)
    return None


def _read_result(result: Any, found: SeriesCollector) -> None:
    if "time" not in result.dims:
        raise DataError("a result used as data needs the dimension 'time'")
    times = np.asarray(result["time"].values, np.float64)
    series = []
    for name, array in result.data_vars.items():
        if not (label := _wanted(str(name), found)):
            continue
        array = array if "time" in array.dims else array.expand_dims(time=times)
        if array.dims[0] != "time":
            raise DataError(f"'{name}' holds several runs; pick one along '{array.dims[0]}' first")
        cells = product(*(map(str, array[dimension].values) for dimension in array.dims[1:]))
        for cell, values in zip(cells, array.values.reshape(len(times), -1).T, strict=True):
            element = label.subscripted(cell, list(map(str, array.dims[1:])))
            series.append((element, times, values.astype(float)))
    found.add_all(series)


def read_without_model(
    data: Data, anything: SeriesQuery
) -> tuple[SeriesQuery, list[Series], list[Problem]]:
    """The series of a table in which any heading may name one, and the query that found them.

    Public statistics have more words than series. Of those, only what is matched is read.
    """
    pairs = pairs_in(data.match, "match", "COLUMN=VARIABLE")
    wanted = {canonical(split_name(name)[0]) for _, name in pairs}
    try:
        return anything, *read_series(data, anything)
    except (DataError, ValueError) as error:
        if not pairs and data.where and not isinstance(error, UnmetOptionError):
            hint = '--match "COLUMN=VARIABLE" (match= in sd.Data) says which numbers are a series'
            raise DataError(f"{error}\nIf this is a table of statistics, {hint}") from None
        if not pairs:
            raise

    def known(name: str) -> Candidate | None:
        return anything.known(name) if canonical(name) in wanted else None

    sought = replace(anything, known=known, what="anything that --match (match=) names")
    return sought, *read_series(data, sought)


def read_exported(data: Data) -> SavedRun:
    def known(text: str) -> Candidate | None:
        is_time = evidence(text, sought, data) == SURE and len(text.split("(")[0].split()) == 1
        if is_time or not text or numerals.readings(text) or split_subscripts(text)[1] is not None:
            return None
        return Candidate(unquoted(text), _ANY, "", True)

    sought = SeriesQuery(known, "anything", infinities=True)
    _, series, remarks = read_without_model(data, sought)
    times = np.unique(np.concatenate([each.times for each in series]))
    found: dict[str, dict[Cell, Doubles]] = defaultdict(dict)
    for each in series:
        values = np.full(len(times), np.nan)
        values[np.searchsorted(times, each.times)] = each.values
        is_constant = len(times) > 2 and each.times.tolist() == [times[0]]  # as Vensim exports one
        found[each.name][each.elements] = each.values if is_constant else values
    dimensions: dict[Cell, Dimension] = {}
    variables = {
        name: from_elements(cells, len(times), dimensions) for name, cells in found.items()
    }
    return SavedRun(times, variables, notes=[remark.message for remark in remarks])
