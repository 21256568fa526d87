"""What a reviewer should look at first, ranked by the money at stake."""

import numpy as np
import pandas as pd

from rssm_model.review.line_result import LineResult
from rssm_model.review.movement import prior_development
from rssm_model.review.totals import method_totals

COLUMNS = ["kind", "line", "subject", "origin", "amount", "share"]

# A finding is listed once it is this share of the line's reserve, or this change in a loss ratio.
_MOVEMENT = 0.02
_DISAGREEMENT = 0.15
_SHIFT = 0.05
_RECENT_YEARS = 2
_MINOR_STEP = 0.2  # of the largest in its run


def findings(result: LineResult, movement: pd.DataFrame | None) -> list[tuple[object, ...]]:
    """Rows of `COLUMNS`. `amount` is signed, and adverse when positive."""
    experience, selection = result.experience, result.selection
    reserve = abs(float((selection.ultimate - result.latest(experience.bases[0])).sum()))
    found: list[tuple[object, ...]] = []

    def add(kind: str, amount: float, least: float, subject: str = "") -> None:
        if reserve > 0 and abs(amount) > least * reserve:
            found.append((kind, result.line, subject, "", amount, amount / reserve))

    if movement is not None:
        earlier = float(prior_development(movement).sum())
        unforeseen = (
            movement["closing_ultimate"] - movement["opening_ultimate"] - movement["new_exposure"]
        ).sum()
        add("development", earlier, _MOVEMENT)
        add("latest", unforeseen - earlier, _MOVEMENT)
    add("judgement", result.judgement, 1e-9)
    # Losses to date can look plausible where the a priori, fitted to their projection, is not.
    implausible = selection.apriori > result.settings.checks.max_loss_ratio
    resting = np.where(implausible, selection.ultimate - result.latest(result.lead_basis), 0.0).sum(axis=1)
    add("apriori", resting.sum(), _MOVEMENT, " / ".join(experience.segments[int(resting.argmax())]))
    # An expected loss ratio ignores the claims, so its distance from the others says little.
    methods = method_totals(result).query("method != 'expected_loss_ratio'")
    furthest = methods.loc[methods["difference"].abs().idxmax()]
    add("methods", furthest["difference"], _DISAGREEMENT, f"{furthest['method']}/{furthest['basis']}")

    recent = len(experience.origins) - _RECENT_YEARS * experience.calendar.per_year
    moves = shifts(result)
    moves = moves[(moves["origin_index"] >= recent) & (moves["effect"].abs() >= _SHIFT)]
    for move in moves.head(1).itertuples():
        origin = experience.origin_labels[move.origin_index]
        found.append(("shift", result.line, move.node, origin, move.annual_amount, move.effect))
    return found


def shifts(result: LineResult) -> pd.DataFrame:
    """The RSSM's dated changes, largest first by `annual_amount`: their effect on a year's losses.

    The penalty often spreads one change over neighbouring periods, so a run of changes in one
    direction at one node counts as one. Its larger steps run from `origin_index` to `last_index`.
    """
    experience, fit = result.experience, result.fits[result.lead_basis]
    size, per_year = len(experience.origins), experience.calendar.per_year
    dated = fit.changes[fit.changes["origin_index"] >= 0].sort_values(
        ["depth", "node", "term", "origin_index"]
    )
    same = (dated[["depth", "node", "term"]] == dated[["depth", "node", "term"]].shift()).all(axis=1)
    runs_on = same & (dated["origin_index"].diff() == 1) & (np.sign(dated["effect"]).diff() == 0)
    run, step = (~runs_on).cumsum(), dated["effect"].abs()
    larger = step >= _MINOR_STEP * step.groupby(run).transform("max")
    table = (
        dated.assign(growth=1 + dated["effect"], origin_index=dated["origin_index"].where(larger))
        .groupby(run)
        .agg(
            depth=("depth", "first"),
            node=("node", "first"),
            term=("term", "first"),
            origin_index=("origin_index", "min"),
            last_index=("origin_index", "max"),
            growth=("growth", "prod"),
        )
        .astype({"origin_index": int, "last_index": int})
    )
    expected = (fit.apriori[:, :size] * np.clip(experience.premium, 0, None))[:, -per_year:].sum(axis=1)
    under: dict[tuple[int, str], float] = {}
    for path, losses in zip(experience.segments, expected, strict=True):
        for depth in range(len(path) + 1):
            key = (depth, " / ".join(path[:depth]))
            under[key] = under.get(key, 0.0) + losses
    losses_now = np.array(
        [under.get((row.depth, row.node if row.depth else ""), 0.0) for row in table.itertuples()]
    )
    table = table.assign(effect=table["growth"] - 1, annual_amount=losses_now * (1 - 1 / table["growth"]))
    return table.drop(columns="growth").sort_values("annual_amount", key=abs, ascending=False, kind="stable")
