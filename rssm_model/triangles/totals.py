"""A line's triangle, as the sum of its segments'."""

import numpy as np

from rssm_model.arrays import Flags, Floats
from rssm_model.triangles.factors import volume_weighted


def line_total(triangles: Floats) -> Floats:
    """(O, A) the cumulative (S, O, A) added up.

    Where one segment lacks a cell that another has, it is filled from the segment's nearest known cell
    with the line's factors, so that the gap does not pass for development.
    """
    size = triangles.shape[-1]
    factors = volume_weighted(triangles.reshape(-1, size))
    filled = triangles.copy()
    for age in range(1, size):
        np.copyto(filled[..., age], filled[..., age - 1] * factors[age - 1], where=np.isnan(filled[..., age]))
    for age in reversed(range(size - 1)):
        np.copyto(filled[..., age], filled[..., age + 1] / factors[age], where=np.isnan(filled[..., age]))
    return np.where(np.isnan(triangles).all(axis=0), np.nan, np.nansum(filled, axis=0))


def in_total(triangles: Floats) -> Flags:
    """(S, O) the rows that `line_total` holds: those with a known cell."""
    return np.any(~np.isnan(triangles), axis=-1)


def shown_total(triangles: Floats, present: Flags) -> Floats:
    """(O, A) `line_total` for a page, which shows no filled cell as booked."""
    lacking = (np.isnan(triangles) & present[..., None]).any(axis=0) | ~np.any(present[..., None], axis=0)
    return np.where(lacking, np.nan, line_total(triangles))
