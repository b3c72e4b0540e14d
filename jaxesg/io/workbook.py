"""The sheets of an xlsx workbook, as the text that their cells stand for."""

import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from decimal import Decimal
from pathlib import Path
from xml.etree import ElementTree
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jaxesg.errors import FileError, InputError, suggestion
from jaxesg.io.cells import StoredNumber, tidy

LARGEST_UNPACKED = 500_000_000
MOST_CELLS = 20_000_000

_CELL = re.compile(rb"<(?:\w+:)?c\s([^>]*[^/>])>")
_PLACE = re.compile(rb"""\br=["']([A-Z]{1,3})(\d{1,9})["']""")
_STYLE = re.compile(rb"""\bs=["'](\d{1,9})["']""")
_ERROR = re.compile(rb"""\bt=["']e["']""")
_VALUE = re.compile(rb"v>(#[^<]*)<")
_BUILT_IN_PERCENT = {"9", "10"}
_DAMAGE = (BadZipFile, zlib.error, CalamineError, SyntaxError, LookupError, ValueError, RuntimeError)


def is_workbook(raw: bytes) -> bool:
    """Whether a file's content is packed as an xlsx workbook is."""
    return raw.startswith(b"PK\x03\x04")


class Workbook:
    """An open workbook. Formulas give the values that were saved with them."""

    def __init__(self, path: Path, raw: bytes) -> None:
        self._path = path
        with self._reading():
            self._archive = ZipFile(io.BytesIO(raw))
            if sum(part.file_size for part in self._archive.infolist()) > LARGEST_UNPACKED:
                raise FileError(
                    path, f"unpacks to more than the limit of {LARGEST_UNPACKED // 10**6} MB"
                )
            self._parts = self._sheet_parts()
            self._percent_styles = self._find_percent_styles()
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(raw))

    def sheets(self, wanted: str | None) -> list[str]:
        """The name of the sheet that is wanted, in any letter case, or else of all the visible ones."""
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        if wanted is None:
            return [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        names = [sheet.name for sheet in sheets]
        for name in names:
            if name.strip().casefold() == wanted.strip().casefold():
                return [name]
        raise FileError(self._path, f"has no sheet '{wanted}': {suggestion(wanted, names)}")

    def cells(self, sheet: str) -> list[list[str]]:
        """Every row of a sheet, from cell A1. The size that the sheet declares is not relied on."""
        with self._reading():
            percent, errors = self._survey(sheet)
            values = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
            return [
                [
                    errors.get((row, n)) or _text(value, (row, n) in percent)
                    for n, value in enumerate(line, 1)
                ]
                for row, line in enumerate(values, 1)
            ]

    def _survey(self, sheet: str) -> tuple[set[tuple[int, int]], dict[tuple[int, int], str]]:
        """The cells that are shown in percent, and those in error: calamine tells neither."""
        percent, errors, height, width = set(), {}, 0, 0
        for cell in _CELL.finditer(self._archive.read(self._parts[sheet])):
            if place := _PLACE.search(attributes := cell[1]):
                row, column = int(place[2]), 0
                for letter in place[1]:
                    column = 26 * column + letter - ord("A") + 1
                height, width = max(height, row), max(width, column)
                # Calamine fills the whole rectangle, so one stray cell could exhaust the memory.
                if height * width > MOST_CELLS:
                    raise FileError(
                        f"{self._path}, sheet '{sheet}'",
                        f"spans more than the limit of {MOST_CELLS:,} cells by "
                        f"{(place[1] + place[2]).decode()}",
                    )
                if _ERROR.search(attributes):
                    code = _VALUE.search(cell.string, cell.end(), cell.end() + 10_000)
                    errors[row, column] = code[1].decode() if code else "#VALUE!"
                elif (style := _STYLE.search(attributes)) and int(style[1]) in self._percent_styles:
                    percent.add((row, column))
        return percent, errors

    def _sheet_parts(self) -> dict[str, str]:
        links = self._xml("xl/_rels/workbook.xml.rels")
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        return {
            sheet.attrib["name"]: "xl/" + targets[link].removeprefix("/").removeprefix("xl/")
            for sheet in self._xml("xl/workbook.xml").iterfind("{*}sheets/{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id") and link
        }

    def _find_percent_styles(self) -> set[int]:
        if "xl/styles.xml" not in self._archive.namelist():
            return set()
        styles = self._xml("xl/styles.xml")
        # A % in quotes or after a backslash is a label, and does not scale the number.
        formats = _BUILT_IN_PERCENT | {
            each.get("numFmtId")
            for each in styles.iterfind("{*}numFmts/{*}numFmt")
            if "%" in re.sub(r'"[^"]*"|[\\_*].', "", each.get("formatCode", ""))
        }
        used = styles.iterfind("{*}cellXfs/{*}xf")
        return {n for n, style in enumerate(used) if style.get("numFmtId") in formats}

    def _xml(self, part: str) -> ElementTree.Element:
        return ElementTree.fromstring(self._archive.read(part))

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGE:
            raise FileError(
                self._path, "is an archive or a damaged workbook; save the table as xlsx or CSV"
            ) from None


def _text(value: object, in_percent: bool) -> str:
    if isinstance(value, date):
        return value.isoformat()[:10]
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    if in_percent:
        return StoredNumber(f"{Decimal(repr(value)).scaleb(2):f}%")
    return StoredNumber(repr(value).removesuffix(".0"))
