"""Mack's (1993) standard error of the chain ladder."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from rssm_model.arrays import Floats, Ints
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.uncertainty.chain_ladder import links, ratio, volume_weighted


@dataclass(frozen=True)
class Mack:
    """Standard errors are NaN for a triangle that has no age with two link ratios."""

    ultimate: Floats  # (S, O)
    standard_error: Floats  # (S, O)
    total_standard_error: Floats  # (S,)


def mack(triangles: Floats, *, horizon: Ints | None = None, share: Floats | float = 1.0) -> Mack:
    """Project cumulative (S, O, A) triangles, each with its own factors, and with no tail.

    With C the projected amount at an age, V the volume behind that age's factor, and g the product of
    the later factors, each age adds σ² × (Σ C g² + (Σ C g)² / V) to the variance of a sum of origins.

    `horizon` (S, O) is the age index to project to, by default the last. `share` (O,) is the part of
    each origin's ultimate that counts, for an unfinished period.
    """
    size = triangles.shape[-1]
    factors = volume_weighted(triangles)
    sigma2 = sigma_squared(triangles, factors)
    ages = np.arange(size - 1)
    until = size - 1 if horizon is None else horizon[..., None]
    ahead = (ages >= latest_position(triangles)[..., None]) & (ages < until)

    steps = np.where(ahead, factors[:, None, :], 1.0)
    growth = np.concatenate([np.ones((*steps.shape[:2], 1)), steps.cumprod(axis=-1)], axis=-1)
    projected = latest_values(triangles)[..., None] * growth
    onward = ahead * (share * growth[..., -1])[..., None] / growth[..., 1:]

    process = (sigma2[:, None, :] * np.abs(projected[..., :-1]) * onward**2).sum(axis=-1)
    factor_variance = ratio(sigma2, links(triangles)[0].sum(axis=1))
    exposure = projected[..., :-1] * onward
    by_origin = process + (factor_variance[:, None, :] * exposure**2).sum(axis=-1)
    total = process.sum(axis=1) + (factor_variance * exposure.sum(axis=1) ** 2).sum(axis=-1)
    if size == 1:
        by_origin, total = by_origin * np.nan, total * np.nan
    return Mack(share * projected[..., -1], np.sqrt(by_origin), np.sqrt(total))


def sigma_squared(triangles: Floats, factors: Floats) -> Floats:
    """(S, A − 1) from the links that start above zero; an age with fewer than two takes Mack's rule."""
    start, end, _ = links(triangles)
    squares = ratio((end - factors[:, None, :] * start) ** 2, start).sum(axis=1)
    sigma2 = ratio(squares, (start > 0).sum(axis=1) - 1.0, np.nan)
    for age in range(1, sigma2.shape[1]):
        last, before = sigma2[:, age - 1], sigma2[:, max(age - 2, 0)]
        rule = np.fmin(ratio(last**2, before, np.nan), np.fmin(last, before))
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
