"""The steps that were found, as findings: since when, by how much, the money at stake, and the evidence."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.parts.claims import CATASTROPHE
from rssm_model.pricing.experience.cells import Cells
from rssm_model.pricing.experience.model import Component, Model
from rssm_model.pricing.experience.steps import Step

COLUMNS = ["by", "level", "since", "cause", "change", "at_stake"]
_LARGEST_CLAIMS = 5


def findings(model: Model, losses: Floats) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The `findings`, `finding_periods` and `finding_claims` of a `LineAnalysis`.

    `losses` (C,) are those forecast for next year. What is at stake is the part of them that the step made.
    """
    cells = model.cells

    def at_stake(step: Step) -> float:
        return float(losses[step.within(cells)].sum() * -np.expm1(-step.size))

    found = [(step, component) for component in model.components for step in component.steps]
    found.sort(key=lambda pair: -abs(at_stake(pair[0])))
    rows, periods, claims = [], [], []
    for number, (step, component) in enumerate(found):
        factor, since = cells.factors[step.factor], cells.calendar.label(cells.periods[step.start])
        rows.append(
            (factor.name, factor.labels[step.level], since, step.cause, np.expm1(step.size), at_stake(step))
        )
        periods.append(_periods(cells, component, step).assign(finding=number))
        if "claim_id" in cells.claims:
            claims.append(_largest_claims(cells, step).assign(finding=number))
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"change": float, "at_stake": float})
    return table, *(
        pd.concat(each, ignore_index=True) if each else pd.DataFrame() for each in (periods, claims)
    )


def _periods(cells: Cells, component: Component, step: Step) -> pd.DataFrame:
    """The level against the rest of the line, as a multiple of where it stood before the step."""
    within, after = step.within(cells), np.arange(len(cells.periods)) >= step.start
    expected = component.evidence.base * component.fitted.constant(cells) * component.stepped(cells)
    expected = expected / step.applied(cells, step.credible)
    actual = component.evidence.actual * (expected > 0)
    course = divide(actual[~within].sum(axis=0), expected[~within].sum(axis=0))
    own, usual = np.maximum(actual[within].sum(axis=0), 0), expected[within].sum(axis=0) * course
    usual = usual * divide(own[~after].sum(), usual[~after].sum(), 1.0)
    return pd.DataFrame(
        {
            "period": [cells.calendar.label(period) for period in cells.periods],
            "observed": divide(own, usual, np.nan),
            "fitted": np.exp(step.size * after),
        }
    )


def _largest_claims(cells: Cells, step: Step) -> pd.DataFrame:
    claims = cells.claims
    own = step.within(cells)[claims["combination"]] & (claims["period"] >= step.start)
    own &= (claims["count"] > 0) & (claims["apart"] != CATASTROPHE)
    largest = claims[own].nlargest(_LARGEST_CLAIMS, "amount")
    return largest[["claim_id", "accident_month", "amount"]].astype({"claim_id": "str"})
