"""Excel and OpenDocument workbooks: which sheets are read, and an account of the others."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.doubts import in_toml
from tasks.ingest.findings import Findings, nearest, quoted, some
from tasks.ingest.limits import HEADER_ROWS
from tasks.ingest.readers.blocks import header_of, tables_in
from tasks.ingest.readers.grid import Grid
from tasks.ingest.readers.sheets import Workbook, opened
from tasks.ingest.readers.table import NoRows, Table, Wanted, cell_text
from tasks.ingest.text.periods import names_a_period


class ChoiceNeeded(Refusal):
    """Several sheets, or several files of an archive, could be the extract."""

    rivals: list[str]


def open_workbook(path: Path, name: str, source: Source, wanted: Wanted, findings: Findings) -> list[Table]:
    with opened(path, name) as book:
        titles = list(book.hidden)
        if not titles:
            raise Refusal(f"{name} has no sheet of cells.")
        tops = {title: book.grid(title, HEADER_ROWS) for title in titles} if len(titles) > 1 else {}
        chosen = named_parts(source, titles, name) or _likeliest(book, tops, source, wanted)
        tables: list[Table] = []
        first: list[Any] = []  # a row of the first sheet's data
        for title in chosen:
            grid, where = book.grid(title), f"{name}, sheet {quoted(title)}"
            facts = {"point_is_usual": False, "sheet": title}
            if tables and _continues(grid, first, wanted):
                header = dict(enumerate(tables[0].header))
                tables.append(grid.table(where, header, range(len(grid.rows)), **facts))
            else:
                try:
                    tables += tables_in(grid, where, source.range, wanted, findings, **facts)
                except NoRows as refusal:
                    if not tables and title == chosen[-1]:
                        raise
                    findings.warn("empty_part", f"{refusal} The other parts were read. Is it complete?")
                    continue
                first = first or grid.rows[grid.numbers.index(tables[0].first_row)]
        if tops:
            others = {title: top for title, top in tops.items() if title not in chosen}
            _account_for(others, chosen, first, book, source, wanted, findings)
    is_listed = isinstance(source.sheet, tuple)
    return [replace(table, one_of_several=True) for table in tables] if is_listed else tables


def named_parts(source: Source, titles: Sequence[str], name: str, part: str = "sheet") -> list[str]:
    """The sheets, or the files of an archive, that the study file names."""
    named = [source.sheet] if isinstance(source.sheet, str) else list(dict.fromkeys(source.sheet or ()))
    if problems := [
        f"{name} has no {part} {quoted(title)}.{nearest(title, titles)} It has {some(titles)}."
        for title in named
        if title not in titles
    ]:
        raise Refusal(problems)
    return named


def choice_needed(name: str, rivals: Sequence[str], part: str = "sheet") -> ChoiceNeeded:
    refusal = ChoiceNeeded(
        f"{name}: the {part}s {some(map(quoted, rivals))} each look like the extract. Choose one with "
        f"sheet = {in_toml(rivals[0])}. If each holds a line, a basis or further rows, and none repeats "
        f"another's amounts, read them all with sheet = {in_toml(list(rivals))}."
    )
    refusal.rivals = list(rivals)
    return refusal


def _headers(top: Grid, source: Source, wanted: Wanted) -> list[str]:
    return header_of(top.within(source.range) if source.range else top, wanted)[0]


def _likeliest(book: Workbook, tops: dict[str, Grid], source: Source, wanted: Wanted) -> list[str]:
    if not tops:
        return list(book.hidden)
    headers = {
        title: _headers(top, source, wanted)
        for title, top in tops.items()
        if title not in source.ignore_sheets
    }
    visible = [title for title in headers if not book.hidden[title]]
    fitting = [title for title, header in headers.items() if wanted.fits(header)]
    if len(rivals := [title for title in fitting if title in visible]) > 1:
        raise choice_needed(book.name, rivals)
    if rivals:
        return rivals
    if fitting or not visible:
        raise Refusal(
            f"{book.name}: no visible sheet looks like the extract. To read a hidden or ignored one, name "
            f"it, as in sheet = {in_toml((fitting or list(tops))[0])}."
        )
    return [max(visible, key=lambda title: (wanted.score(headers[title]), sum(map(bool, headers[title]))))]


def _shape(row: Sequence[Any]) -> list[str]:
    """What kind of thing each cell holds, up to the last that is filled."""
    kinds = [
        "date" if isinstance(cell, dt.date) or (isinstance(cell, str) and names_a_period(cell))
        else "" if cell in ("", None)
        else "text" if isinstance(cell, str)
        else "number"
        for cell in row
    ]  # fmt: skip
    while kinds and not kinds[-1]:
        kinds.pop()
    return kinds


def _alike(row: Sequence[Any], other: Sequence[Any]) -> bool:
    """Wherever both are filled they hold the same kinds of thing, and that is in most columns."""
    one, two = _shape(row), _shape(other)
    shared = [(a, b) for a, b in zip(one, two, strict=False) if a and b]
    return all(a == b for a, b in shared) and len(shared) >= max(
        3, 0.7 * sum(map(bool, one)), 0.7 * sum(map(bool, two))
    )


def _continues(grid: Grid, first: Sequence[Any], wanted: Wanted) -> bool:
    """It begins, with no header, with a row like those of the sheet that was read."""
    if not grid.rows or wanted.is_wide or wanted.score([cell_text(cell) for cell in grid.rows[0]]) > 1:
        return False
    return _alike(grid.rows[0], first)


def _account_for(
    others: dict[str, Grid],
    chosen: list[str],
    first: Sequence[Any],
    book: Workbook,
    source: Source,
    wanted: Wanted,
    findings: Findings,
) -> None:
    findings.inform("sheets", f"{book.name}: read {some(map(quoted, chosen))}, of {len(book.hidden)} sheets.")
    for title, top in others.items():
        if title in source.ignore_sheets:
            findings.inform(
                "settled_sheet", f"{book.name}: {quoted(title)} was not read, as `ignore_sheets` says."
            )
            continue
        if title in wanted.sheets_of_others:
            continue
        if _continues(top, first, wanted):
            cause = "seems to continue the rows, without a header"
        elif wanted.fits(_headers(top, source, wanted)):
            cause = "has the same columns"
        elif (
            "date" in _shape(first)
            and len(_shape(first)) > 3
            and any(_alike(row, first) for row in top.rows[:10])
        ):
            cause = "has rows of the same kind, under other headers"
        else:
            continue
        findings.warn(
            "other_sheet",
            f"{book.name}: the {'hidden ' * book.hidden[title]}sheet {quoted(title)} was not read, though it "
            f"{cause}. If it holds further data, and repeats none, set sheet = {in_toml([*chosen, title])}; "
            f"if not, set {wanted.setting(f'ignore_sheets = {in_toml([*source.ignore_sheets, title])}')}.",
        )
