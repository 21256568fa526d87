"""The textbook volume-weighted factor, on which every pattern here is built."""

import numpy as np

from rssm_model.arrays import Flags, Floats, divide


def steps_of(triangles: Floats) -> tuple[Floats, Floats, Flags]:
    """(..., O, A − 1) each link ratio's start and end, 0 unless both are known, and where both are."""
    before, after = triangles[..., :-1], triangles[..., 1:]
    known = ~np.isnan(before) & ~np.isnan(after)
    return np.where(known, before, 0.0), np.where(known, after, 0.0), known


def weighted_factors(before: Floats, after: Floats, otherwise: float | Floats = np.nan) -> Floats:
    """(..., A − 1) Σ after / Σ before over the origins; `otherwise` where either sum is not positive."""
    total = before.sum(axis=-2)
    # Amounts that cancel leave rounding dust, which is not a volume.
    total = np.where(total > 1e-12 * np.abs(after).sum(axis=-2), total, 0.0)
    factors = divide(after.sum(axis=-2), total)
    return np.where(factors > 1e-9, factors, otherwise)


def volume_weighted(triangles: Floats, otherwise: float | Floats = 1.0) -> Floats:
    """(..., A − 1) the factors of cumulative (..., O, A) triangles, over all origins."""
    return weighted_factors(*steps_of(triangles)[:2], otherwise)


def to_ultimate(factors: Floats) -> Floats:
    """(..., A) the product of the factors from each age on."""
    return np.cumprod(factors[..., ::-1], axis=-1)[..., ::-1]


def factors_to_oldest(triangles: Floats, otherwise: float | Floats = 1.0) -> Floats:
    """(A,) the plain chain ladder's CDFs, without a tail, of all the rows of (..., A) together."""
    return to_ultimate(np.append(volume_weighted(triangles.reshape(-1, triangles.shape[-1]), otherwise), 1.0))
