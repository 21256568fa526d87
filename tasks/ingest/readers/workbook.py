"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.findings import nearest, quoted, some
from tasks.ingest.limits import HEADER_ROWS
from tasks.ingest.readers.table import Columns, Score, Table, cell_text, find_header, text_column
from tasks.ingest.values.headers import Kind

_ERROR = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]* t="e"[^>]*(?<!/)>.*?<v>([^<]*)</v>', re.DOTALL)
_UNCALCULATED = re.compile(
    rb'<c r="([A-Z]+)(\d+)"(?![^>]* t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
)


def open_workbook(path: Path, name: str, source: Source, score: Score) -> Table:
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            title = _choose_sheet(book, name, source.sheet, score)
            sheet = book.get_sheet_by_name(title)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            merged = sheet.merged_cell_ranges or []
    except CalamineError as error:
        raise Refusal(
            f"{name} cannot be read as a workbook ({error}). Is it cut off, or protected by a password?"
        ) from None
    for row, column, text in _cells_without_value(path, title):
        if row < len(rows) and column < len(rows[row]):
            rows[row][column] = text
    _, at = find_header(_top(rows), score)
    if at + 1 >= len(rows):
        raise Refusal(f"{name}, sheet {quoted(title)} has no rows under a header.")

    def load(kinds: Mapping[int, Kind]) -> Columns:
        columns = {}
        for position, kind in kinds.items():
            cells = [row[position] for row in rows]
            # A name merged down several rows belongs to each; an amount must not be counted again.
            for (top, left), (bottom, _) in merged if kind != "amount" else ():
                if left == position and at < top <= bottom < len(cells):
                    cells[top : bottom + 1] = [cells[top]] * (bottom + 1 - top)
            columns[position] = pa.chunked_array([text_column(cells[at + 1 :], kind)])
        return columns

    return Table(
        f"{name}, sheet {quoted(title)}", _top(rows)[at], at + 2, load, point_is_usual=False, sheet=title
    )


def _top(rows: list[list[Any]]) -> list[list[str]]:
    return [[cell_text(cell) for cell in row] for row in rows[:HEADER_ROWS]]


def _choose_sheet(book: CalamineWorkbook, name: str, given: str | None, score: Score) -> str:
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if given is not None and given not in titles:
        raise Refusal(f"{name} has no sheet {quoted(given)}.{nearest(given, titles)} It has {some(titles)}.")
    if given is not None or len(titles) == 1:
        return given or titles[0]
    merits = {
        title: find_header(_top(book.get_sheet_by_name(title).to_python(nrows=HEADER_ROWS)), score)[0]
        for title in titles
    }
    best = max(merits.values())
    rivals = [title for title, merit in merits.items() if merit[0] == best[0] > 0]
    if len(rivals) > 1:
        raise Refusal(
            f"{name}: the sheets {some(map(quoted, rivals))} each look like the extract. "
            f'Choose one with sheet = "{rivals[0]}".'
        )
    return max(titles, key=merits.__getitem__)


def _cells_without_value(path: Path, title: str) -> Iterator[tuple[int, int, str]]:
    """Errors such as #REF!, and formulas never calculated: calamine reports both as empty cells."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        attributes = next(sheet.attrib for sheet in sheets if sheet.get("name") == title)
        key = next(value for attribute, value in attributes.items() if attribute.endswith("}id"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
        xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    cells = _ERROR.findall(xml) if b't="e"' in xml else []
    cells += [(*place, b"#UNCALCULATED") for place in _UNCALCULATED.findall(xml)] if b"</f>" in xml else []
    for letters, row, text in cells:
        column = sum((letter - 64) * 26**power for power, letter in enumerate(reversed(letters)))
        yield int(row) - 1, column - 1, text.decode()
