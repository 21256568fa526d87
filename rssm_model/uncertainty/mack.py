"""Mack's (1993) standard error of the chain ladder."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import weighted_factors
from rssm_model.uncertainty.chain_ladder import links


@dataclass(frozen=True)
class Mack:
    """Standard errors are NaN for a triangle that has no age with two link ratios."""

    ultimate: Floats  # (S, O)
    standard_error: Floats  # (S, O)
    total_standard_error: Floats  # (S,)


def mack(
    triangles: Floats,
    *,
    horizon: Ints | None = None,
    share: Floats | float = 1.0,
    tail: Floats | float = 1.0,
    used: Flags | bool = True,
) -> Mack:
    """Project cumulative triangles, each with its own volume-weighted factors.

    With C the projected amount at an age, V the volume behind that age's factor, and g the product of
    the later factors, each age adds σ² × (Σ C g² + (Σ C g)² / V) to the variance of a sum of origins.

    Parameters
    ----------
    triangles : (S, O, A), NaN where unknown.
    horizon : (S, O) the age index to project to; by default to ultimate.
    share : (O,) or (S, O) the part of each origin's ultimate that counts, for an unfinished period.
    tail : (S,) the factor from the last age to ultimate. It is one more step, with an error of its own.
    used : (O, A − 1) the link ratios to rest on; by default all.

    Examples
    --------
    >>> paid = np.array([[[10, 15, 16], [12, 20, np.nan], [11, np.nan, np.nan]]])
    >>> mack(paid).ultimate.round(1).tolist()
    [[16.0, 21.3, 18.7]]
    """
    start, end, _ = links(triangles, used)
    factors = weighted_factors(start, end, 1.0)
    sigma2 = sigma_squared(triangles, factors, used)
    factor_variance = divide(sigma2, start.sum(axis=1))
    tails = np.broadcast_to(tail, len(triangles))
    of_tail = np.array(
        [_tail_variances(*each) for each in zip(tails, factors, sigma2, factor_variance, strict=True)]
    )
    factors, sigma2, factor_variance = (
        np.c_[factors, tails],
        np.c_[sigma2, of_tail[:, 0]],
        np.c_[factor_variance, of_tail[:, 1]],
    )
    ages = np.arange(triangles.shape[-1])
    ahead = ages >= latest_position(triangles)[..., None]
    if horizon is not None:
        ahead &= ages < horizon[..., None]

    steps = np.where(ahead, factors[:, None, :], 1.0)
    growth = np.concatenate([np.ones((*steps.shape[:2], 1)), steps.cumprod(axis=-1)], axis=-1)
    projected = latest_values(triangles)[..., None] * growth
    onward = ahead * (share * growth[..., -1])[..., None] / growth[..., 1:]

    process = (sigma2[:, None, :] * np.abs(projected[..., :-1]) * onward**2).sum(axis=-1)
    exposure = projected[..., :-1] * onward
    by_origin = process + (factor_variance[:, None, :] * exposure**2).sum(axis=-1)
    total = process.sum(axis=1) + (factor_variance * exposure.sum(axis=1) ** 2).sum(axis=-1)
    if len(ages) == 1:
        by_origin, total = by_origin * np.nan, total * np.nan
    return Mack(share * projected[..., -1], np.sqrt(by_origin), np.sqrt(total))


def _tail_variances(tail: float, factors: Floats, sigma2: Floats, factor_variance: Floats) -> Floats:
    """The tail's σ² and the variance of its factor: those of an age whose factor is as large (Mack, 1999).

    The logarithms of factor − 1 and of the two variances are each taken as a straight line in age. Where
    the factors do not fall with age, the tail has the last age's variances.
    """
    if tail == 1 or not len(factors):
        return np.zeros(2)

    def line(values: Floats) -> Floats:
        ages = np.flatnonzero(values > 0)
        return np.polyfit(ages, np.log(values[ages]), 1) if len(ages) > 1 else np.full(2, np.nan)

    slope, intercept = line(factors - 1)
    last = np.array([sigma2[-1], factor_variance[-1]])
    if not slope < 0:
        return last
    age = np.clip((np.log(abs(tail - 1)) - intercept) / slope, 0, 2 * len(factors))
    found = np.exp([np.polyval(line(values), age) for values in (sigma2, factor_variance)])
    return np.where(np.isnan(found), last, found)


def sigma_squared(triangles: Floats, factors: Floats, used: Flags | bool = True) -> Floats:
    """(S, A − 1) from the links that start above zero; an age with fewer than two takes Mack's rule."""
    start, end, _ = links(triangles, used)
    squares = divide((end - factors[:, None, :] * start) ** 2, start).sum(axis=1)
    sigma2 = divide(squares, (start > 0).sum(axis=1) - 1.0, np.nan)
    for age in range(1, sigma2.shape[1]):
        last, before = sigma2[:, age - 1], sigma2[:, max(age - 2, 0)]
        rule = np.fmin(divide(last**2, before, np.nan), np.fmin(last, before))
        sigma2[:, age] = np.where(np.isnan(sigma2[:, age]), rule, sigma2[:, age])
    for age in reversed(range(sigma2.shape[1] - 1)):
        sigma2[:, age] = np.where(np.isnan(sigma2[:, age]), sigma2[:, age + 1], sigma2[:, age])
    return sigma2


def mack_quantiles(mean: float, standard_error: float, levels: Floats) -> Floats:
    """Of the lognormal with these moments; of the normal when the mean is not positive."""
    if mean <= 0:
        return mean + standard_error * ndtri(levels)
    sigma = np.sqrt(np.log1p((standard_error / mean) ** 2))
    return mean * np.exp(sigma * ndtri(levels) - sigma**2 / 2)


def mack_percentile(mean: float, standard_error: float, outcome: float) -> float:
    """Where `outcome` falls in the distribution of `mack_quantiles`."""
    if standard_error == 0:
        return float(np.sign(outcome - mean) + 1) / 2
    if mean <= 0 or np.isnan(standard_error):
        return float(ndtr((outcome - mean) / standard_error))
    if outcome <= 0:
        return 0.0
    sigma = np.sqrt(np.log1p((standard_error / mean) ** 2))
    return float(ndtr(np.log(outcome / mean) / sigma + sigma / 2))
