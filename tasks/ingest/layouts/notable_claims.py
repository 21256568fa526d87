"""Single claims that a reviewer should know by name: very large ones, and old ones that reopened."""

import numpy as np
import pandas as pd

from rssm_model.grid.periods import first_day
from rssm_model.notes import Note
from tasks.ingest.findings import quoted, some
from tasks.ingest.layouts.line_work import LineWork
from tasks.ingest.layouts.movements import Movements

_LEAST_CLAIMS = 30  # among fewer, every claim is large
# As shares of a usual year's losses: a claim or a reopening is named from the first, and is a warning
# from the second.
_LARGE, _REOPENED = (0.2, 0.5), (0.05, 0.2)
_WORTH_A_LOOK = 0.01  # a claim none of whose movements reaches this share is not looked at
_APART = 3  # times the fifth largest claim
_SILENT, _SILENT_WITHOUT_CASE = 12, 36  # months without a movement, before a reopening
_OLD = 24  # months after the accident


def name_notable_claims(moves: Movements, cells: pd.DataFrame, set_apart: bool, work: LineWork) -> None:
    """`set_apart` says that the study already caps large claims or reserves them apart."""
    if moves.claim is None or moves.claims is None or len(moves.claims.ids) < _LEAST_CLAIMS:
        return
    latest = cells[cells["origin"] + cells["age"] - 1 == moves.evaluations[-1]]
    by_origin = latest.groupby("origin")["paid" if moves.case is None else "reported"].sum().abs()
    usual = float(by_origin.median()) * work.calendar.per_year
    amounts = [moves.paid] if moves.case is None else [moves.paid, moves.case]
    least = _WORTH_A_LOOK * usual
    if not usual or all(each.max() < least and each.min() > -least for each in amounts):
        return
    chosen = np.zeros(len(moves.claims.ids), bool)
    chosen[moves.claim[np.any([np.abs(each) >= least for each in amounts], axis=0)]] = True
    rows = np.flatnonzero((chosen & moves.claims.named)[moves.claim])
    steps = pd.DataFrame(
        {
            "claim": moves.claim[rows],
            "accident": moves.accident[rows],
            "month": moves.month[rows],
            "paid": moves.paid[rows],
            "case": 0.0 if moves.case is None else moves.case[rows],
        }
    )
    steps = steps.groupby(["claim", "month"], as_index=False).agg(
        {"accident": "min", "paid": "sum", "case": "sum"}
    )
    steps = steps[(steps[["paid", "case"]].abs() > 0.005).any(axis=1)].eval("moved = paid + case")
    sizes = steps.groupby("claim")["moved"].sum()
    fifth = sizes.abs().nlargest(5).iloc[-1] if len(sizes) >= 5 else 0.0
    large = sizes[sizes.abs() >= max(_LARGE[0] * usual, _APART * fifth)]
    reopened = _reopenings(steps, moves.case is not None)
    reopened = reopened[reopened["moved"].abs() >= _REOPENED[0] * usual]

    def named(claim: int) -> str:
        assert moves.claims is not None
        *path, origin = moves.keys.iloc[moves.claims.triangle_row[claim]]
        return (
            f"{quoted(moves.claims.ids[claim].as_py())} of {' / '.join([*path, work.calendar.label(origin)])}"
        )

    def tell(code: str, found: str, each: dict[str, float], warn_from: float) -> None:
        if each:
            ranked = sorted(each, key=lambda name: (-abs(each[name]), name))
            serious = abs(each[ranked[0]]) >= warn_from * usual and not set_apart
            advice = (
                ""
                if set_apart
                else " To keep such claims out of the patterns, list them under [large_losses]."
            )
            message = f"{found}: {some(ranked)}. A usual year's losses are {usual:,.0f}.{advice}"
            level, at_stake = "warning" if serious else "info", sum(map(abs, each.values()))
            work.findings.notes.append(Note(code, message, level, work.line, at_stake))  # type: ignore[arg-type]

    each = {f"{named(claim)} at {size:,.0f}": size for claim, size in large.items()}
    tell("large_claims", "Single claims stand far above the rest", each, _LARGE[1])
    each = {
        f"{named(claim)}, by {moved:,.0f} since {first_day(month):%B %Y}": moved
        for claim, month, moved in reopened.itertuples()
    }
    tell("reopened_claims", "Old claims reopened", each, _REOPENED[1])


def _reopenings(steps: pd.DataFrame, has_case: bool) -> pd.DataFrame:
    """For each claim that moved again long after it closed, the `month` of that, and what `moved` since."""
    claims = steps.groupby("claim")
    held = claims["case"].cumsum() - steps["case"]
    woke = (
        (claims["month"].diff() >= (_SILENT if has_case else _SILENT_WITHOUT_CASE))
        & (held.abs() < 0.5)
        & (steps["month"] - steps["accident"] >= _OLD)
    )
    since = steps[woke.groupby(steps["claim"]).cummax()]
    return since.groupby("claim").agg({"month": "min", "moved": "sum"})
