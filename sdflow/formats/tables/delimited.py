"""A sheet from text whose cells are parted by commas, semicolons, tabs or bars."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from sdflow import limits
from sdflow.errors import DataError, Location, Problem
from sdflow.formats.tables.sheet import Sheet
from sdflow.interpreter import paused_collector

SEPARATORS = "\t;|,"  # on a tie the comma loses, since it may be a decimal mark
_SAMPLE_ROWS = 200
_SAMPLE_CHARACTERS = 1_000_000


def parse(file: str, text: str, expected: str = "") -> Sheet:
    """Split `text` at the separator that it evidently uses, or else at the `expected` one."""
    if "\0" in text and re.search(r"[\x01-\x08]", text):
        message = "this is neither text nor an Excel workbook; save it as .xlsx or .csv"
        raise DataError(Problem(message, Location(file)))
    text = text.replace("\0", "")  # padding, from fixed-width exports
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]  # Excel does not count it as a row
    else:
        separator = _separator(text[:_SAMPLE_CHARACTERS], expected)
    if text.count(separator) + text.count("\n") > limits.WORKBOOK_CELLS:
        message = f"the file has more than the limit of {limits.WORKBOOK_CELLS:,} cells"
        raise DataError(Problem(message, Location(file)))
    rows: list[tuple[str, ...]] = []
    try:
        with paused_collector:
            rows.extend(map(tuple, _reader(text.removesuffix("\n") + "\n\n", separator)))
        swallowed = rows.pop()  # the empty line that was added, unless a quote never closed
    except (csv.Error, ValueError):
        swallowed = ("too long",)
    if swallowed:
        message = f"row {len(rows) + 1} cannot be split into cells; is a quote left open?"
        raise DataError(Problem(message, Location(file)))
    return Sheet(file, "", rows, separator)


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    lines = (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))  # StringIO would copy it
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != " ")


def _separator(sample: str, expected: str) -> str:
    if expected and expected not in SEPARATORS and expected in sample:
        return expected
    agreement = {mark: _rows_alike(sample, mark) for mark in SEPARATORS if mark in sample}
    if not any(agreement.values()):
        return expected or ","
    if _is_one_column(sample):
        return ";"
    best = max(agreement, key=agreement.__getitem__)
    if best == "," and len(agreement) > 1:
        # Decimal commas may agree better than the true separator of a ragged file does.
        rows = _rows_split(sample, ",")
        if _rows_split(re.sub(r"(?<=\d),(?=\d)", "", sample), ",") < rows / 2:
            return next(mark for mark in agreement if _rows_split(sample, mark) > rows / 2)
    return best


def _widths(sample: str, separator: str) -> Counter[int]:
    widths: Counter[int] = Counter()
    with suppress(csv.Error):
        widths.update(len(row) for row in islice(_reader(sample, separator), _SAMPLE_ROWS))
    del widths[0], widths[1]
    return widths


def _rows_alike(sample: str, separator: str) -> int:
    """How many rows this separator splits into the same number of cells."""
    return max(_widths(sample, separator).values(), default=0)


def _rows_split(sample: str, separator: str) -> int:
    return _widths(sample, separator).total()


def _is_one_column(sample: str) -> bool:
    """Whether this is a lone heading above numbers, only some of which have a decimal comma."""
    heading, *lines = sample.split("\n", _SAMPLE_ROWS)[:_SAMPLE_ROWS]
    numbers = [line for line in lines if line.strip()]
    return (
        bool(re.fullmatch(r"[^\d,;\t|][^,;\t|]*", heading))
        and all(re.fullmatch(r"-?\d+(,\d+)?", number.strip()) for number in numbers)
        and not all("," in number for number in numbers)
    )
