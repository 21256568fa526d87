"""One extract, line by line, with the reconciliation of each."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.grid.periods import Calendar
from schemas.base import BASES
from schemas.refusal import Refusal
from schemas.study import Study
from tasks.extracts import IN_STUDY, READ
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.duplicates import subtotal_rows
from tasks.ingest.layouts.line_work import AMOUNTS, LineWork, amounts_of
from tasks.ingest.layouts.movements import cumulative_cells, largest_movers
from tasks.ingest.layouts.premium import earned_premium, policy_premium
from tasks.ingest.layouts.snapshots import flag_moves_between_lines, snapshot_movements, with_case
from tasks.ingest.layouts.transactions import transaction_movements
from tasks.ingest.layouts.triangle import as_long, triangle_cells
from tasks.ingest.values.headers import kind_of
from tasks.ingest.values.rows import Rows

_MAX_THREADS = 2  # each holds a copy of a line's rows, so more would cost memory
_Tables = tuple[pd.DataFrame | None, pd.DataFrame | None]


@dataclass(frozen=True)
class _Line:
    work: LineWork
    table: pd.DataFrame | None  # cells or premium; None if nothing is left by the valuation
    movers: pd.DataFrame | None


@dataclass(frozen=True)
class ExtractLines:
    rows: Rows
    lines: dict[str, _Line]
    no_line: list[dict[str, Any]]  # the reconciliation of rows that belong to no line

    @property
    def through(self) -> date | None:
        return max((line.work.through for line in self.lines.values() if line.work.through), default=None)


def by_line(
    rows: Rows,
    study: Study,
    calendar: Calendar,
    valuation: date,
    build: Callable[[pd.DataFrame, LineWork, Study], _Tables],
    findings: Findings,
) -> ExtractLines:
    no_line: list[dict[str, Any]] = [
        {"item": sort, "rows": count} for file in rows.files for sort, count in file.stray.items()
    ]
    if (subtotal := subtotal_rows(rows, findings)).any():
        no_line.append({"item": "subtotal rows", "rows": int(subtotal.sum())})
        rows = replace(rows, frame=rows.frame[~subtotal])
    frame = rows.frame
    if rows.layout.source.layout in ("triangle", "wide"):
        frame = as_long(rows, calendar, findings)
    if rows.layout.source.layout == "snapshots":
        frame = with_case(frame)
        flag_moves_between_lines(frame, valuation.toordinal(), findings)
    rows = replace(rows, frame=frame.iloc[:0].copy())

    def one_line(name: str) -> _Line:
        work = LineWork(name, rows, calendar, valuation, Findings(name))
        tables: _Tables = (None, None)
        with work.findings.gathering():
            tables = build(_own_rows(frame, work), work, study)
        return _Line(work, *tables)

    names = sorted(frame["line"].unique())
    with ThreadPoolExecutor(min(pa.cpu_count(), _MAX_THREADS)) as pool:
        lines = dict(zip(names, pool.map(one_line, names), strict=True))
    findings.problems += [problem for line in lines.values() for problem in line.work.findings.problems]
    return ExtractLines(rows, lines, no_line)


def _own_rows(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    own = (frame["line"] == work.line).to_numpy()
    if not own.all():
        # Arrow would join all the chunks of a column to take some rows, but filters them one by one.
        rows, text = np.flatnonzero(own), [name for name in frame if kind_of(name) == "id"]
        ids = {name: frame[name].array[own] for name in text}
        frame = frame.drop(columns=text).take(rows).assign(**ids)
    work.record(READ, len(frame), amounts_of(frame))
    return frame


def claims_tables(frame: pd.DataFrame, work: LineWork, study: Study) -> _Tables:
    cap = study.for_line(work.line).adjustments.claim_cap
    if cap is not None and "claim_id" not in frame:
        raise Refusal(
            f"Line {work.line!r} has a claim_cap, which needs transactions or snapshots with a "
            "claim_id column."
        )
    if study.claims.layout == "transactions":
        moves, runs = transaction_movements(frame, work), None
    elif study.claims.layout == "snapshots":
        moves, runs = snapshot_movements(frame, work) or (None, None)
    else:
        return triangle_cells(frame, work), None
    return (cumulative_cells(moves, work, cap, runs), largest_movers(moves, work)) if moves else (None, None)


def premium_tables(frame: pd.DataFrame, work: LineWork, study: Study, drawn_at: date) -> _Tables:
    if study.premium.layout == "policies":
        return policy_premium(frame, work), None
    return earned_premium(frame, work, drawn_at), None


def reconciliation(extracts: list[ExtractLines]) -> pd.DataFrame:
    records: list[dict[str, Any]] = []
    for extract in extracts:
        accounts = {name: [*line.work.account, _in_study(line)] for name, line in extract.lines.items()}
        if extract.no_line:
            count = sum(item["rows"] for item in extract.no_line)
            accounts[""] = [{"item": READ, "rows": count}, *extract.no_line, {"item": IN_STUDY, "rows": 0}]
        kind = extract.rows.layout.extract
        records += [
            {"extract": kind, "line": name} | item for name, items in accounts.items() for item in items
        ]
    table = pd.DataFrame(records, columns=["extract", "line", "item", "rows", *AMOUNTS])
    table = table.astype(dict.fromkeys(AMOUNTS, float))
    return table.groupby(["extract", "line", "item"], sort=False, as_index=False).sum(min_count=1)


def _in_study(line: _Line) -> dict[str, Any]:
    """Taken from the finished table, not from the rows, so that the reconciliation proves something."""
    table = line.work.rows.frame if line.table is None else line.table
    if line.table is not None and "age" in table:
        bases = [basis for basis in BASES if basis in table]
        table = table.sort_values("age").groupby([*line.work.levels, "origin"])[bases].last()
    return {"item": IN_STUDY, "rows": line.work.rows_used, **amounts_of(table)}
