"""The claims extract of any layout, from typed rows to each line's tables."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from rssm_model.grid.periods import Calendar, month_of
from schemas.liability import ClaimsWanted
from schemas.refusal import Refusal
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.claim_histories import claim_histories
from tasks.ingest.layouts.line_work import LineTables, LineWork
from tasks.ingest.layouts.listing import list_claims
from tasks.ingest.layouts.movements import accident_months, cumulative_cells
from tasks.ingest.layouts.movers import largest_movers
from tasks.ingest.layouts.notable_claims import name_notable_claims
from tasks.ingest.layouts.panel import as_reported, panel_cells
from tasks.ingest.layouts.snapshots import snapshot_movements, with_case
from tasks.ingest.layouts.transactions import transaction_movements
from tasks.ingest.layouts.triangle import as_long, triangle_cells
from tasks.ingest.values.rows import Rows

# `[ceded]` reads ceded amounts as an extract of their own.
_NOT_GROSS = ["ceded_paid", "ceded_reported", "ceded_case", "ceded_case_change"]


def in_plain_form(rows: Rows, calendar: Calendar, findings: Findings) -> Rows:
    """A triangle with one row for each cell, and claims with case reserves in place of reported."""
    rows = replace(rows, frame=rows.frame.drop(columns=_NOT_GROSS, errors="ignore"))
    layout = rows.layout.source.layout
    if layout == "panel":
        return as_reported(rows)
    if layout == "transactions":
        return replace(rows, frame=rows.frame.drop(columns="reported", errors="ignore"))
    frame = with_case(rows.frame) if layout == "snapshots" else as_long(rows, calendar, findings)
    return replace(rows, frame=frame)


def claims_tables(
    frame: pd.DataFrame,
    work: LineWork,
    caps: Mapping[str, float | None],
    measures: Mapping[str, Sequence[str]],
    wanted: ClaimsWanted | None,
) -> LineTables:
    """`caps` has each measure's claim cap, and under "" the line's. `measures` has each one's columns."""
    if "claim_id" not in frame and any(cap is not None for cap in caps.values()):
        raise Refusal(
            f"Line {work.line!r} has a claim_cap, which needs transactions or snapshots with a "
            "claim_id column."
        )
    layout = work.claims_source.layout
    if layout == "panel":
        return panel_cells(frame, work)
    if layout in ("triangle", "wide"):
        return triangle_cells(frame, work, measures)
    moves = (transaction_movements if layout == "transactions" else snapshot_movements)(frame, work)
    if moves is None:
        return LineTables()
    of_measures = {
        name: cumulative_cells(
            moves.of_measure(name, bool({"case", "case_change"} & set(own))), caps.get(name)
        )
        for name, own in measures.items()
    }
    cells = cumulative_cells(moves, caps.get(""))
    name_notable_claims(
        moves, cells, any(caps.values()) or bool(wanted and (wanted.floor or wanted.ids)), work
    )
    tables = LineTables(cells, largest_movers(moves, work), of_measures, claim_histories(moves, wanted))
    tables = replace(tables, listing=list_claims(moves, frame, work)) if work.priced else tables
    calendar, next_month = work.calendar, month_of(work.valuation) + 1
    may_be_unfinished = calendar.grain == "year" or calendar.origin_of(next_month) != next_month
    hides_seasons = may_be_unfinished and calendar.origin_basis == "accident"
    return replace(tables, accident_months=accident_months(moves)) if hides_seasons else tables
