"""One extract, line by line, with the reconciliation of each."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.grid.periods import Calendar
from schemas.base import BASES
from tasks.extracts import IN_STUDY, READ
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.line_work import AMOUNTS, MEASURE, LineTables, LineWork, amounts_of
from tasks.ingest.layouts.subtotals import OtherExtract, subtotal_rows
from tasks.ingest.values.headers import kind_of
from tasks.ingest.values.rows import Rows

_MAX_THREADS = 2  # each holds a copy of a line's rows, so more would cost memory
_SHARED = "rows that count again for each further measure"  # negative, since they are added


@dataclass(frozen=True)
class Line:
    work: LineWork
    tables: LineTables


@dataclass(frozen=True)
class ExtractLines:
    rows: Rows  # with no rows left in its frame
    lines: dict[str, Line]
    no_line: list[dict[str, Any]]  # the reconciliation of rows that belong to no line
    labels: OtherExtract

    @property
    def through(self) -> date | None:
        return max((line.work.through for line in self.lines.values() if line.work.through), default=None)


def by_line(
    rows: Rows,
    calendar: Calendar,
    valuation: date,
    build: Callable[[pd.DataFrame, LineWork], LineTables],
    findings: Findings,
    other: OtherExtract = OtherExtract(),  # noqa: B008 (frozen)
) -> ExtractLines:
    """Run `build` on each line's rows."""
    strays = {(file.table.name, file.table.first_row): file.stray for file in rows.files}
    no_line: list[dict[str, Any]] = [
        {"item": sort, "rows": count} for stray in strays.values() for sort, count in stray.items()
    ]
    frame = rows.frame
    subtotal, labels = subtotal_rows(rows, other, findings)
    if subtotal.any():
        no_line.append({"item": "subtotal rows", "rows": int(subtotal.sum())})
        frame = frame[~subtotal]
    rows = replace(rows, frame=frame.iloc[:0].copy())
    codes, categories = frame["line"].array.codes, frame["line"].cat.categories
    names = sorted(name for code, name in enumerate(categories) if (codes == code).any())
    left_out = "left out by " + (
        " and ".join(key for key in ("where", "void") if getattr(rows.layout.source, key)) or "where"
    )
    filtered = dict(list(rows.left_out.groupby("line")))
    if elsewhere := sum(int(own["rows"].sum()) for line, own in filtered.items() if line not in names):
        no_line.append({"item": left_out, "rows": elsewhere})

    def one_line(name: str) -> Line:
        work, tables = LineWork(name, rows, calendar, valuation, Findings(name)), LineTables()
        own = _own_rows(frame, codes == categories.get_loc(name))
        work.record(READ, len(own), amounts_of(own))
        if MEASURE in own and (again := _rows_read_again(own, rows)):
            for item in (READ, _SHARED):
                work.record(item, -again, {})
        if (left := filtered.get(name)) is not None:
            amounts = {key: value for key, value in amounts_of(left).items() if key in work.account[0]}
            for item in (READ, left_out):
                work.record(item, int(left["rows"].sum()), amounts)
        with work.findings.gathering():
            tables = build(own, work)
        return Line(work, tables)

    with ThreadPoolExecutor(min(pa.cpu_count(), _MAX_THREADS)) as pool:
        lines = dict(zip(names, pool.map(one_line, names), strict=True))
    findings.problems += [problem for line in lines.values() for problem in line.work.findings.problems]
    return ExtractLines(rows, lines, no_line, labels)


def _rows_read_again(frame: pd.DataFrame, rows: Rows) -> int:
    """How many more rows the measures hold than their files do."""
    places = [(file.table.name, file.table.first_row) for file in rows.files]
    first = np.array([places.index(place) for place in places])[frame["_file"]]
    distinct = (np.bincount(frame["_row"].to_numpy()[first == file]) for file in np.unique(first))
    return len(frame) - sum(map(np.count_nonzero, distinct))


def _own_rows(frame: pd.DataFrame, own: np.ndarray) -> pd.DataFrame:
    if own.all():
        return frame
    # Arrow would join all the chunks of a column to take some rows, but filters them one by one.
    text = [name for name in frame if kind_of(name) == "id"]
    ids = {name: frame[name].array[own] for name in text}
    return frame.drop(columns=text).take(np.flatnonzero(own)).reset_index(drop=True).assign(**ids)


def reconciliation(extracts: Sequence[ExtractLines]) -> pd.DataFrame:
    records: list[dict[str, Any]] = []
    for extract in extracts:
        accounts = {name: [*line.work.account, _in_study(line)] for name, line in extract.lines.items()}
        if extract.no_line:
            count = sum(item["rows"] for item in extract.no_line)
            accounts[""] = [{"item": READ, "rows": count}, *extract.no_line, {"item": IN_STUDY, "rows": 0}]
        kind = extract.rows.layout.extract
        records += [
            {"extract": kind, "line": name, **item} for name, items in accounts.items() for item in items
        ]
    table = pd.DataFrame(records, columns=["extract", "line", "item", "rows", *AMOUNTS])
    table = table.astype(dict.fromkeys(AMOUNTS, float))
    return table.groupby(["extract", "line", "item"], sort=False, as_index=False).sum(min_count=1)


def _in_study(line: Line) -> Mapping[str, Any]:
    """Taken from the finished table, not from the rows, so that the reconciliation proves something."""
    table = line.work.rows.frame if line.tables.table is None else line.tables.table
    if line.tables.table is not None and "age" in table:
        bases = [basis for basis in BASES if basis in table]
        table = table.sort_values("age").groupby([*line.work.levels, "origin"])[bases].last()
    return {"item": IN_STUDY, "rows": line.work.rows_used, **amounts_of(table)}
