"""The over-dispersed Poisson bootstrap of the chain ladder (England and Verrall, 2002)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rssm_model.arrays import Floats, Ints
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.uncertainty.chain_ladder import links, ratio, volume_weighted

# A resampled column that all but vanishes would give a factor without bound; it keeps the original one.
SMALLEST_VOLUME = 0.1


def odp_bootstrap(
    triangle: Floats,
    draws: int,
    rng: np.random.Generator,
    *,
    horizon: Ints | None = None,
    share: Floats | float = 1.0,
) -> Floats | None:
    """(N,) the development still to come on one cumulative (O, A) triangle, summed over its origins.

    Pearson residuals, scaled for the degrees of freedom and centred, are resampled onto the fitted
    increments; each pseudo-triangle is projected with its own factors, and gamma noise is added.
    `horizon` and `share` are as for `mack`. None when the triangle has no more cells than parameters.
    """
    size = len(triangle)
    factors, at = volume_weighted(triangle), latest_position(triangle)
    pattern = np.concatenate([[1.0], factors.cumprod()])
    fitted = np.outer(latest_values(triangle) / pattern[at], pattern)
    expected = np.diff(fitted, prepend=0.0) * (np.arange(size) <= at[:, None])
    actual = np.diff(triangle, prepend=0.0)
    used = ~np.isnan(actual) & (np.abs(expected) > 1e-9 * np.abs(fitted))
    freedom = used.sum() - (used.any(axis=0).sum() + used.any(axis=1).sum() - 1)
    if not used.any() or freedom <= 0:
        return None
    residuals = (actual - expected)[used] / np.sqrt(np.abs(expected[used]))
    scale = (residuals**2).sum() / freedom
    pool = (residuals - residuals.mean()) * np.sqrt(used.sum() / freedom)
    # Each cell reads its own stretch of one long resample, which is far quicker than resampling for each.
    stretches = sliding_window_view(rng.choice(pool, 32 * (size**2 + draws)), draws)
    starts = rng.choice(len(stretches), (size, size), replace=False)

    linked = links(triangle)[2]
    until = np.full(size, size - 1) if horizon is None else horizon
    weight = np.broadcast_to(share, size)
    amounts = np.zeros((size, draws))
    net, gross = np.zeros((2, draws))
    for age in range(size):
        rows = np.flatnonzero(expected[:, age])
        mean = expected[rows, age, None]
        increments = stretches[starts[rows, age]]
        increments *= np.sqrt(np.abs(mean))
        increments += mean
        if age:
            behind, ahead = linked[:, age - 1], (at < age) & (age <= until)
            volume = behind @ amounts
            usable = volume > SMALLEST_VOLUME * abs(fitted[behind, age - 1].sum())
            growth = ratio(behind[rows] @ increments, volume * usable, factors[age - 1] - 1)
            future = amounts[ahead] * growth
            amounts[ahead] += future
            net += weight[ahead] @ future
            gross += weight[ahead] @ np.abs(future)
        amounts[rows] += increments
    unearned = (1 - weight) @ latest_values(triangle)
    rises, falls = np.maximum(gross + net, 0) / 2, np.maximum(gross - net, 0) / 2
    if scale > 0:
        # Gammas of one scale add up to a gamma, so one draw serves for all of the future cells.
        rises, falls = rng.gamma(rises / scale, scale), rng.gamma(falls / scale, scale)
    return rises - falls - unearned
