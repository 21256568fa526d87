"""The `snapshots` layout: loss runs that give each claim's paid and case to date."""

import numpy as np
import pandas as pd
import pyarrow as pa

from rssm_model.arrays import Ints
from rssm_model.grid.periods import last_day
from tasks.ingest.findings import Findings, counted, quoted, some
from tasks.ingest.layouts.claim_ids import number_claims
from tasks.ingest.layouts.duplicates import one_row_each
from tasks.ingest.layouts.evaluations import mention_mid_month, on_lattice
from tasks.ingest.layouts.line_work import LineWork, months, number_groups
from tasks.ingest.layouts.movements import Claims, Movements
from tasks.ingest.layouts.transactions import triangle_rows, without_future_accidents
from tasks.ingest.values import exact


def with_case(frame: pd.DataFrame) -> pd.DataFrame:
    """A loss run may give reported in place of case."""
    if "reported" not in frame:
        return frame
    case = exact.added(frame["reported"].to_numpy(), -frame["paid"].fillna(0.0).to_numpy())
    return frame.drop(columns="reported").assign(case=case)


def snapshot_movements(frame: pd.DataFrame, work: LineWork) -> tuple[Movements, Ints] | None:
    """Each snapshot as a movement that the claim's next one reverses; and the months of the loss runs."""
    frame = without_future_accidents(work.up_to_valuation(frame, "evaluation_date"), work)
    if frame.empty:
        return None
    work.reaches(last_day(int(months(frame["evaluation_date"].max()))).toordinal())
    mention_mid_month(frame, "evaluation_date", work)
    numbers, ids = number_claims(frame["claim_id"])
    frame = work.blanks_as_zero(frame, ("paid", "case")).drop(columns="claim_id").assign(_claim=numbers)
    frame["_part"] = number_groups(numbers, *(frame[name] for name in work.rows.layout.parts))[0]
    frame = one_row_each(frame, ["_part", "evaluation_date"], "a claim's evaluation", work)
    frame = frame.iloc[np.lexsort((frame["evaluation_date"], frame["_part"]))]

    part, month = frame["_part"].to_numpy(), months(frame["evaluation_date"])
    runs = np.union1d(month, [work.month])
    on_lattice(runs, len(set(work.calendar.origin_of(months(frame["accident_date"].unique())))), work)
    is_last = np.append(part[1:] != part[:-1], True)
    latest = frame[is_last]
    work.rows_used = len(work.set_aside(frame, ~is_last, "earlier evaluations"))
    keys, home = triangle_rows(latest, work)
    _flag_changes(frame, latest, ids, work)

    if (early := frame["evaluation_date"] < frame["accident_date"]).any():
        where = work.rows.where(frame[early], "evaluation_date")
        work.findings.warn(
            "before_accident", f"{where}: evaluated before the accident; counted from the accident."
        )
    next_run = runs[np.minimum(np.searchsorted(runs, month) + 1, len(runs) - 1)]
    until = np.where(is_last, next_run, np.roll(month, -1))
    ends = ~is_last | (month < work.month)
    _flag_absences(frame[is_last & ends], frame[until > next_run], ids, work)

    def with_reversals(values: np.ndarray, reversed_values: np.ndarray) -> np.ndarray:
        return np.concatenate([values, reversed_values[ends]])

    accident = months(latest["accident_date"])[part]
    when = with_reversals(np.maximum(month, accident), np.maximum(until, accident))
    paid = frame["paid"].to_numpy()
    case = with_reversals(frame["case"].to_numpy(), -frame["case"].to_numpy()) if "case" in frame else None
    claim_of_part, example = number_groups(latest["_claim"], home)
    claim = claim_of_part[with_reversals(part, part)]
    first = np.full(len(example), work.month)
    np.minimum.at(first, claim, when)
    claims = Claims(ids.take(latest["_claim"].to_numpy()[example]), home[example], first)
    paid = with_reversals(paid, np.where(is_last, 0.0, -paid))
    return Movements(keys, claims.triangle_row[claim], when, paid, case, claim, claims), runs


def _named(rows: pd.DataFrame, ids: pa.Array) -> str:
    names = sorted(ids.take(rows["_claim"].unique()).to_pylist())
    return f"{counted(len(names), 'claim')} ({some(map(quoted, names), len(names))})"


def _flag_changes(frame: pd.DataFrame, latest: pd.DataFrame, ids: pa.Array, work: LineWork) -> None:
    part = frame["_part"].to_numpy()
    origin = work.calendar.origin_of(months(frame["accident_date"]))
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
