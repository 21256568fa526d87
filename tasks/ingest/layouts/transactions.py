"""The `transactions` layout: each row is a movement, and a period without one is zero."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.contracts import NO_DATE
from tasks.ingest.findings import counted, quoted, some
from tasks.ingest.layouts.claim_ids import number_claims
from tasks.ingest.layouts.duplicates import settle_repeats
from tasks.ingest.layouts.line_work import LineWork, amounts_of, months, number_groups
from tasks.ingest.layouts.movements import Claims, Movements


def transaction_movements(frame: pd.DataFrame, work: LineWork) -> Movements | None:
    work.reaches(frame["transaction_date"].max())
    frame = without_future_accidents(work.up_to_valuation(frame, "transaction_date"), work)
    if frame.empty:
        return None
    frame = work.blanks_as_zero(frame, ("paid", "case_change"))
    ids = None
    if "claim_id" in frame:
        numbers, ids = number_claims(frame["claim_id"])
        frame = frame.drop(columns="claim_id").assign(_claim=numbers)
    frame = settle_repeats(frame, work, may_be_chance=True)
    work.rows_used = len(frame)

    accident, booked = frame["accident_date"].to_numpy(), frame["transaction_date"].to_numpy()
    if (early := booked < accident).any():
        work.findings.warn(
            "before_accident",
            f"{work.rows.where(frame[early], 'transaction_date')}: dated before the accident (paid "
            f"{amounts_of(frame[early])['paid']:,.2f} in all). Kept, and counted at the accident date.",
        )
    keys, triangle_row = triangle_rows(frame, work)
    case = frame["case_change"].to_numpy() if "case_change" in frame else None
    moves = Movements(
        keys, triangle_row, months(np.maximum(booked, accident)), frame["paid"].to_numpy(), case
    )
    return moves if ids is None else _with_claims(moves, frame, ids, work)


def without_future_accidents(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    future = frame["accident_date"].to_numpy() > work.valuation.toordinal()
    if future.any():
        work.findings.warn(
            "before_accident",
            f"{work.rows.where(frame[future], 'accident_date')}: booked by the valuation but before the "
            f"accident, which is after it (paid {amounts_of(frame[future])['paid']:,.2f} in all). No origin "
            "can hold them, so they are left out; correct the dates.",
        )
    return work.set_aside(frame, future, "accident after the valuation")


def triangle_rows(frame: pd.DataFrame, work: LineWork) -> tuple[pd.DataFrame, np.ndarray]:
    """The segments and origins that have claims, and which of them each row belongs to."""
    origin = work.calendar.origin_of(months(frame["accident_date"]))
    triangle_row, example = number_groups(*(frame[level] for level in work.levels), origin)
    work.refuse_past_limits(frame, "accident_date", len(work.segments(frame.iloc[example])[1]))
    return work.keyed(frame, example, origin=origin[example].astype(np.int64)), triangle_row


def _with_claims(moves: Movements, frame: pd.DataFrame, ids: pa.Array, work: LineWork) -> Movements:
    """A claim is an id within one segment and origin, since each movement stays where it was booked."""
    claim = frame["_claim"].to_numpy()
    home = np.zeros(len(ids), np.int32)
    home[claim] = moves.triangle_row
    if (away := home[claim] != moves.triangle_row).any():
        shared = sorted(filter(None, ids.take(np.unique(claim[away])).to_pylist()))
        if shared:
            work.findings.warn(
                "claim_in_two_places",
                f"{counted(len(shared), 'claim id')} in more than one segment or origin "
                f"({some(map(quoted, shared), len(shared))}). Each movement stays where it was booked, and "
                "each part is counted and capped as a claim.",
            )
        renumbered, example = number_groups(claim, moves.triangle_row)
        claim, ids, home = renumbered, ids.take(claim[example]), moves.triangle_row[example].astype(np.int32)
    reported_in = moves.month
    if "report_date" in frame:
        report, accident = frame["report_date"].to_numpy(), frame["accident_date"].to_numpy()
        if (early := (report < accident) & (report != NO_DATE)).any():
            where = work.rows.where(frame[early], "report_date")
            work.findings.warn("reported_before_accident", f"{where}: reported before the accident.")
        # Without case reserves a claim shows only once it is paid. Dating it back to its report would
        # make the past diagonals look fuller than the latest one can be.
        if moves.case is not None:
            earliest = np.minimum(months(np.maximum(report, accident)), moves.month)
            reported_in = np.where(report == NO_DATE, moves.month, earliest)
    first = np.full(len(ids), work.month, reported_in.dtype)
    np.minimum.at(first, claim, reported_in)
    return replace(moves, claim=claim, claims=Claims(ids, home.astype(np.int64), first))
