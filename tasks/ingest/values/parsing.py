"""From one table's text to typed rows."""

import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.arrays import Ints
from rssm_model.grid.periods import Calendar
from schemas.contracts import broken_rules
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.readers.table import Table
from tasks.ingest.values import exact
from tasks.ingest.values.amounts import read_amounts
from tasks.ingest.values.columns import (
    Reader,
    parse_ages,
    parse_amounts,
    parse_days,
    parse_identifiers,
    parse_labels,
)
from tasks.ingest.values.dates import without_time
from tasks.ingest.values.headers import Layout, kind_of
from tasks.ingest.values.labels import Coded, composed, encode
from tasks.ingest.values.stray_rows import EMPTY, TOTALS, UNNAMED_TOTALS, find_stray_rows


@dataclass
class ParsedTable:
    """Days are ordinals. An origin has its first day, and its last in `_origin_end`."""

    table: Table
    positions: dict[str, int]
    frame: pd.DataFrame
    stray: dict[str, int]
    stated_totals: list[tuple[str, str, float, float]]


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
    reader = Reader(table, layout, positions, findings, _without(stray, columns))
    for sort, rows in stray.items():
        if sort != EMPTY:
            findings.inform("stray_rows", f"{table.where(rows.tolist())}: left out as {sort}.")
    if not len(reader.rows):
        findings.problems.append(f"{table.name} has no rows of data under its header.")
        return None

    values: dict[str, Any] = parse_amounts({name: columns.pop(name) for name in amount_names}, reader)
    for name, column in columns.items():
        if kind_of(name) == "id":
            values[name] = parse_identifiers(name, column, reader)
        elif kind_of(name) == "label":
            values[name] = parse_labels(name, column, reader)
        elif kind_of(name) == "age":
            values[name] = parse_ages(name, column, reader)
        else:
            values |= parse_days(name, column, reader, calendar, valuation)
    pa.default_memory_pool().release_unused()  # numpy cannot reuse what Arrow keeps back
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
    if layout.source.layout == "wide" and (numbered := [cell for cell in unused if re.match(r"\d", cell)]):
        findings.warn(
            "not_an_age", f"{table.name}: {some(map(quoted, numbered))} is not an age, and was not read."
        )
    absent = {"reported", "case", "case_change"} & set(layout.optional) - layout.source.columns.keys()
    if absent and not positions.keys() & {"reported", "case", "case_change"}:
        words = ("case", "incurred", "outstanding", "reserve", "reported")
        if likely := [cell for cell in unused if any(word in cell.lower() for word in words)]:
            findings.warn(
                "reported_not_read",
                f"Only paid was read from the claims extract. If one of {some(map(quoted, likely))} holds "
                f"{'the change in ' if absent == {'case_change'} else ''}case reserves or "
                "reported losses, name "
                f"it under [claims] columns as {' or '.join(sorted(absent))}.",
            )


def _stated_totals(
    totals: dict[str, pa.ChunkedArray],
    rows: Ints,
    stray: dict[str, Ints],
    frame: pd.DataFrame,
    reader: Reader,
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
                f"{reader.table.where(rows[unnamed].tolist(), reader.positions[name])}: an "
                "amount with no line "
                f"or date, which is not the column's total of {found:,.2f}. Complete the row or remove it."
            )
    return stated
