"""The `transactions` layout: each row is a movement, and a period without one is zero."""

from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.arrays import Flags, Ints
from schemas.contracts import NO_DATE
from tasks.ingest.doubts import answer, shown
from tasks.ingest.findings import counted, quoted, some
from tasks.ingest.layouts.claim_ids import same_claims
from tasks.ingest.layouts.duplicates import settle_repeats
from tasks.ingest.layouts.history_start import settle_history
from tasks.ingest.layouts.line_work import MEASURE, LineWork, amounts_of, months, number_groups
from tasks.ingest.layouts.movements import NEVER, Claims, Movements
from tasks.ingest.layouts.origins import (
    ORIGIN_DATE,
    gather_lone_claims,
    gathered,
    settle_prior_origin,
    with_origin_dates,
)
from tasks.ingest.layouts.reach import record_bookings
from tasks.ingest.layouts.row_meaning import look_for_amounts_to_date
from tasks.ingest.text.vocabulary import CLOSED, OPEN
from tasks.ingest.values.meaning.migration import migrated


def transaction_movements(frame: pd.DataFrame, work: LineWork) -> Movements | None:
    work.reaches(frame["transaction_date"].max())
    record_bookings(frame, work)
    frame = work.up_to_valuation(frame, "transaction_date")
    if frame.empty:
        return None
    ids = None
    if "claim_id" in frame:
        numbers, ids = same_claims(frame, work)
        frame = frame.drop(columns="claim_id").assign(_claim=numbers)
    frame = without_future_origins(with_origin_dates(frame, "transaction_date", ids, work), work)
    if frame.empty:
        return None
    frame = _without_migrated(frame, work)
    frame = settle_repeats(work.blanks_as_zero(frame, ("paid", "case_change")), work, may_be_chance=True)
    work.rows_used = len(frame)
    look_for_amounts_to_date(frame, work)

    accident, booked = frame["accident_date"].to_numpy(), frame["transaction_date"].to_numpy()
    if (early := booked < accident).any():
        work.findings.warn(
            "before_accident",
            f"{work.rows.where(frame[early], 'transaction_date')}: dated before the accident (paid "
            f"{amounts_of(frame[early])['paid']:,.2f} in all). Kept, and counted at the accident date.",
        )
        booked = np.maximum(booked, accident)
    keys, triangle_row, began = triangle_rows(frame, work)
    month, paid = np.maximum(months(booked), began), frame["paid"].to_numpy()
    case = frame["case_change"].to_numpy() if "case_change" in frame else None
    # Annual studies get the quarters too, so that they can be compared with last quarter's.
    step = min(work.calendar.development_step, 3)
    brought_forward = settle_history(began, month, paid, work)
    evaluations = np.arange(work.month, (brought_forward or keys["origin"].min()) - 1, -step)[::-1]
    happened = began if work.calendar.origin_basis == "accident" else months(accident)
    moves = Movements(keys, evaluations, triangle_row, month, paid, case, happened, opening=case)
    moves = replace(moves, **labels_of(frame, slice(None)))
    return moves if ids is None else _with_claims(moves, frame, began, ids, work)


def _without_migrated(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    if not (dates := work.claims_source.migration_date):
        return frame
    place = number_groups(work.segments(frame)[0], frame["accident_date"], *work.parts(frame))[0]
    claim = number_groups(frame["_claim"], place)[0] if "_claim" in frame else place
    again = migrated(frame, claim, place, [day.toordinal() for day in dates])
    worth = shown(amounts_of(frame[again]))
    done = f"Balances that were posted again were left out ({counted(again.sum(), 'row')}, {worth})"
    work.findings.notes.append(answer("migration", done, {"migration_date": dates}, work.line))
    days = np.unique(frame["transaction_date"])
    if len(days) == len(np.unique(months(days))):
        work.findings.warn(
            "migration_by_period",
            "The transactions are dated by period, so a balance that was posted again cannot always be told "
            "from that period's other movements. If a column marks those rows, list it under `void` instead.",
        )
    return work.set_aside(frame, again, "balances posted again")


def labels_of(frame: pd.DataFrame, rows: Ints | slice) -> dict[str, Any]:
    """The `source` of some rows, and their `measure` and `event` as far as the frame has them."""
    names = {"measure": MEASURE, "event": "event"}
    labels = {field: frame[name].array[rows] for field, name in names.items() if name in frame}
    return labels | {"source": frame.index.to_numpy()[rows]}


def without_future_origins(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    for column in dict.fromkeys(("accident_date", ORIGIN_DATE[work.calendar.origin_basis])):
        future, what = frame[column].to_numpy() > work.valuation.toordinal(), column.removesuffix("_date")
        if future.any():
            work.findings.warn(
                "before_accident",
                f"{work.rows.where(frame[future], column)}: booked by the valuation but before the {what}, "
                f"which is after it (paid {amounts_of(frame[future])['paid']:,.2f} in all). No origin can "
                "hold them, so they are left out; correct the dates.",
            )
        frame = work.set_aside(frame, future, f"{what} after the valuation")
    return frame


def triangle_rows(frame: pd.DataFrame, work: LineWork) -> tuple[pd.DataFrame, Ints, Ints]:
    """The segments and origins that have claims, which of them each row is in, and its month of origin."""
    column = ORIGIN_DATE[work.calendar.origin_basis]
    work.refuse_ancient(frame, column)
    work.newest_claim = date.fromordinal(int(frame[column].max()))
    settle_prior_origin(frame, work)
    began = months(frame[column])
    gather_lone_claims(frame, column, began, work)
    began = gathered(began, work)
    origin = work.calendar.origin_of(began)
    triangle_row, example = number_groups(*(frame[level] for level in work.levels), origin)
    work.refuse_oversize(len(work.segments(frame.iloc[example])[1]), int(origin[example].min()))
    return work.keyed(frame, example, origin=origin[example].astype(np.int64)), triangle_row, began


def says_closed(frame: pd.DataFrame) -> Flags | None:
    """Each row's `status`. None if there is none, or if it has a value that is neither open nor closed."""
    if "status" not in frame or not isinstance(frame["status"].dtype, pd.CategoricalDtype):
        return None
    names = frame["status"].cat.categories
    closed = np.array([bool(CLOSED.fullmatch(name)) for name in names])
    known = closed | [not name or bool(OPEN.fullmatch(name)) for name in names]
    return closed[frame["status"].array.codes] if known.all() and closed.any() else None


def _reported_in(frame: pd.DataFrame, month: Ints, began: Ints, work: LineWork) -> Ints:
    """For each row, its claim's month of report if that is given and earlier than the row's own `month`."""
    if "report_date" not in frame:
        return month
    report, accident = frame["report_date"].to_numpy(), frame["accident_date"].to_numpy()
    if (early := (report < accident) & (report != NO_DATE)).any():
        where = work.rows.where(frame[early], "report_date")
        work.findings.warn("reported_before_accident", f"{where}: reported before the accident.")
    earliest = np.minimum(np.maximum(months(np.maximum(report, accident)), began), month)
    return np.where(report == NO_DATE, month, earliest)


def _with_claims(
    moves: Movements, frame: pd.DataFrame, began: Ints, ids: pa.Array, work: LineWork
) -> Movements:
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
    reported = _reported_in(frame, moves.month, began, work)
    # Without case reserves a claim shows only once it is paid. Dating it back to its report would
    # make the past diagonals look fuller than the latest one can be.
    reported = moves.month if moves.case is None else reported
    first = np.full(len(ids), NEVER, reported.dtype)
    np.minimum.at(first, claim, reported)
    closed = _closed_in(frame, moves, claim, len(ids))
    return replace(moves, claim=claim, claims=Claims(ids, home.astype(np.int64), first, closed))


def _closed_in(frame: pd.DataFrame, moves: Movements, claim: Ints, count: int) -> Ints | None:
    """When each claim closed: by its `closed_date`, or else, if no case reserve shows it, by its `status`."""
    status = says_closed(frame)
    dated = "closed_date" in frame and (frame["closed_date"] != NO_DATE).any()
    if not dated and (status is None or moves.case is not None):
        return None
    booked, last = frame["transaction_date"].to_numpy(), np.zeros(count, frame["transaction_date"].dtype)
    np.maximum.at(last, claim, booked)
    closed_on = np.full(count, NO_DATE, last.dtype)
    if dated:
        np.maximum.at(closed_on, claim, frame["closed_date"].to_numpy(last.dtype))
    elif status is not None:
        ended = claim[status & (booked == last[claim])]
        closed_on[ended] = last[ended]
    return np.where(closed_on == NO_DATE, NEVER, months(closed_on))
