"""The cells of a workbook's sheets, with their errors shown and their empty stretches closed up."""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from schemas.refusal import Refusal
from tasks.ingest.findings import quoted
from tasks.ingest.limits import MAX_FILE_BYTES, MAX_SHEET_CELLS, file_too_large
from tasks.ingest.readers.error_cells import Cell, xls_errors, xlsb_cells
from tasks.ingest.readers.grid import Grid, column_letters, column_number

_CELL = re.compile(rb'(<(?:\w+:)?c\s[^>]*?\br=")([A-Z]+)(\d+)("[^>]*(?<!/)>)')  # one that is not empty
_UNCALCULATED = re.compile(
    rb'<c (?![^>]*\bt="str")([^>]*?)(?: t="\w+")?><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)
_ODS_ERROR = re.compile(rb'<table:table-cell [^>]*calcext:value-type="error"[^>]*>')
_ODS_VALUE = re.compile(rb' (?:office|calcext):(?:value-type|value|string-value)="[^"]*"')
_SPARSE = 1_000_000  # cells in a sheet's rectangle, above which its gaps are closed


@dataclass
class Workbook:
    name: str
    book: CalamineWorkbook
    original: bytes
    # For a sheet that was closed up, the row and the column at which each of its own stood.
    places: dict[str, tuple[list[int], list[int]]] = field(default_factory=dict)

    @property
    def hidden(self) -> dict[str, bool]:
        """The name of each sheet of cells, and whether it is hidden."""
        sheets = [sheet for sheet in self.book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return {sheet.name: sheet.visible != SheetVisibleEnum.Visible for sheet in sheets}

    def grid(self, title: str, most_rows: int | None = None) -> Grid:
        errors = self._errors(title)
        sheet = self.book.get_sheet_by_name(title)
        rows = sheet.to_python(skip_empty_area=False, nrows=most_rows) if sheet.start else []
        for row, column, text in errors:
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = text
        numbers, columns = self.places.get(title) or (range(len(rows)), range(len(rows[0]) if rows else 0))
        row_at, column_at = (
            {was: at for at, was in enumerate(each)} for each in self.places.get(title, ((), ()))
        )
        merged = [
            (
                (row_at.get(top, top), column_at.get(left, left)),
                (row_at.get(bottom, bottom), column_at.get(right, right)),
            )
            for (top, left), (bottom, right) in sheet.merged_cell_ranges or []
        ]
        return Grid(rows, [number + 1 for number in numbers[: len(rows)]], list(columns), merged)

    def _errors(self, title: str) -> list[Cell]:
        position = self.book.sheet_names.index(title)
        if not self.original.startswith(b"PK"):
            return xls_errors(self.original, position)
        with zipfile.ZipFile(io.BytesIO(self.original)) as archive:
            if "xl/workbook.bin" not in archive.namelist():
                return []
            errors, count, (row, column) = xlsb_cells(archive, position)
        if (row + 1) * (column + 1) > max(MAX_SHEET_CELLS, 2 * count):
            raise Refusal(
                f"{self.name}, sheet {quoted(title)} reaches to row {row + 1:,} and column "
                f"{column_letters(column)}, above the limit of {MAX_SHEET_CELLS:,} mostly empty cells. Clear "
                "the stray cell, or save the file as .xlsx."
            )
        return errors


@contextmanager
def opened(path: Path, name: str) -> Iterator[Workbook]:
    original = path.read_bytes()
    try:
        readable, places = _prepared(original, name) if original.startswith(b"PK") else (original, {})
        with CalamineWorkbook.from_filelike(io.BytesIO(readable)) as book:
            yield Workbook(name, book, original, places)
    except (CalamineError, zipfile.BadZipFile, struct.error) as error:
        raise Refusal(
            f"{name} cannot be read as a workbook ({error}). Is it cut off, or protected by a password?"
        ) from None


def _prepared(original: bytes, name: str) -> tuple[bytes, dict[str, tuple[list[int], list[int]]]]:
    """An .xlsx or .ods file in which errors are text, since calamine would report them as empty cells."""
    changed, places = {}, {}
    with zipfile.ZipFile(io.BytesIO(original)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise Refusal(file_too_large(f"{name}, unpacked,"))
        for title, member in _sheet_members(archive).items():
            xml = before = archive.read(member)
            xml = re.sub(rb"""(\st=["'])e(["'])""", rb"\1str\2", xml)
            if b"</f>" in xml:
                xml = _UNCALCULATED.sub(rb'<c \1 t="str"><v>#UNCALCULATED</v></c>', xml)
            if closed := _closed_up(xml):
                xml, places[title] = closed
            if xml != before:
                changed[member] = xml
        if "content.xml" in archive.namelist() and _ODS_ERROR.search(xml := archive.read("content.xml")):
            as_text = b' office:value-type="string">'
            changed["content.xml"] = _ODS_ERROR.sub(
                lambda tag: _ODS_VALUE.sub(b"", tag[0])[:-1] + as_text, xml
            )
        if not changed:
            return original, places
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as rewritten:
            for member in archive.namelist():
                rewritten.writestr(member, changed.get(member) or archive.read(member))
    return copy.getvalue(), places


def _sheet_members(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file within an .xlsx that holds each sheet."""
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.attrib["Target"] for link in links}
    members = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets.get(next((key for name, key in sheet.items() if name.endswith("}id")), ""), "")
        members[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
    return {title: member for title, member in members.items() if member in archive.namelist()}


def _closed_up(xml: bytes) -> tuple[bytes, tuple[list[int], list[int]]] | None:
    """A sheet is held as one rectangle, so a stray cell far from the rest would cost gigabytes."""
    letters = set(re.findall(rb' r="([A-Z]+)', xml))
    last_row = max(map(int, re.findall(rb' r="[A-Z]+(\d+)', xml[-20_000:])), default=2**20)
    width = max((column_number(each.decode()) + 1 for each in letters), default=0)
    if last_row * width <= max(_SPARSE, 3 * xml.count(b"c>")):
        return None
    cells = _CELL.findall(xml)
    rows = _with_short_gaps({int(cell[2]) - 1 for cell in cells})
    columns = _with_short_gaps({column_number(each.decode()) for each in {cell[1] for cell in cells}})
    row_at, column_at = ({was: at for at, was in enumerate(each)} for each in (rows, columns))

    def moved(cell: re.Match[bytes]) -> bytes:
        place = f"{column_letters(column_at[column_number(cell[2].decode())])}{row_at[int(cell[3]) - 1] + 1}"
        return cell[1] + place.encode() + cell[4]

    return _CELL.sub(moved, xml), (rows, columns)


def _with_short_gaps(used: set[int]) -> list[int]:
    """The rows or columns in use, each with the few empty ones after it, which merged cells may span."""
    return sorted({near for at in used | {0} for near in range(at, at + 10)})
