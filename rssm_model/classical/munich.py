"""Quarg and Mack's Munich chain ladder: each basis develops faster where it lags the other.

With C one basis and D the other, f the volume-weighted factor and q = ΣD / ΣC at each age,

    next C = f × C + λ × sigma / rho × (D − q × C)

sigma and rho measure the scatter of the link ratios and of D / C, and λ regresses the one on the other.
"""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.classical.sharing import shared_out, usual_factors
from rssm_model.classical.square import on_square
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import volume_weighted, weighted_factors
from rssm_model.triangles.totals import line_total

_FEWEST_RATIOS = 6


@on_square
def munich_chain_ladder(given: MethodInput) -> Estimate:
    """The Munich chain ladder of the line's total, on the basis of `given`."""
    experience, basis = given.experience, given.developed.basis
    if len(experience.bases) < 2:
        raise CannotFit("it needs both paid and reported losses")
    own = line_total(experience.losses[basis])
    other = line_total(experience.losses["reported" if basis == "paid" else "paid"])
    if ((own[:, :-1] > 0) & (other[:, :-1] > 0) & ~np.isnan(own[:, 1:])).sum() < _FEWEST_RATIOS:
        raise CannotFit(f"it needs {_FEWEST_RATIOS} link ratios that start from positive paid and reported")
    to_come = at_oldest_age(own, other, usual_factors(given)) - latest_values(own)
    return Estimate("munich_chain_ladder", basis, shared_out(given, to_come))


def at_oldest_age(own: Floats, other: Floats, fallback: Floats) -> Floats:
    """(O,) the projection of the (O, A) triangle `own`. `fallback` stands in for a missing factor."""
    pair, position = np.array([own, other]), latest_position(np.array([own, other]))
    steps = np.array([_steps(own, other, fallback), _steps(other, own, fallback)])  # (2, 3, A − 1)
    amounts = np.nan_to_num(pair[..., 0])
    for age in range(1, pair.shape[-1]):
        factor, slope, usual = steps[..., age - 1].T[..., None]
        projected = factor * amounts + slope * (amounts[::-1] - usual * amounts)
        amounts = np.where(age <= position, np.nan_to_num(pair[..., age]), projected)
    return np.where(np.isnan(pair).all(axis=-1).any(axis=0), np.nan, amounts[0])


def _steps(own: Floats, other: Floats, fallback: Floats) -> tuple[Floats, Floats, Floats]:
    """(A − 1,) each of f, λ × sigma / rho and q."""
    start, beside = own[:, :-1], other[:, :-1]
    both = ~np.isnan(start + beside)
    factor = volume_weighted(own, fallback)
    usual = weighted_factors(np.where(both, start, 0.0), np.where(both, beside, 0.0), 1.0)
    surprise, sigma = _residuals(start, own[:, 1:], factor)
    gap, rho = _residuals(start, beside, usual)
    paired = ~np.isnan(surprise + gap)
    response = divide((surprise * gap).sum(where=paired), (gap**2).sum(where=paired))
    # Where the bases have met, rho is nearly 0. A gap cannot grow faster than the losses themselves do.
    return factor, np.clip(response * divide(_extended(sigma), np.nan_to_num(rho)), -factor, factor), usual


def _residuals(start: Floats, end: Floats, ratio: Floats) -> tuple[Floats, Floats]:
    """(O, A − 1) standardized residuals of `end` about `ratio × start`, and each age's scatter."""
    scaled = divide(end - ratio * start, np.sqrt(np.abs(start)) * (start > 0), np.nan)
    scatter = np.sqrt(divide(np.nansum(scaled**2, axis=0), (~np.isnan(scaled)).sum(axis=0) - 1, np.nan))
    scatter[scatter < 1e-9 * np.sqrt(np.nansum(np.abs(start), axis=0))] = 0.0  # rounding is not scatter
    return divide(scaled, scatter, np.nan), scatter


def _extended(sigma: Floats) -> Floats:
    """An age with one link ratio takes its sigma from a line through the logarithms of the others."""
    ages = np.flatnonzero(sigma > 0)
    if len(ages) < 2:
        return np.nan_to_num(sigma)
    line = np.polyval(np.polyfit(ages, np.log(sigma[ages]), 1), np.arange(len(sigma)))
    return np.where(np.isnan(sigma), np.exp(line), sigma)
