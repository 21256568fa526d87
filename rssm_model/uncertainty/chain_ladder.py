"""The plain volume-weighted chain ladder on which Mack's formula and the bootstrap both rest."""

import numpy as np

from rssm_model.arrays import Flags, Floats


def links(triangles: Floats) -> tuple[Floats, Floats, Flags]:
    """(..., O, A − 1) each link's start and end, 0 unless both are known, and where both are."""
    known = ~np.isnan(triangles[..., :-1] + triangles[..., 1:])
    return np.where(known, triangles[..., :-1], 0.0), np.where(known, triangles[..., 1:], 0.0), known


def ratio(above: Floats, below: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """`above / below` where `below` is positive."""
    return np.where(below > 0, above / np.where(below > 0, below, 1.0), otherwise)


def volume_weighted(triangles: Floats) -> Floats:
    """(..., A − 1) factors over all origins; 1 where the sum at either end is not positive."""
    start, end, _ = links(triangles)
    factors = ratio(end.sum(axis=-2), start.sum(axis=-2), 1.0)
    return np.where(factors > 0, factors, 1.0)


def whole_line(triangles: Floats) -> Floats:
    """(1, O, A) the segments added up.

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
    return np.where(np.isnan(triangles).all(axis=0), np.nan, np.nansum(filled, axis=0))[None]
