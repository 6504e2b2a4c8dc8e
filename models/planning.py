"""A study's question, answered on the user's own data.

A study's `plan(source, *, seed, ...)` reads a Source and returns a Plan, for `sdflow plan` to show.
"""

from __future__ import annotations

import datetime as dt
import os
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import sdflow as sd
from sdflow.errors import listing
from sdflow.files import check_apart
from sdflow.formats.tables.dates import readings
from sdflow.formats.tables.writing import write_workbook
from sdflow.plotting.style import titled_panels
from sdflow.terminal import screen_width, table_text

from .periods import dated_headings, labelled
from .timelines import Timeline, draw_timelines

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVES, _ALL = "cost against service", "all exceptions"
DATE = sd.Column("date", "date", aliases=["day", "order date"])
# Some of these may as well head the numbers 1, 2, 3.
_PERHAPS_DATES = ["month", "week", "quarter", "period", "time", "timestamp", "date time"]
_PERHAPS_DATES += [f"{kind} date" for kind in ("invoice", "posting", "sales", "transaction")]
_PERHAPS_DATES += [f"week {end}" for end in ("start", "starting", "commencing", "end", "ending")]
_YEAR = sd.Column("year", "text")
_BATCHES, _DRAWN = 40, 12
_SHOWN_ROWS, _SMALL = 30, 15
_WIDTH = 110
_LISTED = 10  # exceptions
_SHARES = "fill|service|chance|share|(standard|approximation)_error"
_ANSWERS = {
    **dict.fromkeys(["yes", "y", "true", "1", "x", "planned"], True),
    **dict.fromkeys(["no", "n", "false", "0", "-", "unplanned"], False),
}


@dataclass
class Source:
    """The user's sheet, and what they said of how to read it."""

    file: str | os.PathLike[str] | pd.DataFrame
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    match: Any = None
    where: Any = None
    period: str | None = None
    returns: str | None = None
    closed: Any = None
    is_dated: bool = False  # once it has been read as a history

    @classmethod
    def of(cls, data: sd.Data) -> Source:
        return cls(data.source, data.sheet, data.decimal, data.day_first, data.match, data.where)

    @cached_property
    def dates(self) -> sd.Column | None:
        """The column that dates the rows, if there is one. It is text if it labels periods."""
        if "date" in (others := self.glance([DATE])):
            return replace(DATE, kind="text") if self._labels(others, "date") else DATE
        others = self.glance([_YEAR, *(sd.Column(heading) for heading in _PERHAPS_DATES)])
        dated = {
            str(heading): cells.nunique()
            for heading, cells in others.items()
            if any(map(readings, cells.dropna()[:5]))
        }
        if dated:
            return replace(DATE, aliases=[max(dated, key=dated.__getitem__)])
        counts = {str(heading): len(self._labels(others, str(heading))) for heading in others}
        if not any(counts.values()):
            return None
        return replace(DATE, kind="text", aliases=[max(counts, key=counts.__getitem__)])

    @staticmethod
    def _labels(cells: pd.DataFrame, heading: str) -> dict[str, dt.datetime]:
        """The periods of a column that holds no dates, by `_with_year`."""
        if any(map(readings, cells[heading].dropna()[:5])):
            return {}
        labels = _with_year(cells, cells[heading], heading).dropna()
        return labelled(labels[labels.str.strip() != ""], heading)

    @cached_property
    def across(self) -> dict[str, dt.datetime]:
        """The headings and their dates, if the sheet has a column for each period."""
        if self.dates is not None:
            return {}
        try:
            with warnings.catch_warnings(action="ignore"):
                table = sd.read_table(self.file, sheet=self.sheet, decimal=self.decimal)
        except sd.DataError:
            return {}  # reading it by its columns will say why
        headings = [str(heading) for heading in table]
        has_rate = any(re.search("demand|mean", each.casefold()) for each in headings)
        return {} if has_rate else dated_headings(headings, self.day_first)

    def read_dated(self, columns: Sequence[sd.Column], quantity: sd.Column) -> pd.DataFrame:
        """These columns, the `quantity` and the "date", in whichever way the sheet gives them."""
        if self.across:
            cells = [replace(quantity, name=each, aliases=[], default=0) for each in self.across]
            wide = self.read([*columns, *cells])
            rows = wide.drop(columns=list(self.across)).loc[wide.index.repeat(len(cells))]
            dates = np.tile(np.array(list(self.across.values()), "datetime64[s]"), len(wide))
            values = wide[list(self.across)].to_numpy().ravel()
            return rows.assign(**{"date": dates, quantity.name: values})
        dates_in = self.dates or DATE
        if dates_in.kind == "date":
            return self.read([*columns, dates_in, quantity])
        rows = self.read([*columns, dates_in, quantity, replace(_YEAR, optional=True)])
        heading = dates_in.aliases[0] if len(dates_in.aliases) == 1 else "date"
        labels = _with_year(rows, rows["date"], heading)
        rows["date"] = pd.to_datetime(labels.map(labelled(labels, heading)))
        self.check(rows["date"].notna(), heading, "is no month or week")
        return rows

    def read(self, columns: Sequence[sd.Column]) -> pd.DataFrame:
        """These columns, indexed by each row's number in the file."""
        table = sd.read_table(
            self.file,
            columns,
            sheet=self.sheet,
            decimal=self.decimal,
            day_first=self.day_first,
            match=self.match,
            where=self.where,
        )
        if unused := table.attrs["unused text"]:  # reading has told of those with numbers
            message = f"{self._name}: these columns are not used: {listing(unused, 20)}"
            warnings.warn(message, sd.ModelWarning, stacklevel=2)
        return table

    def glance(self, columns: Sequence[sd.Column]) -> pd.DataFrame:
        """Those of the columns that are there, as text, to tell which layout the sheet has."""
        loose = [
            sd.Column(c.name, "text", aliases=c.aliases, unit=c.unit, optional=True)
            for c in columns
        ]
        with warnings.catch_warnings(action="ignore"):
            return self.read(loose)

    @property
    def _name(self) -> str:
        return "the DataFrame" if hasattr(self.file, "columns") else str(self.file)

    def refusal(self, message: str, row: object = None, column: str = "") -> sd.DataError:
        """The error to raise for a fault that no single cell shows."""
        place = ["" if row is None else f"row {row}", column and f"column '{column}'"]
        parts = (self._name, ", ".join(filter(None, place)), message)
        return sd.DataError(": ".join(part for part in parts if part))

    def check(self, sound: pd.Series[bool], column: str, message: str) -> None:
        """Refuse every row that is not `sound`."""
        faults = [self.refusal(message, row, column) for row in sound.index[~sound]]
        if faults:
            raise sd.DataError(*map(str, faults))

    def agreed(self, rows: pd.DataFrame, column: str, by: Sequence[str]) -> pd.Series[Any]:
        """For each row, the value that its group gives, which any of the rows may leave empty."""
        given = rows[column].where(rows[column] != "")
        first = given.groupby([rows[key] for key in by]).transform("first")
        message = f"differs from an earlier row of this {' and '.join(by)}"
        self.check(given.isna() | (given == first), column, message)
        return first

    def yes_or_no(self, answers: pd.Series[str]) -> pd.Series[Any]:
        """True or False for each cell, and NaN where it is empty."""
        found = answers.fillna("").str.casefold().map(_ANSWERS)
        self.check(
            found.notna() | (answers.fillna("") == ""), str(answers.name), "must be yes or no"
        )
        return found


def _with_year(cells: pd.DataFrame, labels: pd.Series[str], heading: str) -> pd.Series[str]:
    """A month or week that has no year of its own takes that of the column "year"."""
    if "year" not in cells or heading not in ("month", "week"):
        return labels
    is_bare = labels.dropna().str.fullmatch(r"\d\d?|\D+").all()
    return cells["year"] + " " + labels if is_bare else labels


@dataclass(frozen=True, repr=False)
class Plan:
    """The result of `plan`. Printing it gives the report.

    Attributes
    ----------
    tables : dict of DataFrames
        The recommendation, and then the tables behind it.
    summary : list of str
        What it comes to, in sentences.
    exceptions : DataFrame
        The few items that most need a second look, each with the reason.
    """

    tables: Mapping[str, pd.DataFrame]
    summary: Sequence[str]
    draw: Callable[[], Figure]
    exceptions: pd.DataFrame = field(default_factory=lambda: exceptions([]))
    timelines: Callable[[], Sequence[Timeline]] | None = None
    sources: Sequence[Path] = ()  # the files that it was made from, which `save` must not replace

    @property
    def table(self) -> pd.DataFrame:
        """The recommendation, with a row for each item."""
        return next(iter(self.tables.values()))

    def plot(self, kind: Literal["curves", "timeline"] = "curves") -> Figure:
        """Draw the plan, and return the figure.

        Parameters
        ----------
        kind : {"curves", "timeline"}
            Cost against service, or a history's demand and stock over time.

        Examples
        --------
        >>> parts = pd.DataFrame({"part": ["belt"], "demand": [5], "lead time": [7]})
        >>> figure = sd.plan("automotive", parts, target=0.9).plot()
        """
        if kind == "curves":
            return self.draw()
        if kind != "timeline":
            raise sd.Error(f"a plan's plot is 'curves' or 'timeline', not '{kind}'")
        if not (found := self.timelines() if self.timelines else []):
            raise sd.Error("a timeline shows a history, and this plan was made from none")
        return draw_timelines(found)

    def save(self, path: str | os.PathLike[str]) -> dict[str, Path]:
        """Save the tables, and return the file of each that lies beside `path`.

        Parameters
        ----------
        path : path
            An .xlsx holds every table, and opens on the summary. A .csv or .tab holds the first,
            and each further one gets a file of its own. "-" prints the first.

        Examples
        --------
        >>> parts = pd.DataFrame({"part": ["belt"], "demand": [5], "lead time": [7]})
        >>> sd.plan("automotive", parts, target=0.9).save("plan.xlsx")
        {}
        """
        flagged = [(str(item), why) for item, why in self.exceptions.itertuples(index=False)]
        tables = {**self.tables, **({"exceptions": self.exceptions} if flagged else {})}
        check_apart([path := Path(path)], self.sources)
        if path.suffix.lower() == ".xlsx":
            summary = {"Summary": [("", sentence) for sentence in self.summary]}
            summary |= {"Exceptions": flagged} if flagged else {}
            write_workbook(tables, path, summary, _number_formats)
            return {}
        further = [] if str(path) == "-" else list(tables)[1:]
        beside = {name: path.with_stem(f"{path.stem}_{name.replace(' ', '_')}") for name in further}
        check_apart(beside.values(), self.sources)
        sd.write_table(self.table, path)
        for name, file in beside.items():
            sd.write_table(tables[name], file)
        return beside

    def __repr__(self) -> str:
        shown = {"exceptions": self.exceptions} if len(self.exceptions) else {}
        for name, table in self.tables.items():
            if table is self.table or (name not in (CURVES, _ALL) and len(table) <= _SMALL):
                shown[name] = table
        left = [name for name in self.tables if name not in shown]
        tables = [f"{name.capitalize()}\n{_shown(table)}" for name, table in shown.items()]
        tables += [f"Further tables, which -o FILE saves: {', '.join(left)}"] if left else []
        summary = "\n".join(textwrap.fill(sentence, _WIDTH) for sentence in self.summary)
        return "\n\n".join([summary, *tables])


class FormulaGap(NamedTuple):
    """An exception that only sets the paper's formula against the simulation."""

    item: str
    exception: str


class Concern(NamedTuple):
    """An exception with what it costs, in one unit for the whole plan, and a name for its kind."""

    item: object
    exception: str
    cost: float = 0.0
    kind: str = ""


Found = Concern | tuple[object, str]


def exceptions(found: Iterable[Found]) -> pd.DataFrame:
    """The first few of `all_exceptions`, and a row for each kind of the rest."""
    ranked = _ranked(found)
    rows = [(each.item, each.exception) for each in ranked[:_LISTED]]
    kinds: dict[str, list[Concern]] = {}
    for each in ranked[_LISTED:]:
        kinds.setdefault(each.kind or re.sub(r"\d([\d,.]*\d)?", "…", each.exception), []).append(
            each
        )
    for kind, alike in kinds.items():
        names = listing((each.item for each in alike), 3)
        rows.append(
            alike[0][:2] if len(alike) == 1 else (f"{len(alike):,} more", f"{kind}: {names}")
        )
    return pd.DataFrame(rows, columns=["item", "exception"])


def all_exceptions(found: Iterable[Found]) -> dict[str, pd.DataFrame]:
    """The table of them all by its name, or nothing if `exceptions` lists them all."""
    table = pd.DataFrame(_ranked(found), columns=Concern._fields).drop(columns="kind")
    return {_ALL: for_saving(table)} if len(table) > _LISTED else {}


def _ranked(found: Iterable[Found]) -> list[Concern]:
    """Those without a cost as they come, the others by cost, and the gaps to a formula last."""

    def rank(row: Found) -> tuple[int, float]:
        if isinstance(row, Concern):
            return 1, -np.nan_to_num(row.cost)
        return 2 * isinstance(row, FormulaGap), 0

    ranked = sorted(found, key=rank)
    return [row if isinstance(row, Concern) else Concern(*row, np.nan) for row in ranked]


def _number_formats(table: pd.DataFrame) -> dict[str, str]:
    numbers = {
        str(name): cells.dropna().abs() for name, cells in table.select_dtypes("number").items()
    }
    small = [name for name, cells in numbers.items() if (cells <= 1).all()]
    shares = [name for name in small if re.search(_SHARES, name)]
    # A target beside no service is a number of rushes.
    shares += [name for name in small if shares and "target" in name]
    formats = {}
    for name, cells in numbers.items():
        if name in shares:
            formats[name] = (
                "0.00%" if "error" in name or cells.between(0.999, 0.99999).any() else "0.0%"
            )
        elif (cells == cells.round()).all() or cells.min() >= 1000:
            formats[name] = "0" if re.search(r"^row$|week$|end$", name) else "#,##0"
        else:
            formats[name] = "#,##0.00##" if cells.between(1e-12, 0.1).any() else "#,##0.00"
    return formats


def rounded(values: Any, decimals: int) -> Any:
    """To some decimals, but never to fewer than three significant digits."""
    with np.errstate(all="ignore"):
        least = np.nan_to_num(2 - np.floor(np.log10(np.abs(values))), posinf=0).clip(max=12)
    scale = 10.0 ** np.maximum(least, decimals)
    return np.round(values * scale) / scale


def own_targets(source: Source, items: pd.DataFrame, usual: float) -> pd.Series[float]:
    """Each item's target, which its row may give as a share or in percent."""
    given = items.get("target", pd.Series(np.nan, items.index))
    shares = given.where(given <= 1, given / 100).fillna(usual)
    source.check((shares > 0) & (shares < 1), "target", "must be above 0 and below 100%")
    return shares


def for_saving(table: pd.DataFrame, shares: str = "fill|service|chance|target") -> pd.DataFrame:
    """Rounded, with headings that a program can use. Columns that match `shares` keep more."""
    numbers = {
        str(name): rounded(table[name], 4 if re.search(shares, str(name)) else 2)
        for name in table.select_dtypes(float)
    }
    return (
        table.assign(**numbers)
        .rename(columns=lambda name: name.replace(" ", "_"))
        .reset_index(drop=True)
    )


def draw_curves(curves: pd.DataFrame, cost: str, service: str) -> Figure:
    """Cost against service for the costliest items. Names and levels are the first two columns."""
    item = curves.columns[0]
    chosen = curves[curves["chosen"] == "yes"].nlargest(_DRAWN, cost)
    columns = min(len(chosen), 2 if len(chosen) <= 4 else 3) or 1
    some = f", for the {_DRAWN} largest" if curves[item].nunique() > _DRAWN else ""
    title = f"{cost} against {service}{some}".replace("_", " ").capitalize()
    figure, axes = titled_panels(title, -(-len(chosen) // columns) or 1, columns)
    for panel, point in zip(axes, chosen.to_dict("records"), strict=False):
        own = curves[curves[item] == point[item]]
        panel.plot(own[service], own[cost], ".-")
        panel.plot(
            point[service],
            point[cost],
            "ko",
            label=f"chosen {curves.columns[1].replace('_', ' ')}: {point[curves.columns[1]]:,.10g}",
        )
        panel.set_title(str(point[item])[:40], parse_math=False)
        panel.set(xlabel=service.replace("_", " "), ylabel=cost.replace("_", " "))
        panel.locator_params(axis="x", nbins=5)
        panel.legend()
    for panel in axes[len(chosen) :]:
        panel.set_visible(False)
    return figure


def batches(count: int, seed: int) -> Iterator[tuple[NDArray[np.int64], int]]:
    """The rows of a plan in batches, each with a seed.

    The runs of one sweep share their noise. With a seed for each batch, it averages out in totals.
    """
    for number, rows in enumerate(np.array_split(np.arange(count), min(count, _BATCHES))):
        yield rows, seed * _BATCHES + number


def _shown(table: pd.DataFrame) -> str:
    """The first rows, beneath headings that are folded at their underscores."""
    first = table.head(_SHOWN_ROWS)
    headings = [textwrap.fill(str(h).replace("_", " "), 10, break_long_words=False) for h in first]
    names = next((n for n, dtype in enumerate(table.dtypes) if dtype.kind in "iuf"), 0) or 1
    rows = list(first.astype(object).where(first.notna(), "").itertuples(index=False))
    shown = table_text(headings, rows, names, min(screen_width(), _WIDTH))
    more = len(table) - _SHOWN_ROWS
    return f"{shown}\n... and {more:,} more rows, which -o FILE saves" if more > 0 else shown
