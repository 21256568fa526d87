"""Clark's growth curves, fitted to the increments by over-dispersed Poisson likelihood.

The share of ultimate that has emerged x months after the average accident is

    loglogistic: G(x) = 1 / (1 + (θ / x)^ω)        Weibull: G(x) = 1 − exp(−(x / θ)^ω)
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from rssm_model.arrays import Floats, divide
from rssm_model.classical.sharing import shared_out
from rssm_model.classical.square import on_square
from rssm_model.grid.exposure import earned_by
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.totals import in_total, line_total

_FEWEST_AGES = 3
_LARGEST_FALL = 0.05  # of the whole rise; a pattern that falls by more is not one for a growth curve
_BOUNDS = np.log([(0.05, 20), (0.01, 12_000)])  # of ω, and of θ in months


@dataclass(frozen=True)
class Curve:
    growth: str
    omega: float
    theta: float

    def emerged(self, months: Floats) -> Floats:
        """G at each number of months since the average accident."""
        scaled = (months / self.theta) ** self.omega
        return -np.expm1(-scaled) if self.growth == "weibull" else scaled / (1 + scaled)


@on_square
def clark_ldf(given: MethodInput) -> Estimate:
    """Each origin has an ultimate of its own, and all share one curve."""
    return _estimate("clark_ldf", given, None)


@on_square
def clark_cape_cod(given: MethodInput) -> Estimate:
    """All origins share one curve and one loss ratio, at today's rate and cost level."""
    return _estimate("clark_cape_cod", given, given.experience.priced / given.developed.on_level)


def fit_curve(
    increments: Floats, months: Floats, earned: Floats, growth: str, exposure: Floats | None = None
) -> Curve:
    """The likeliest curve for (O, A) increments, NaN where unknown.

    `months` (A,) have passed since the average accident of the share `earned` (A,) of an origin. With
    `exposure` (O,), ultimates are in proportion to it. Their likeliest size is in closed form.
    """
    known = ~np.isnan(increments)
    by_age, by_origin = np.nansum(increments, axis=0), np.nansum(increments, axis=1)
    if (by_age > 0).sum() < _FEWEST_AGES:
        raise CannotFit(f"a curve needs losses that grow at {_FEWEST_AGES} ages or more")
    if -by_age[by_age < 0].sum() > _LARGEST_FALL * by_age[by_age > 0].sum():
        raise CannotFit("the losses fall at some ages, and a growth curve only rises")
    seen = known * 1.0
    if exposure is not None:
        seen, by_origin = (exposure @ seen)[None], by_origin.sum(keepdims=True)
    by_age, by_origin = (np.maximum(sums, 0) / np.maximum(sums, 0).sum() for sums in (by_age, by_origin))

    def misfit(logs: Floats) -> float:
        steps = np.maximum(np.diff(earned * Curve(growth, *np.exp(logs)).emerged(months), prepend=0), 1e-300)
        return float(by_origin @ np.log(np.maximum(seen @ steps, 1e-300)) - by_age @ np.log(steps))

    start = np.log([1.0, np.clip(by_age @ months, 1, 1000)])
    corners = np.vstack([start, start + 0.3 * np.eye(2)])
    options = {"initial_simplex": corners, "xatol": 1e-5, "fatol": 1e-11}
    found = minimize(misfit, start, method="Nelder-Mead", bounds=_BOUNDS, options=options)
    return Curve(growth, *np.exp(found.x).tolist())


def _estimate(method: str, given: MethodInput, exposure: Floats | None) -> Estimate:
    experience, developed, settings = given.experience, given.developed, given.settings.classical
    triangles = experience.losses[developed.basis]
    total, included = line_total(triangles), in_total(triangles)
    increments, whole = np.diff(total, axis=-1, prepend=0.0), None
    if exposure is not None:
        exposure = exposure * included / experience.earned_share
        whole = exposure.sum(axis=0)
        increments[whole <= 0] = np.nan
    last = max(settings.truncate_at or 0, experience.ages[-1])
    months, earned = _since_average_accident(experience, np.append(experience.ages, last))
    curve = fit_curve(increments, months[:-1], earned[:-1], settings.growth, whole)
    emerged = earned * curve.emerged(months)
    so_far, at_oldest = emerged[latest_position(total)], emerged[-2]
    size = divide(latest_values(total), so_far)  # (O,) each origin's losses at the end of the curve
    if whole is not None and exposure is not None:
        fitted = np.outer(whole, np.diff(emerged[:-1], prepend=0))
        ratio = np.nansum(increments) / fitted.sum(where=~np.isnan(increments))
        size, exposure = np.where(whole > 0, ratio * whole, size), exposure * ratio * at_oldest
    ultimate = shared_out(given, size * (at_oldest - so_far), exposure)
    if settings.truncate_at is not None:  # the curve takes the place of the selected tail
        at_last_age = ultimate / developed.ldf[:, -1:]
        shares = divide(np.abs(at_last_age), np.abs(at_last_age).sum(axis=0))
        ultimate = at_last_age + shares * size * experience.earned_share * (emerged[-1] - at_oldest)
    table = pd.DataFrame([{"segment_index": -1, **vars(curve), "emerged_at_oldest_age": at_oldest}])
    return Estimate(method, developed.basis, ultimate, tables={"clark_curves": table})


def _since_average_accident(experience: Experience, ages: Floats) -> tuple[Floats, Floats]:
    """At each age: the months since the average accident so far, and the share of the origin earned."""
    usual = experience.exposure.usual
    earned, middles = earned_by(usual, ages), np.cumsum(usual * (np.arange(len(usual)) + 0.5))
    return ages - divide(middles[np.minimum(ages, len(usual)) - 1], earned), earned
