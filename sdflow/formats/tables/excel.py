"""The sheets and named ranges of an Excel workbook, within the limits on its size."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from inspect import signature
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

import sdflow.formats.tables.unread_cells as unread_cells
from sdflow import cache, limits
from sdflow.errors import DataError, Error, Location, Problem
from sdflow.formats.tables.numerals import UNSAVED
from sdflow.formats.tables.sheet import Sheet, column_index

# A range's name, and the sheet that it belongs to ("" for the whole workbook), give its formula.
Names = dict[tuple[str, str], str]

_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Z]+)(\d{1,9})["'][^<>]*(?<!/)>""")
_CHUNK = 1 << 22
# Newer calamines warn unless they are told whether to find merged ranges, which are not used.
_ASKS = "load_merged_cells" in signature(CalamineWorkbook.get_sheet_by_name).parameters
_UNMERGED = {"load_merged_cells": False} if _ASKS else {}


class ExcelFile:
    """An .xlsx, .xlsm, .xlsb, .xls or .ods file, held in memory."""

    def __init__(self, file: str, data: bytes) -> None:
        self._file, self._data = file, data
        with self._explained():
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            parts = self._archive.infolist() if self._archive else []
            if sum(part.file_size for part in parts) > limits.WORKBOOK_BYTES:
                limit = f"{limits.WORKBOOK_BYTES:,} bytes"
                raise self._refusal(f"the workbook unpacks to more than the limit of {limit}")
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [s for s in self._book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet]
        sheets.sort(key=lambda sheet: sheet.visible != SheetVisibleEnum.Visible)
        self.sheet_names = [sheet.name for sheet in sheets]

    def sheet(self, name: str) -> Sheet:
        with self._explained():
            # Calamine sets memory aside for the whole rectangle, so it is measured first.
            self._check_size(name, *self._extent(name))
            sheet = self._book.get_sheet_by_name(name, **_UNMERGED)
            bottom, right = sheet.end or (0, 0)
            self._check_size(name, bottom + 1, right + 1)
            return Sheet(self._file, name, sheet.to_python(skip_empty_area=False))

    def marked(self, sheet: Sheet, only_unsaved: bool = False) -> Sheet:
        """A sheet with its error values and unsaved formulas as text, and its percentages known."""
        rows = list(sheet.rows)
        with self._explained():
            if only_unsaved and not self._may_be_unsaved(sheet.name):
                return sheet
            for row, column, cell in self._unread_cells(sheet.name):
                if only_unsaved and cell != UNSAVED:
                    continue
                self._check_size(sheet.name, row + 1, column + 1)
                rows += [()] * (row + 1 - len(rows))
                old = rows[row]
                rows[row] = [*old[:column], *[""] * (column - len(old)), cell, *old[column + 1 :]]
        return replace(sheet, rows=rows)

    def _may_be_unsaved(self, name: str) -> bool:
        if self._archive is None or (part := self._part_of(name)) is None:
            return False
        return self._is_uncalculated or unread_cells.may_be_unsaved(self._archive.read(part))

    @cached_property
    def _is_uncalculated(self) -> bool:
        settings = self._xml("xl/workbook.xml").find("{*}calcPr")
        return settings is not None and settings.get("fullCalcOnLoad") == "1"

    def _unread_cells(self, name: str) -> unread_cells.Found:
        if self._archive is None:
            return unread_cells.in_xls(self._data, name)
        if part := self._part_of(name):
            styles = self._xml("xl/styles.xml")
            return unread_cells.in_xlsx(self._archive.read(part), styles, self._is_uncalculated)
        if "content.xml" in self._parts:
            return unread_cells.in_ods(self._archive.read(self._parts["content.xml"]), name)
        cache.warn(f"{self._file}: in .xlsb an error value looks like a blank; save it as .xlsx")
        return iter(())

    @cached_property
    def names(self) -> Names:
        with self._explained():
            return self._xlsx_names() if self._archive else self._xls_names()

    def _xlsx_names(self) -> Names:
        book = self._xml("xl/workbook.xml")
        sheets = [sheet.get("name", "") for sheet in book.iterfind(".//{*}sheet")]
        names = {}
        for name in book.iterfind(".//{*}definedName"):
            owner = name.get("localSheetId")
            names[name.get("name", ""), sheets[int(owner)] if owner else ""] = name.text or ""
        return names

    def _xls_names(self) -> Names:
        import xlrd

        book = xlrd.open_workbook(file_contents=self._data, on_demand=True, logfile=io.StringIO())
        sheets = book.sheet_names()
        return {
            (name.name, sheets[name.scope] if name.scope >= 0 else ""): name.result.text
            for name in book.name_obj_list
            if getattr(name, "result", None)
        }

    def _extent(self, name: str) -> tuple[int, int]:
        """The rows and columns up to the last filled cell of an .xlsx sheet."""
        part = self._part_of(name)
        if self._archive is None or part is None:
            return 0, 0
        height, width, tail = 0, 0, b""
        with self._archive.open(part) as stream:
            while chunk := stream.read(_CHUNK):
                if cells := _FILLED_CELL.findall(tail + chunk):
                    columns, rows = map(set, zip(*cells, strict=True))
                    height = max(height, *map(int, rows))
                    last = max(columns, key=lambda letters: (len(letters), letters)).decode()
                    index = column_index(last)
                    width = max(width, limits.WORKBOOK_CELLS if index is None else index + 1)
                tail = chunk[-200:]
        return height, width

    def _part_of(self, name: str) -> str | None:
        links = {
            link.get("Id"): link.get("Target", "")
            for link in self._xml("xl/_rels/workbook.xml.rels")
        }
        for sheet in self._xml("xl/workbook.xml").iterfind(".//{*}sheet"):
            if sheet.get("name") == name:
                link = next(value for key, value in sheet.items() if key.endswith("}id"))
                return self._parts.get(posixpath.join("xl", links[link]).lstrip("/").lower())
        return None

    @cached_property
    def _parts(self) -> dict[str, str]:
        names = self._archive.namelist() if self._archive else []
        return {name.replace("\\", "/").lower(): name for name in names}

    def _xml(self, part: str) -> ElementTree.Element:
        if self._archive is None or part not in self._parts:
            return ElementTree.Element("absent")
        return ElementTree.fromstring(self._archive.read(self._parts[part]))

    def _check_size(self, name: str, height: int, width: int) -> None:
        if height * width > limits.WORKBOOK_CELLS:
            raise self._refusal(
                f"sheet '{name}' spans {height:,} rows and {width:,} columns, more than the limit"
                f" of {limits.WORKBOOK_CELLS:,} cells; delete any stray cell far from the data"
            )

    def _refusal(self, message: str) -> DataError:
        return DataError(Problem(message, Location(self._file)))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (Error, KeyboardInterrupt, SystemExit, MemoryError):
            raise
        except PasswordError as error:
            raise self._refusal("the workbook has a password; save a copy without one") from error
        except BaseException as error:  # a damaged file can make calamine panic
            remedy = "open it in a spreadsheet and save it as .xlsx"
            raise self._refusal(f"cannot be read as a workbook ({error}); {remedy}") from error
