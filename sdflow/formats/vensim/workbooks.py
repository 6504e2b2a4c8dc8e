"""GET XLS and GET DIRECT: constants, data, lookups and subscripts from workbooks and text files."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from sdflow.definition import (
    NOT_AVAILABLE,
    Dimension,
    Interpolation,
    Number,
    Table,
    canonical,
    split_name,
)
from sdflow.definition.subscripts import key_of
from sdflow.errors import DataError, ModelError
from sdflow.formats.saved_run import SavedRun
from sdflow.formats.tables import (
    Area,
    Sheet,
    Workbook,
    address,
    column_index,
    find_file,
    parse_area,
)
from sdflow.formats.tables.numerals import PLAIN, UNSAVED, why_no_number
from sdflow.formats.vensim import vdf
from sdflow.formats.vensim.datasets import find_dataset, series_in
from sdflow.formats.vensim.functions import FROM_FILES
from sdflow.formats.vensim.syntax import Apply, Name, Node, Refusal, Statement, Text, nodes

_ENDINGS = (".xlsx", ".xlsm", ".xls", ".csv", ".tab")


def fetched(node: Node | None) -> str:
    """What a right-hand side reads from a file: "constants", "data", "lookups" or nothing."""
    key = canonical(node.callee.text) if isinstance(node, Apply) else ""
    return key.rpartition(" ")[2] if key in FROM_FILES else ""


class Workbooks:
    """The files that one model reads, each opened once.

    `tags` are the model's own names for `?tag` files, and `offered` the files that the user gave.
    """

    def __init__(
        self,
        folder: Path,
        tags: dict[str, str],
        offered: Sequence[Path],
        strings: Iterable[Statement],
        changed: Iterable[tuple[str, str]] = (),
    ) -> None:
        self.paths: dict[str, Path] = {}  # by the name that equations use
        self._folder, self._tags, self._offered = folder, tags, offered
        self._strings = {_key(statement.target): statement.value for statement in strings}
        for key, text in changed:
            name, elements = split_name(key)
            if (own := key_of((name, *elements))) not in self._strings:
                raise ModelError(f"the model has no string variable '{key}'")
            self._strings[own] = Text(text)
        self._runs: dict[Path, SavedRun] = {}
        self._books: dict[tuple[Path, str], Workbook] = {}
        self._by_name: dict[tuple[str, str], Workbook] = {}
        self.faults: dict[str, DataError] = {}

    def constants(self, node: Apply, shape: Sequence[int]) -> tuple[list[float], list[str]]:
        """The numbers for ranges of these sizes, and a remark on each cell that was taken as 0."""
        file, tab, cell = self._arguments(node)
        with _refusing():
            sheet, area = self._area(file, tab, cell.removesuffix("*"))
            values, remarks = [], []
            for down in range(math.prod(shape[:-1])):
                for across in range(shape[-1] if shape else 1):
                    rows, columns = (across, down) if cell.endswith("*") else (down, across)
                    row, column = area.top + rows, area.left + columns
                    if row >= sheet.height or column >= sheet.width:
                        raise Refusal(f"{_cell(sheet, row, column)} is beyond the last filled cell")
                    if (value := _number(sheet, row, column)) is None:
                        remarks.append(f"{_cell(sheet, row, column)} holds no number")
                    values.append(value or 0.0)
        return values, remarks

    def tables(self, node: Apply, count: int, interpolation: Interpolation) -> list[Table]:
        """Series that lie side by side. A cell without a number is left out.

        GET DIRECT LOOKUPS keeps it as :NA: instead, and real models' results depend on that.
        """
        gap = NOT_AVAILABLE if canonical(node.callee.text) == "get direct lookups" else None
        file, tab, _, cell = self._arguments(node)
        with _refusing():
            sheet, first = self._area(file, tab, cell)
            across, xs = self._axis(node, sheet, first)
            tables, every = [], tuple(xs.values())
            for series in range(count):
                top, left = first.top + series * across, first.left + series * (not across)
                ys = _numbers(sheet, [(top, left + i) if across else (top + i, left) for i in xs])
                points: tuple[tuple[Any, ...], ...] = every, tuple(ys)
                if None in ys:
                    pairs = zip(every, (gap if y is None else y for y in ys), strict=True)
                    known = [(x, y) for x, y in pairs if y is not None]
                    points = tuple(x for x, _ in known), tuple(y for _, y in known)
                tables.append(Table(points[0], points[1], interpolation))
        return tables

    def saved(
        self, node: Apply, ranges: Callable[[str], Dimension | None], count: int
    ) -> tuple[list[Table], list[float]]:
        """The series that a GET VDF function names, and the numbers among its arguments."""
        function = FROM_FILES[canonical(node.callee.text)]
        texts = [text for argument in node.arguments[:2] for text in self._texts(argument)]
        numbers = [each.value for each in node.arguments[2:] if isinstance(each, Number)]
        if (
            len(texts) != 2
            or 2 + len(numbers) != len(node.arguments)
            or not function.accepts(2 + len(numbers))
        ):
            usage = f"{function.vensim}({function.signature})"
            raise Refusal(f"{usage} takes two 'strings' and then plain numbers")
        file, name = texts
        if not file and len(numbers) == 1:  # as in Vensim, the time then stands for the value
            return [Table((0.0,), (numbers[0],))] * count, numbers
        with _refusing(), self._opening(file):
            path = self.paths[file] = (
                self._find(file) if file[:1] == "?" else find_dataset(self._folder, file)
            )
            if path not in self._runs:
                self._runs[path] = vdf.read(path)
        if len(tables := list(series_in(self._runs[path], name, ranges))) != count:
            raise Refusal(f"'{name}' has {len(tables)} elements, and the left-hand side {count}")
        return tables, numbers

    def elements(self, node: Apply) -> list[str]:
        if fetched(node) != "subscript":
            raise Refusal(f"a subscript range cannot be made by '{node.callee.text}'")
        file, tab, first, last, prefix = self._arguments(node)
        with _refusing():
            sheet, area = self._area(file, tab, first)
        bottom, right = sheet.height - 1, sheet.width - 1
        if corner := parse_area(last):
            bottom, right = corner.bottom, corner.right
        elif (row := _row_index(last)) is not None:
            bottom = row
        elif (column := column_index(last)) is not None:
            right = column
        elif area[:2] != area[2:]:
            bottom, right = area.bottom, area.right
        names = (
            " ".join(_saved(sheet, row, column).text(row, column).split())
            for row in range(area.top, min(bottom + 1, sheet.height))
            for column in range(area.left, min(right + 1, sheet.width))
        )
        if elements := [prefix + name.strip('"') for name in names if name]:
            return elements
        raise Refusal(f"there are no elements from {_cell(sheet, area.top, area.left)} on")

    def _axis(self, node: Apply, sheet: Sheet, first: Area) -> tuple[bool, dict[int, float]]:
        """Whether time runs across, and the times by their distance from the first cell."""
        file, tab, times, _ = self._arguments(node)
        skips_gaps = "xls" in canonical(node.callee.text)
        most = max(sheet.height, sheet.width)
        if (line := _row_index(times)) is not None:
            across, row, column = True, line, first.left
        elif named := self._book(file, tab).named(times, tab):
            sheet, (row, column, bottom, right) = named
            across, most = row == bottom, max(bottom - row, right - column) + 1
        elif (line := column_index(times)) is not None:
            across, row, column = False, first.top, line
        else:
            raise Refusal(f"'{times}' is not a row number, a column letter or a name in '{file}'")
        cells = ((row, column + i) if across else (row + i, column) for i in range(most))
        if xs := _times((_number(sheet, *cell) for cell in cells), skips_gaps):
            return across, xs
        raise Refusal(f"there are no times, or x values, from {_cell(sheet, row, column)} on")

    def _area(self, file: str, tab: str, cell: str) -> tuple[Sheet, Area]:
        book = self._book(file, tab)
        if area := parse_area(cell):
            return book.sheet(tab), area
        if named := book.named(cell.strip(), tab):
            return named
        raise Refusal(f"'{cell}' is neither a cell nor a named range in '{file}'")

    def _book(self, file: str, tab: str) -> Workbook:
        if (file, tab) in self._by_name and file not in self.faults:
            return self._by_name[file, tab]
        with self._opening(file):
            if file not in self.paths:
                self.paths[file] = self._find(file)
            path = self.paths[file]
            separator = "" if path.suffix.lower().startswith(".xls") else tab
            if (path, separator) not in self._books:
                self._books[path, separator] = Workbook(path, separator=separator)
        return self._by_name.setdefault((file, tab), self._books[path, separator])

    @contextmanager
    def _opening(self, file: str) -> Iterator[None]:
        """A file that fails once is not tried again."""
        if file in self.faults:
            raise DataError(*self.faults[file].problems)
        try:
            yield
        except DataError as error:
            self.faults[file] = error
            raise

    def _find(self, file: str) -> Path:
        """A tag is sought in the settings, then among the offered files, then beside the model."""
        if not file.startswith("?"):
            return find_file(self._folder, file)
        if tagged := self._tags.get(file.casefold()):
            with suppress(DataError):
                return find_file(self._folder, tagged)
        names = [file[1:] + ending for ending in ("", *_ENDINGS)]
        wanted = {PureWindowsPath(name).name.casefold() for name in (*names, tagged or "")}
        for path in self._offered:
            if path.name.casefold() in wanted:
                return path
        for name in names:
            with suppress(DataError):
                return find_file(self._folder, name)
        missing = f"'{tagged}', the file for '{file}'," if tagged else f"the file for '{file}'"
        raise DataError(f"{missing} is missing; put it beside the model, or give it as data")

    def _arguments(self, node: Apply) -> list[str]:
        function = FROM_FILES[canonical(node.callee.text)]
        usage = f"{function.vensim}({function.signature}) takes a 'string' for each argument"
        texts = [text for argument in node.arguments for text in self._texts(argument)]
        if len(texts) != len(node.arguments) or not function.accepts(len(texts)):
            raise Refusal(usage)
        return texts

    def _texts(self, argument: Node) -> list[str]:
        value = self._strings.get(_key(argument)) if isinstance(argument, Name) else argument
        return [part.value for part in nodes(value) if isinstance(part, Text)]


def _numbers(sheet: Sheet, places: list[tuple[int, int]]) -> list[float | None]:
    """Series repeat their numbers, so each plain spelling is read once."""
    try:
        cells = [sheet.rows[row][column] for row, column in places]
    except IndexError:
        cells = [sheet.cell(*place) for place in places]
    plain: dict[object, float] = {
        cell: float(cell) for cell in set(cells) if isinstance(cell, str) and PLAIN.fullmatch(cell)
    }
    return [
        plain[cell] if cell in plain else _number(sheet, *place)
        for cell, place in zip(cells, places, strict=True)
    ]


def _number(sheet: Sheet, row: int, column: int) -> float | None:
    if (number := sheet.number(row, column)) is None:
        _saved(sheet, row, column)
    return number


def _saved(sheet: Sheet, row: int, column: int) -> Sheet:
    """The sheet, unless this cell of it is a formula that was never calculated."""
    if sheet.cell(row, column) == UNSAVED:
        raise Refusal(f"{_cell(sheet, row, column)} {why_no_number(UNSAVED)}")
    return sheet


def _times(cells: Iterable[float | None], skips_gaps: bool) -> dict[int, float]:
    """The times past any headings. GET DIRECT stops at a gap; GET XLS goes on while they rise."""
    times: dict[int, float] = {}
    last = None
    for i, time in enumerate(cells):
        if time is None:
            if times and not skips_gaps:
                break
        elif last is not None and i > last + 1 and time <= times[last]:
            break
        else:
            times[i], last = time, i
    return times


def _key(name: Name) -> tuple[str, ...]:
    return canonical(name.text), *(canonical(index.name) for index in name.subscripts)


def _row_index(text: str) -> int | None:
    digits = text.strip()
    return int(digits) - 1 if re.fullmatch(r"0*[1-9][0-9]{0,8}", digits[:20]) else None


def _cell(sheet: Sheet, row: int, column: int) -> str:
    where = f"sheet '{sheet.name}' of " if sheet.name else ""
    return f"cell {address(row, column)} in {where}'{Path(sheet.file).name}'"


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise Refusal(str(error)) from error
