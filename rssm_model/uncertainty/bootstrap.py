"""The over-dispersed Poisson bootstrap of the chain ladder (England and Verrall, 2002)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import weighted_factors
from rssm_model.uncertainty.chain_ladder import links

# A resampled column that all but vanishes would give a factor without bound; it keeps the original one.
SMALLEST_VOLUME = 0.1


def odp_bootstrap(
    triangle: Floats,
    draws: int,
    rng: np.random.Generator,
    *,
    horizon: Ints | None = None,
    share: Floats | float = 1.0,
    selected: Floats | None = None,
    used: Flags | bool = True,
) -> Floats | None:
    """(N,) the development still to come on one cumulative triangle, summed over its origins.

    Pearson residuals, scaled for the degrees of freedom and centred, are resampled onto the fitted
    increments. Each pseudo-triangle is projected with its own factors, and gamma noise is added.
    None when the triangle has no more cells than parameters.

    Parameters
    ----------
    triangle : (O, A), NaN where unknown.
    draws, rng : how many to draw, and from what.
    horizon, share, used : as for `mack`, for one triangle.
    selected : (O, A + 1) each origin's cumulative path on selected factors, its ultimate last. Each of those
        factors then moves in proportion to the pseudo-triangle's. By default they are the volume-weighted.

    Examples
    --------
    >>> paid = np.array([[10, 15, 16], [20, 30, np.nan], [10, np.nan, np.nan]])
    >>> float(odp_bootstrap(paid, 100, np.random.default_rng(0)).mean().round(6))
    8.0
    """
    origins, size = triangle.shape
    start, end, linked = links(triangle, used)
    factors, at, latest = (
        weighted_factors(start, end, 1.0),
        latest_position(triangle),
        latest_values(triangle),
    )
    pattern = np.concatenate([[1.0], factors.cumprod()])
    fitted = np.outer(latest / pattern[at], pattern)
    expected = np.diff(fitted, prepend=0.0) * (np.arange(size) <= at[:, None])
    actual = np.diff(triangle, prepend=0.0)
    informs = np.c_[~np.isnan(actual[:, 0]), linked] & (np.abs(expected) > 1e-9 * np.abs(fitted))
    freedom = informs.sum() - (informs.any(axis=0).sum() + informs.any(axis=1).sum() - 1)
    if not informs.any() or freedom <= 0:
        return None
    residuals = _residuals(triangle, factors, linked, expected, actual)[informs]
    scale = (residuals**2).sum() / freedom
    pool = (residuals - residuals.mean()) * np.sqrt(informs.sum() / freedom)
    # Each cell reads its own stretch of one long resample, which is far quicker than resampling for each.
    stretches = sliding_window_view(rng.choice(pool, 32 * (triangle.size + draws)), draws)
    starts = rng.choice(len(stretches), triangle.shape, replace=False)

    path = np.c_[fitted, fitted[:, -1]] if selected is None else selected
    until = np.full(origins, size) if horizon is None else horizon
    weight = np.broadcast_to(share, origins)
    amounts = np.zeros((origins, draws))
    net, gross = np.zeros((2, draws))
    for age in range(size + 1):
        moved: Floats | float = 1.0  # the pseudo-triangle's factor into this age, over the triangle's own
        if age < size:
            rows = np.flatnonzero(expected[:, age])
            mean = expected[rows, age, None]
            increments = stretches[starts[rows, age]]
            increments *= np.sqrt(np.abs(mean))
            increments += mean
        if 0 < age < size:
            behind = linked[:, age - 1]
            volume = behind @ amounts
            usable = volume > SMALLEST_VOLUME * abs(fitted[behind, age - 1].sum())
            moved = (1 + divide(behind[rows] @ increments, volume * usable, factors[age - 1] - 1)) / factors[
                age - 1
            ]
        if age and (ahead := (at < age) & (age <= until)).any():
            before, after = path[ahead, age - 1, None], path[ahead, age, None]
            # An origin with nothing yet has no factor, so what is expected of it is added as an amount.
            future = amounts[ahead] * (divide(after * np.sign(before), np.abs(before), 1.0) * moved - 1)
            future += after * (before == 0)
            amounts[ahead] += future
            net += weight[ahead] @ future
            gross += weight[ahead] @ np.abs(future)
        if age < size:
            amounts[rows] += increments
    unearned = (1 - weight) @ latest
    rises, falls = np.maximum(gross + net, 0) / 2, np.maximum(gross - net, 0) / 2
    if scale > 0:
        # Gammas of one scale add up to a gamma, so one draw serves for all of the future cells.
        rises, falls = rng.gamma(rises / scale, scale), rng.gamma(falls / scale, scale)
    return rises - falls - unearned


def _residuals(triangle: Floats, factors: Floats, linked: Flags, expected: Floats, actual: Floats) -> Floats:
    """(O, A) Pearson's. A link that is left out is put at its factor, so that it spoils no other cell's."""
    left_out = links(triangle)[2] & ~linked
    if left_out.any():
        triangle = triangle.copy()
        for age in np.flatnonzero(left_out.any(axis=0))[::-1]:
            rows = left_out[:, age] & (triangle[:, age] != 0)
            triangle[rows, : age + 1] *= (triangle[rows, age + 1] / factors[age] / triangle[rows, age])[
                :, None
            ]
        actual = np.diff(triangle, prepend=0.0)
    return divide(actual - expected, np.sqrt(np.abs(expected)))
