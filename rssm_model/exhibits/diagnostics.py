"""What shows a change in settlement, in case reserves or in the claims themselves, for a line's total."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.development.links import links_of
from rssm_model.triangles import Experience
from rssm_model.triangles.factors import weighted_factors
from rssm_model.triangles.totals import shown_total
from rssm_model.valuation.counts import count_columns
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis

_FEWEST_RATIOS = 3  # at an age, for their scatter to mean anything


def ratio_triangles(experience: Experience) -> dict[str, Floats]:
    """(O, A) those that the extract allows, of `paid_to_reported`, `closure_rate`, `average_case_reserve`
    for each open claim, and `average_reported` for each reported claim.
    """
    given: dict[str, Floats | None] = {"counts": experience.counts, "closed": experience.closed}
    given.update(experience.uncapped.items())
    total = {
        name: shown_total(cells, experience.present) for name, cells in given.items() if cells is not None
    }
    found = {}
    if {"paid", "reported"} <= total.keys():
        sign = -1 if experience.is_negative else 1
        found["paid_to_reported"] = divide(sign * total["paid"], sign * total["reported"], np.nan)
    if {"counts", "closed"} <= total.keys():
        found["closure_rate"] = divide(total["closed"], total["counts"], np.nan)
        if "paid_to_reported" in found:
            case, still_open = total["reported"] - total["paid"], total["counts"] - total["closed"]
            found["average_case_reserve"] = divide(case, still_open, np.nan)
    if {"reported", "counts"} <= total.keys():
        found["average_reported"] = divide(total["reported"], total["counts"], np.nan)
    return {name: cells for name, cells in found.items() if not np.isnan(cells).all()}


def frequency_and_severity(result: LineResult) -> dict[str, Floats]:
    """(O,) for the line: ultimate claims over premium, and the ultimate for each. Empty without counts."""
    experience = result.experience
    if experience.counts is None:
        return {}
    columns = count_columns(result)
    counts, premium = columns["ultimate_count"].sum(axis=0), experience.premium
    priced = np.nansum(columns["frequency"] * premium, axis=0)
    found = {
        "frequency": divide(priced, np.maximum(premium, 0).sum(axis=0), np.nan),
        "severity": divide(result.selection.ultimate.sum(axis=0), counts, np.nan),
    }
    return {name: values for name, values in found.items() if not np.isnan(values).all()}


@dataclass(frozen=True)
class Residuals:
    """(N,) one for each link ratio."""

    origin_index: Ints
    age_index: Ints
    evaluation: Ints  # the month at whose end the ratio ends
    residual: Floats


def link_residuals(experience: Experience, basis: Basis) -> Residuals:
    """Mack's: each ratio less its age's volume-weighted factor, in standard deviations for its volume."""
    links = links_of(experience, basis)
    before, after = links.before.sum(axis=0), links.after.sum(axis=0)
    after = np.where(before > 0, after, 0.0)
    before = np.maximum(before, 0)
    errors = divide(after - before * weighted_factors(before, after, 1.0), np.sqrt(before))
    count = (before > 0).sum(axis=0)
    sigma = np.sqrt(divide((errors**2).sum(axis=0), count - 1.0))
    noisy = sigma > 1e-9 * np.sqrt(before.sum(axis=0))
    origin, age = np.nonzero((before > 0) & (count >= _FEWEST_RATIOS) & noisy)
    return Residuals(
        origin, age, experience.grid.evaluations[origin, age + 1], errors[origin, age] / sigma[age]
    )
