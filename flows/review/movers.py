"""The claims behind one cell's movement, as the triangle on the page counts them."""

import pandas as pd

from reports_templates.review.shown import Scope
from rssm_model.valuation.line_result import LineResult
from tasks.ingest.layouts.claim_histories import claims_that_moved


def movers(history: pd.DataFrame, line: LineResult, scope: Scope, origin: int, age: int) -> pd.DataFrame:
    """Every claim that moved an origin in the step that ends at the age with this index, largest first.

    `set_apart` marks those that had left the triangle by then. Leaving it is such a claim's last movement.
    """
    experience, apart = scope.part_of(line).experience, _set_apart(line)
    if len(apart):
        history = pd.concat([history, apart[[name for name in history if name in apart]]], ignore_index=True)
    start, until = int(experience.origins[origin]), int(experience.grid.evaluations[origin, age])
    claims = claims_that_moved(
        history,
        origin=start,
        since=until - experience.grid.step if age else start - 1,
        until=until,
        segment=dict(zip(experience.levels, scope.path(experience), strict=False)),
        basis=scope.basis,
        measure=scope.measure,
        most=len(history),
    )
    amounts = ["paid", "reported", "paid_movement", "reported_movement"]
    claims[amounts] *= line.signs.get(scope.measure, 1.0)  # the triangle has recoveries turned positive
    gone = apart["claim_id"][(apart["month"] <= until) & (apart["origin"] == start)] if len(apart) else []
    return claims.assign(set_apart=claims["claim_id"].isin(gone) & (claims["claim_id"] != ""))


def _set_apart(line: LineResult) -> pd.DataFrame:
    """Movements that take the large and catastrophe claims out again, each in the month when it left."""
    if line.claims is None:
        return pd.DataFrame()
    rows, experience = line.claims[line.claims["apart"] != ""], line.experience
    if rows.empty:
        return rows
    levels = {
        level: [experience.segments[at][depth] for at in rows["segment_index"]]
        for depth, level in enumerate(experience.levels)
    }
    return rows.assign(
        **levels, month=rows["month_apart"], paid=-rows["paid"], case=rows["paid"] - rows["reported"]
    )
