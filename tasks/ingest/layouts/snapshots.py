"""The `snapshots` layout: loss runs that give each claim's paid and case to date."""

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.arrays import Floats
from rssm_model.grid.periods import last_day
from schemas.contracts import NO_DATE
from tasks.ingest.findings import Findings, counted, quoted, some
from tasks.ingest.layouts.claim_ids import number_claims, same_claims
from tasks.ingest.layouts.duplicates import one_row_each
from tasks.ingest.layouts.evaluations import judge_first_months, mention_mid_month
from tasks.ingest.layouts.line_work import LineWork, months, number_groups
from tasks.ingest.layouts.movements import NEVER, Claims, Movements
from tasks.ingest.layouts.origins import ORIGIN_DATE, with_origin_dates
from tasks.ingest.layouts.reach import record_evaluations
from tasks.ingest.layouts.transactions import labels_of, says_closed, triangle_rows, without_future_origins
from tasks.ingest.values import exact

_FEW_OPEN = 3  # a line that leaves the loss runs with more open claims than this is late, not closed


def with_case(frame: pd.DataFrame) -> pd.DataFrame:
    """A loss run may give reported in place of case."""
    if "reported" in frame and "case" not in frame:
        case = exact.added(frame["reported"].to_numpy(), -frame["paid"].fillna(0.0).to_numpy())
        frame = frame.assign(case=case)
    return frame.drop(columns="reported", errors="ignore")


def snapshot_movements(frame: pd.DataFrame, work: LineWork) -> Movements | None:
    """Each snapshot as a movement that the claim's next one reverses."""
    frame = work.up_to_valuation(frame, "evaluation_date")
    if frame.empty:
        return None
    numbers, ids = same_claims(frame, work)
    frame = frame.drop(columns="claim_id").assign(_claim=numbers)
    frame = without_future_origins(with_origin_dates(frame, "evaluation_date", ids, work), work)
    if frame.empty:
        return None
    last_run = int(months(frame["evaluation_date"].max()))
    work.reaches(last_day(last_run).toordinal())
    judge_first_months(frame["evaluation_date"].to_numpy(), work)
    mention_mid_month(frame, "evaluation_date", work)
    frame = work.blanks_as_zero(frame, ("paid", "case"))
    frame["_part"] = number_groups(frame["_claim"], *work.parts(frame))[0]
    frame = one_row_each(frame, ["_part", "evaluation_date"], "a claim's evaluation", work)
    frame = frame.iloc[np.lexsort((frame["evaluation_date"], frame["_part"]))]

    part, month = frame["_part"].to_numpy(), months(frame["evaluation_date"])
    opening = _still_open(frame)
    left_open = (month == last_run) & (True if opening is None else opening != 0)
    runs = np.unique(month).astype(np.int64)
    if frame.loc[left_open, "_claim"].nunique() > _FEW_OPEN:
        record_evaluations(frame, month, work)
    else:
        runs = np.union1d(runs, [work.month])
    is_last = np.append(part[1:] != part[:-1], True)
    latest = frame[is_last]
    work.rows_used = len(work.set_aside(frame, ~is_last, "earlier evaluations"))
    keys, home, began = triangle_rows(latest, work)
    _flag_changes(frame, latest, ids, work)

    if (early := frame["evaluation_date"] < frame["accident_date"]).any():
        where = work.rows.where(frame[early], "evaluation_date")
        work.findings.warn(
            "before_accident", f"{where}: evaluated before the accident; counted from the accident."
        )
    next_run = runs[np.minimum(np.searchsorted(runs, month) + 1, len(runs) - 1)]
    until = np.where(is_last, next_run, np.roll(month, -1))
    ends = ~is_last | (month < runs[-1])
    _flag_absences(frame[is_last & ends], frame[until > next_run], ids, work)

    row = np.concatenate([np.arange(len(frame)), np.flatnonzero(ends)])  # each movement's snapshot
    sign = np.where(np.arange(len(row)) < len(frame), 1.0, -1.0)
    accident = months(latest["accident_date"])[part]
    earliest = np.minimum(np.maximum(accident, began[part]), runs[-1])
    when = np.maximum(np.concatenate([month, until[ends]]), earliest[row])
    claim_of_part, example = number_groups(latest["_claim"], home)
    claim = claim_of_part[part[row]]
    # Paid stays when a claim drops off the loss runs.
    paid = np.where((sign < 0) & is_last[row], 0.0, sign * frame["paid"].to_numpy()[row])
    case = sign * frame["case"].to_numpy()[row] if "case" in frame else None
    first = np.full(len(example), NEVER, np.int64)
    np.minimum.at(first, claim, when)
    claims = Claims(ids.take(latest["_claim"].to_numpy()[example]), home[example], first)
    return Movements(
        keys, runs, claims.triangle_row[claim], when, paid, case, accident[row], claim, claims,
        None if opening is None else sign * opening[row], **labels_of(frame, row),
    )  # fmt: skip


def _still_open(frame: pd.DataFrame) -> Floats | None:
    """Something other than 0 for each snapshot of an open claim: by status, closing date or case reserve."""
    if (closed := says_closed(frame)) is not None:
        return (~closed).astype(float)
    if "closed_date" in frame and (dated := frame["closed_date"] != NO_DATE).any():
        return (~dated | (frame["closed_date"] > frame["evaluation_date"])).to_numpy(float)
    return frame["case"].to_numpy() if "case" in frame else None


def _named(rows: pd.DataFrame, ids: pa.Array) -> str:
    names = sorted(ids.take(rows["_claim"].unique()).to_pylist())
    return f"{counted(len(names), 'claim')} ({some(map(quoted, names), len(names))})"


def _flag_changes(frame: pd.DataFrame, latest: pd.DataFrame, ids: pa.Array, work: LineWork) -> None:
    part = frame["_part"].to_numpy()
    origin = work.calendar.origin_of(months(frame[ORIGIN_DATE[work.calendar.origin_basis]]))
    for what, place in (("segment", work.segments(frame)[0]), ("origin", origin)):
        final = place[frame.index.get_indexer(latest.index)]
        if (moved := place != final[part]).any():
            work.findings.warn(
                f"claim_moved_{what}",
                f"{_named(frame[moved], ids)} moved to another {what} between loss runs. The whole history "
                f"of each is shown in its latest {what}.",
            )


def _flag_absences(gone: pd.DataFrame, skipped: pd.DataFrame, ids: pa.Array, work: LineWork) -> None:
    if len(gone):
        case = exact.total(gone["case"].to_numpy()) if "case" in gone else 0.0
        work.findings.warn(
            "claim_dropped_off",
            f"{_named(gone, ids)} dropped off later loss runs. Each is taken as closed: its paid is kept "
            f"({exact.total(gone['paid'].to_numpy()):,.2f} in all) and its case reserve released "
            f"({case:,.2f}).",
        )
        if case:
            work.record("case reserves of claims that dropped off", 0, {"paid": 0.0, "reported": case})
    if len(skipped):
        work.findings.warn(
            "claim_skipped_run",
            f"{_named(skipped, ids)} missed a loss run and came back. The last amounts are "
            "carried over the gap.",
        )


def flag_moves_between_lines(frame: pd.DataFrame, valuation_day: int, findings: Findings) -> None:
    """No line looks at another, so a claim that changes line is in both. The user must hear of it."""
    if len(frame["line"].cat.categories) < 2:
        return
    frame = frame[frame["evaluation_date"] <= valuation_day]
    numbers, ids = number_claims(frame["claim_id"])
    stays = frame.assign(_claim=numbers).groupby(["_claim", "accident_date", "line"], observed=True)
    spans = stays["evaluation_date"].agg(["min", "max"]).groupby(["_claim", "accident_date"])
    moved = spans["min"].max() > spans["max"].min()
    if moved.any():
        findings.warn(
            "claim_moved_line",
            f"{_named(moved[moved].reset_index(), ids)} left one line and appeared in another. The paid of "
            "each is counted in both lines; give its earlier rows the new line to count it once.",
        )
