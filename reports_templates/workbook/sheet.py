"""Sheets that are tables, filled a block of rows at a time.

XlsxWriter makes the file, with its styles and headings. The rows are written here and put into it, since
a book has half a million cells and XlsxWriter takes several times as long over each.
"""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import ArrayLike
from xlsxwriter import Workbook
from xlsxwriter.format import Format
from xlsxwriter.utility import xl_col_to_name
from xlsxwriter.worksheet import Worksheet

from rssm_model.arrays import Ints

_AMOUNT, _FACTOR, _RATIO = ({"num_format": text} for text in ("#,##0", "0.0000", "0.0%"))
_INPUT = {"font_color": "#0b3fd1"}
_FILLS = {"l3": "8ec1e0", "l2": "c0dcee", "l1": "e6f1f8", "h1": "fdf0e7", "h2": "fad3ba", "h3": "f3a981"}
STYLES: dict[str, dict[str, Any]] = {
    "text": {"num_format": "@"},
    "whole": {"num_format": "0"},
    "number": {"num_format": "#,##0.00"},
    "amount": _AMOUNT,
    "factor": _FACTOR,
    "ratio": _RATIO,
    "input_factor": _FACTOR | _INPUT,
    "input_ratio": _RATIO | _INPUT,
    "input_number": {"num_format": "#,##0.00"} | _INPUT,
    "selected": _FACTOR | {"bold": True},
    "out": _FACTOR | {"font_strikeout": True, "font_color": "#9c4200"},
    "idle": _FACTOR | {"italic": True, "font_color": "#6f7a86"},
    **{name: _FACTOR | {"bg_color": f"#{colour}"} for name, colour in _FILLS.items()},
}
# XlsxWriter numbers styles as it first writes them. `_frame` sees that it writes them in this order.
_STYLE_NUMBERS = {name: number for number, name in enumerate(STYLES, start=1)}
_HEADING = {
    "bold": True,
    "font_color": "white",
    "bg_color": "#1c2733",
    "text_wrap": True,
    "valign": "vcenter",
}
_REMARK = {"bold": True, "font_color": "#9c4200", "text_wrap": True, "valign": "vcenter"}
_NOT_LIVE, _AS_PUBLISHED = (
    "Not live",
    "These figures are as published, and do not follow a change to a blue cell.",
)
_LAST_ROW, _LONGEST_TEXT = 1_048_576, 32_767
# Characters that XML cannot hold are written _x0001_, so text that looks like that is escaped too.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9a-fA-F]{4}_)")


@dataclass(frozen=True)
class Numbers:
    """A column's figures. NaN leaves a cell empty.

    In `formula`, {name} stands for the same row's cell in the column of that name, and {0}, {1} for this
    row's entry in each of `parts`. Our own figure is stored with it, so the file reads right as it is.
    """

    values: ArrayLike
    formula: str = ""
    parts: Sequence[Sequence[object] | Ints] = ()
    where: ArrayLike = True  # the rows that get the formula
    styles: Sequence[str] | None = None  # for each row, in place of the column's


@dataclass
class Sheet:
    title: str
    columns: Mapping[str, tuple[str, str]]  # by name: the heading, and one of `STYLES`
    last_row: int = 1
    rows: list[str] = field(default_factory=list)
    is_live: bool = False  # it has a formula, or a figure that formulas take as an input

    def __post_init__(self) -> None:
        self.letters = {name: xl_col_to_name(at) for at, name in enumerate(self.columns)}

    def add(self, count: int, cells: Mapping[str, Any]) -> Ints:
        """Adds rows, and gives their numbers as Excel counts. One value stands for all its column's."""
        numbers = np.arange(self.last_row + 1, self.last_row + 1 + count)
        self.last_row += count
        if self.last_row > _LAST_ROW:
            raise OverflowError(f"The sheet {self.title} of study.xlsx would pass Excel's last row.")
        names = [name for name in self.columns if name in cells]
        rows = np.array([str(number) for number in numbers.tolist()], object)
        written = np.full((count, len(names) + 2), "", object)
        written[:, 0], written[:, -1] = '<row r="' + rows + '">', "</row>"
        for at, name in enumerate(names, start=1):
            write = self._texts if self.columns[name][1] == "text" else self._numbers
            write(name, cells[name], rows, written[:, at])
        self.rows.append("".join(written.ravel().tolist()))
        return numbers

    def remark(self, words: str) -> None:
        """A line of text below the table."""
        self.last_row += 1
        self.add(1, {next(iter(self.columns)): words})

    def column(self, name: str) -> str:
        """For a formula on another sheet, to be followed by a row's number."""
        return f"'{self.title}'!{self.letters[name]}"

    def total(self, name: str, first: int, last: int) -> str:
        return f"SUM({self.column(name)}{first}:{self.letters[name]}{last})"

    def _texts(self, name: str, given: Any, rows: np.ndarray, cells: np.ndarray) -> None:
        """Text is always written as text, whatever it looks like."""
        texts = [given] * len(rows) if isinstance(given, str) else list(given)
        safe = {text: _as_xml(text) for text in set(texts) if isinstance(text, str) and text}
        start = f'<c r="{self.letters[name]}'
        cells[:] = [
            f'{start}{row}" t="inlineStr"><is>{safe[text]}</is></c>' if text in safe else ""
            for row, text in zip(rows.tolist(), texts, strict=True)
        ]

    def _numbers(self, name: str, given: Any, rows: np.ndarray, cells: np.ndarray) -> None:
        column = given if isinstance(given, Numbers) else Numbers(given)
        values = np.broadcast_to(np.asarray(column.values, float), rows.shape)
        styles = np.full(len(rows), str(_STYLE_NUMBERS[self.columns[name][1]]), object)
        if column.styles is not None:
            styles[:] = [str(_STYLE_NUMBERS[style]) for style in column.styles]
        known, start = np.isfinite(values), f'<c r="{self.letters[name]}'
        live = known & column.where & bool(column.formula)
        plain = known & ~live
        listed = zip(rows[plain].tolist(), styles[plain].tolist(), values[plain].tolist(), strict=True)
        cells[plain] = [f'{start}{row}" s="{style}"><v>{value!r}</v></c>' for row, style, value in listed]
        self.is_live |= self.columns[name][1].startswith("input")
        if live.any():
            self.is_live = True
            own = {key: f"{letter}{{0}}" for key, letter in self.letters.items()}
            formula = escape(column.formula).format(
                *(f"{{{3 + at}}}" for at in range(len(column.parts))), **own
            )
            cell = f'{start}{{0}}" s="{{1}}"><f>{formula}</f><v>{{2!r}}</v></c>'
            each = (np.asarray(part)[live].tolist() for part in (rows, styles, values, *column.parts))
            cells[live] = list(map(cell.format, *each))


def as_xlsx(sheets: Sequence[Sheet], properties: dict[str, Any]) -> bytes:
    by_path = {f"xl/worksheets/sheet{number}.xml": sheet for number, sheet in enumerate(sheets, start=1)}
    whole = io.BytesIO()
    with (
        zipfile.ZipFile(_frame(sheets, properties)) as frame,
        zipfile.ZipFile(whole, "w", zipfile.ZIP_DEFLATED, compresslevel=2) as file,
    ):
        for name in frame.namelist():
            with file.open(name, "w") as entry:
                if sheet := by_path.get(name):
                    entry.writelines(map(str.encode, _with_rows(frame.read(name).decode(), sheet)))
                else:
                    entry.write(frame.read(name))
    return whole.getvalue()


def _frame(sheets: Sequence[Sheet], properties: dict[str, Any]) -> io.BytesIO:
    """The file with its headings alone, and above the first sheet's an empty cell in each style."""
    buffer = io.BytesIO()
    with Workbook(buffer, {"in_memory": True}) as book:
        book.set_properties(properties)
        left, right = book.add_format(_HEADING), book.add_format(_HEADING | {"align": "right"})
        for sheet in sheets:
            page = book.add_worksheet(sheet.title)
            styles = [style for _, style in sheet.columns.values()]
            if sheet is sheets[0]:
                for at, look in enumerate(STYLES.values()):
                    page.write_blank(0, at, None, book.add_format(look))
            for at, (heading, style) in enumerate(sheet.columns.values()):
                page.write_string(1, at, heading, left if style == "text" else right)
                page.set_column(at, at, 22 if style == "text" else 14)
            if not sheet.is_live:
                _mark_as_published(page, len(styles), book.add_format(_REMARK))
            page.set_row(1, 46)
            page.freeze_panes(1, min(next((at for at, each in enumerate(styles) if each != "text"), 0), 4))
    return buffer


def _mark_as_published(page: Worksheet, columns: int, look: Format) -> None:
    """In words beside the headings, by a grey tab, and by a tip on whichever cell is selected."""
    page.write_string(1, columns, f"{_NOT_LIVE}. {_AS_PUBLISHED}", look)
    page.set_column(columns, columns, 44)
    page.set_tab_color("#8a94a0")
    tip = {"validate": "any", "input_title": _NOT_LIVE, "input_message": _AS_PUBLISHED}
    page.data_validation(0, 0, _LAST_ROW - 1, columns - 1, tip)


def _with_rows(frame: str, sheet: Sheet) -> list[str]:
    """The headings move up to the first row, and the sheet's rows follow them. Joining would copy them."""
    before, old_rows, after = re.split("</?sheetData>", frame)
    headings = re.sub(r'( r="[A-Z]*)2"', r'\g<1>1"', old_rows[old_rows.index('<row r="2"') :])
    extent = f'<dimension ref="A1:{xl_col_to_name(len(sheet.columns) - sheet.is_live)}{sheet.last_row}"/>'
    before = re.sub("<dimension [^>]*>", extent, before)
    return [f"{before}<sheetData>{headings}", *sheet.rows, f"</sheetData>{after}"]


def _as_xml(text: str) -> str:
    written = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", text[:_LONGEST_TEXT])
    return f'<t xml:space="preserve">{escape(written)}</t>'
