"""The payments that a projection expects, in the measures that their variance grows with."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.cash_flows import by_future_period, still_to_come
from rssm_model.triangles import Experience
from schemas.base import Basis

TAIL_YEARS = 5
# An error in today's level of costs counts as this many years of future shocks.
LEVEL_YEARS = 1.0


@dataclass(frozen=True)
class Outlook:
    """Future payments up to some horizon, for each of S segments, or for the whole line as one."""

    expected: Floats  # (S, O)
    volume: Floats  # (S, O) their size whatever their sign, and at least the line's usual movement
    volume_years: Floats  # (S, O) each payment's volume × the whole years until it is due
    shock_exposure: Floats  # (S,) the squares of the volume still to be paid, added up over future years
    share: float  # of the line's whole run-off that falls inside the horizon


def measured_basis(experience: Experience) -> Basis:
    """Ranges are of ultimate less paid; of ultimate less reported on a line that has no paid."""
    return "paid" if "paid" in experience.bases else "reported"


def outlook(
    experience: Experience,
    projection: Floats,
    ultimate: Floats,
    horizon: Ints | None = None,
    *,
    whole_line: bool = False,
) -> Outlook:
    """`horizon` (S, O) is the last age index that counts; without it, everything does, the tail too.

    With `whole_line` the segments are added up first, so that it does not matter how the line is cut.
    """
    basis, grid = measured_basis(experience), experience.grid
    triangles, premium = experience.booked[basis], experience.priced
    expected = still_to_come(triangles, projection, ultimate)
    ages = np.arange(expected.shape[-1])
    future = (ages > experience.position(basis)[..., None]) & experience.present[..., None]
    inside = future if horizon is None else future & (ages <= horizon[..., None])
    counted = expected if horizon is None else expected * (ages <= horizon[..., None])
    steps = np.diff(triangles, prepend=0.0)
    known, steps = ~np.isnan(steps), np.nan_to_num(steps)
    if whole_line:
        expected, counted, steps, ultimate, premium = (
            each.sum(axis=0, keepdims=True) for each in (expected, counted, steps, ultimate, premium)
        )
        known, future, inside = (each.sum(axis=0, keepdims=True) > 0 for each in (known, future, inside))

    usual = _usual_movement(steps, known, ultimate, premium)
    volume = np.maximum(np.abs(counted), usual * inside)
    share = float(divide(volume.sum(), np.maximum(np.abs(expected), usual * future).sum()))
    per_year = grid.steps_per_year
    by_period = by_future_period(volume, TAIL_YEARS * per_year, grid.position)
    volume_years = by_period @ (np.arange(by_period.shape[-1]) // per_year)
    remaining = by_period.sum(axis=1)[:, ::-1].cumsum(axis=1)
    exposure = LEVEL_YEARS * remaining[:, -1] ** 2 + (remaining**2).sum(axis=1) / per_year
    return Outlook(counted.sum(axis=-1), volume.sum(axis=-1), volume_years, exposure, share)


def _usual_movement(steps: Floats, known: np.ndarray, ultimate: Floats, premium: Floats) -> Floats:
    """(S, O, A + 1) each origin's size × the line's absolute movement at each age, for a unit of size.

    Payments and recoveries that cancel, or a pattern that happens to be flat, are still uncertain.
    """
    size = np.abs(ultimate)
    premium = premium * size.any(axis=1, keepdims=True)
    at_line_ratio = premium * divide(size[premium > 0].sum(), premium.sum())
    size = np.where(premium > 0, (size + at_line_ratio) / 2, size)[..., None]
    return size * np.append(divide(np.abs(steps).sum(axis=(0, 1)), (size * known).sum(axis=(0, 1))), 0.0)
