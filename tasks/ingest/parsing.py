"""From one table's text to typed rows, with every unreadable cell reported."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.periods import Calendar
from schemas.contracts import NO_DATE, broken_rules
from tasks.ingest import exact
from tasks.ingest.amounts import Amounts, read_amounts
from tasks.ingest.dates import Ambiguous, read_spans, without_time
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.labels import BLANK_SEGMENT, Coded, composed, encode, trimmed
from tasks.ingest.layouts import Layout, age_in, kind_of
from tasks.ingest.stray_rows import EMPTY, TOTALS, UNNAMED_TOTALS, find_stray_rows
from tasks.ingest.table import Table

_CENTURY_PIVOT = 25  # a two-digit year is at most this far past the valuation


@dataclass
class ParsedTable:
    """Days are ordinals. An origin has its first day, and its last in `origin_end`."""

    table: Table
    positions: dict[str, int]
    frame: pd.DataFrame
    stray: dict[str, int]
    stated_totals: list[tuple[str, str, float, float]]


@dataclass
class _Reader:
    table: Table
    layout: Layout
    positions: dict[str, int]
    findings: Findings
    rows: np.ndarray  # where each row still in hand lies in the table
    marks: dict[str, str] = field(default_factory=dict)

    def where(self, name: str, flags: Flags) -> str:
        return self.table.where(self.rows[flags], self.positions[name])  # type: ignore[arg-type]

    def refuse(
        self, name: str, flags: Flags, cause: str, column: Coded | pa.ChunkedArray | None = None
    ) -> None:
        if not flags.any():
            return
        if column is not None:
            first = [int(row) for row in np.flatnonzero(flags)[:3]]
            cells = [
                column.values[column.codes[r]] if isinstance(column, Coded) else column[r] for r in first
            ]
            cause = f"{', '.join(dict.fromkeys(map(quoted, cells)))} {cause}"
        self.findings.problems.append(f"{self.where(name, flags)}: {cause}")


def parse_table(
    table: Table, layout: Layout, calendar: Calendar, valuation: date, findings: Findings
) -> ParsedTable | None:
    """None if the table has a problem, which is then among the findings."""
    before = len(findings.problems)
    positions, problems = layout.locate(table.header, table.name)
    findings.problems += problems
    if layout.anchor not in positions:
        return None
    _mention_unused(table, layout, positions, findings)
    columns = _load(table, positions)
    headers = {name: table.header[at] for name, at in positions.items()}
    stray = find_stray_rows(columns, headers, layout.anchor)
    totals_rows = np.sort([*stray.get(TOTALS, ()), *stray.get(UNNAMED_TOTALS, ())]).astype(np.int64)
    amount_names = [name for name in positions if kind_of(name) == "amount"]
    totals = {name: columns[name].take(totals_rows) for name in amount_names if len(totals_rows)}
    reader = _Reader(table, layout, positions, findings, _without(stray, columns))
    for sort, rows in stray.items():
        if sort != EMPTY:
            findings.inform("stray_rows", f"{table.where(rows.tolist())}: left out as {sort}.")
    if not len(reader.rows):
        findings.problems.append(f"{table.name} has no rows of data under its header.")
        return None

    values: dict[str, Any] = _amounts({name: columns.pop(name) for name in amount_names}, reader)
    for name, column in columns.items():
        if kind_of(name) == "id":
            values[name] = _identifiers(name, column, reader)
        elif kind_of(name) == "label":
            values[name] = _labels(name, column, reader)
        elif kind_of(name) == "age":
            values[name] = _ages(name, column, reader)
        else:
            values |= _days(name, column, reader, calendar, valuation)
    frame = pd.DataFrame(values | {"_row": reader.rows}, copy=False)
    for name, rule, flags in broken_rules(frame, {name: kind_of(name) for name in positions}):
        reader.refuse(name, flags, rule, columns.get(name))
    stated = _stated_totals(totals, totals_rows, stray, frame, reader) if totals else []
    if len(findings.problems) > before:
        return None
    return ParsedTable(table, positions, frame, {sort: len(rows) for sort, rows in stray.items()}, stated)


def _load(table: Table, positions: dict[str, int]) -> dict[str, Any]:
    loaded = table.load({at: kind_of(name) for name, at in positions.items()})

    def prepare(name: str) -> Coded | pa.ChunkedArray:
        kind, column = kind_of(name), loaded[positions[name]]
        if kind in ("amount", "id"):
            return column.cast(pa.string()) if pa.types.is_dictionary(column.type) else column
        return encode(column, composed if kind == "label" else without_time)

    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        return dict(zip(positions, pool.map(prepare, positions), strict=True))


def _without(stray: dict[str, Ints], columns: dict[str, Any]) -> np.ndarray:
    """Take the stray rows out of the columns, and return the positions of the others."""
    first = next(iter(columns.values()))
    keep = np.ones(len(first.codes if isinstance(first, Coded) else first), bool)
    if not stray:
        return np.arange(len(keep), dtype=np.int32)
    keep[np.concatenate(list(stray.values()))] = False
    for name, column in columns.items():
        columns[name] = column.only(keep) if isinstance(column, Coded) else column.filter(keep)
    return np.flatnonzero(keep).astype(np.int32)


def _mention_unused(table: Table, layout: Layout, positions: dict[str, int], findings: Findings) -> None:
    unused = [cell.strip() for at, cell in enumerate(table.header) if at not in positions.values()]
    if unused := [cell for cell in unused if cell]:
        listed = ", ".join(map(quoted, unused[:40]))
        findings.inform("unused_columns", f"Columns of the {layout.extract} extract not used: {listed}.")
    absent = {"reported", "case", "case_change"} & set(layout.optional) - layout.source.columns.keys()
    if absent and not positions.keys() & {"reported", "case", "case_change"}:
        words = ("case", "incurred", "outstanding", "reserve", "reported")
        if likely := [cell for cell in unused if any(word in cell.lower() for word in words)]:
            findings.warn(
                "reported_not_read",
                f"Only paid was read from the claims extract. If one of {some(map(quoted, likely))} holds "
                f"{'the change in ' if absent == {'case_change'} else ''}case reserves or reported losses, name "
                f"it under [claims] columns as {' or '.join(sorted(absent))}.",
            )


def _labels(name: str, column: Coded, reader: _Reader) -> pd.Categorical:
    blank = column.holds(lambda value: not value)
    if name in ("line", "basis"):
        reader.refuse(name, blank, f"the cell is empty; every row needs its {name}.")
    elif blank.any():
        reader.findings.warn(
            "blank_segment", f"{reader.where(name, blank)}: empty, so put in {BLANK_SEGMENT}."
        )
    names = [value or BLANK_SEGMENT for value in column.values]
    if name == "basis":
        names = [value.lower().replace("incurred", "reported") for value in names]
        wrong = Coded(column.codes, names).holds(lambda value: value not in ("paid", "reported")) & ~blank
        reader.refuse(name, wrong, 'is neither "paid" nor "reported".', column)
    categories, renumbered = np.unique(np.array(names, object), return_inverse=True)
    codes = renumbered.astype(np.min_scalar_type(-len(names) - 2))[column.codes]
    return pd.Categorical.from_codes(codes, pd.Index(categories, dtype="str"), validate=False)


def _identifiers(name: str, column: pa.ChunkedArray, reader: _Reader) -> pd.arrays.ArrowExtensionArray:
    column = trimmed(column).cast(pa.string())
    blank = pc.equal(column, "").to_numpy()
    if name in reader.layout.required:
        reader.refuse(name, blank, "the cell is empty; every row of a loss run needs its claim.")
    elif blank.any():
        reader.findings.warn(
            "blank_claim_id",
            f"{reader.where(name, blank)}: no claim id. The amounts are kept, but not counted or capped as claims.",
        )
    return pd.arrays.ArrowExtensionArray(column)


def _ages(name: str, column: Coded, reader: _Reader) -> np.ndarray:
    ages = [age_in(value) for value in column.values]
    unreadable = np.array([age is None for age in ages])[column.codes]
    reader.refuse(name, unreadable, "is not an age; write whole months, such as 12.", column)
    return np.array([1 if age is None else age for age in ages], np.int32)[column.codes]


def _days(name: str, column: Coded, reader: _Reader, calendar: Calendar, valuation: date) -> dict[str, Any]:
    kind, given = kind_of(name), reader.layout.source.date_order
    order = given.get(name) if isinstance(given, dict) else given
    try:
        spans = read_spans(
            column.values, order, None if kind == "date" else calendar, valuation.year + _CENTURY_PIVOT
        )
    except Ambiguous as doubt:
        value, (one, other) = doubt.args
        fix = reader.layout.setting(f'date_order = "{one}" or "{other}"')
        cause = f"could be {one} or {other}, and the column does not settle which. Set {fix}."
        reader.refuse(name, column.holds(value.__eq__), cause, column)
        return {name: np.full(len(column.codes), NO_DATE, np.int32)}
    unreadable = {value for value, span in zip(column.values, spans, strict=True) if value and not span}
    example = "2024-07-15" if kind == "date" else "2024, 2024Q3, 2024-07 or 2024-07-15"
    cause = f"is not a date in the way that the rest of the column is; write {example}."
    if name == "report_date":
        unreadable = {value for value in unreadable if value.lower() not in ("null", "na", "n/a", "none")}
    else:
        reader.refuse(name, column.holds(lambda value: not value), "the cell is empty; it needs a date.")
    reader.refuse(name, column.holds(unreadable.__contains__), cause, column)

    def days(end: int) -> np.ndarray:
        return np.array([span[end].toordinal() if span else NO_DATE for span in spans], np.int32)[
            column.codes
        ]

    return {name: days(0), "_origin_end": days(1)} if kind == "origin" else {name: days(1)}


def _amounts(columns: dict[str, pa.ChunkedArray], reader: _Reader) -> dict[str, Floats]:
    source = reader.layout.source
    plain = source.decimal == "." or (reader.table.point_is_usual and not source.decimal)
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        read = dict(
            zip(columns, pool.map(lambda text: read_amounts(text, plain), columns.values()), strict=True)
        )
    # One column of 1.234,56 means that another's 1.234 must be looked at again.
    if plain and not source.decimal and _favoured(read.values()) == ",":
        read = {name: read_amounts(text, False) for name, text in columns.items()}
    usual = _favoured(read.values()) or ("." if reader.table.point_is_usual else None)
    values = {}
    for name, amounts in read.items():
        own = None if source.layout == "wide" else _favoured([amounts])
        mark = source.decimal or own or usual
        if mark is None:
            fix = reader.layout.setting('decimal = "." or ","')
            cause = f"could hold decimals or thousands, and the file does not settle which. Set {fix}."
            reader.refuse(name, amounts.two_ways, cause, columns[name])
        reader.marks[name] = mark = mark or "."
        values[name] = amounts.readings[mark]
        excused = amounts.empty | amounts.unknown if source.layout in ("triangle", "wide") else amounts.empty
        cause = f"is not an amount (the decimal mark here is {mark!r}); write one such as 1234{mark}56."
        reader.refuse(name, np.isnan(values[name]) & ~excused, cause, columns[name])
    if len(currencies := sorted({sign for amounts in read.values() for sign in amounts.currencies})) > 1:
        reader.findings.problems.append(
            f"{reader.table.name}: the amounts are in {some(currencies)}; convert them to one currency."
        )
    return values


def _favoured(columns: Iterable[Amounts]) -> str | None:
    evidence = [amounts.evidence for amounts in columns]
    point, comma = (sum(counts[mark] for counts in evidence) for mark in ".,")
    return None if not point + comma else "." if point >= comma else ","


def _stated_totals(
    totals: dict[str, pa.ChunkedArray],
    rows: Ints,
    stray: dict[str, Ints],
    frame: pd.DataFrame,
    reader: _Reader,
) -> list[tuple[str, str, float, float]]:
    """What the totals rows say, beside the sum of the rows. One with no name must prove itself."""
    stated = []
    for name, cells in totals.items():
        said = read_amounts(cells, False).readings[reader.marks[name]]
        if np.isnan(said).all():
            continue
        found = exact.total(frame[name].clip(-1e15, 1e15).to_numpy())
        # The last is the grand total; failing that, they are subtotals.
        claim = float(min(said[~np.isnan(said)][-1], np.nansum(said), key=lambda amount: abs(amount - found)))
        stated.append((reader.table.name, reader.table.header[reader.positions[name]].strip(), claim, found))
        unnamed = np.isin(rows, stray.get(UNNAMED_TOTALS, [])) & (np.abs(said - found) > 0.51)
        if unnamed.any() and not (unnamed.all() and len(rows) > 1 and abs(claim - found) <= 0.51):
            reader.findings.problems.append(
                f"{reader.table.where(rows[unnamed].tolist(), reader.positions[name])}: an amount with no line "
                f"or date, which is not the column's total of {found:,.2f}. Complete the row or remove it."
            )
    return stated
