"""The payments that a projection expects, in the measures that their variance grows with."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.cash_flows import by_future_period, still_to_come
from rssm_model.development.links import divide
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position
from schemas.base import Basis

TAIL_YEARS = 5
# An error in today's level of costs counts as this many years of future shocks.
LEVEL_YEARS = 1.0


@dataclass(frozen=True)
class Outlook:
    """Each segment's future payments up to some horizon."""

    expected: Floats  # (S, O)
    volume: Floats  # (S, O) their size whatever their sign, and at least the line's usual movement
    volume_years: Floats  # (S, O) each payment's volume × the whole years until it is due
    shock_exposure: Floats  # (S,) the squares of the volume still to be paid, added up over future years
    share: float  # of the line's whole run-off that falls inside the horizon


def measured_basis(experience: Experience) -> Basis:
    """Ranges are of ultimate less paid; of ultimate less reported on a line that has no paid."""
    return "paid" if "paid" in experience.bases else "reported"


def outlook(
    experience: Experience, projection: Floats, ultimate: Floats, horizon: Ints | None = None
) -> Outlook:
    """`horizon` (S, O) is the last age index that counts; without it, everything does, the tail too."""
    triangles = experience.booked[measured_basis(experience)]
    expected = still_to_come(triangles, projection, ultimate)
    volume = np.abs(expected)
    usual = _usual_movement(experience, triangles, ultimate)
    volume[..., :-1] = np.maximum(usual, volume[..., :-1])
    whole = volume.sum()
    if horizon is not None:
        inside = np.arange(volume.shape[-1]) <= horizon[..., None]
        expected, volume = expected * inside, volume * inside

    per_year = experience.calendar.per_year
    by_period = by_future_period(volume, TAIL_YEARS * per_year)
    volume_years = by_period @ (np.arange(by_period.shape[-1]) // per_year)
    remaining = by_period.sum(axis=1)[:, ::-1].cumsum(axis=1)
    exposure = LEVEL_YEARS * remaining[:, -1] ** 2 + (remaining**2).sum(axis=1) / per_year
    share = float(divide(volume.sum(), whole))
    return Outlook(expected.sum(axis=-1), volume.sum(axis=-1), volume_years, exposure, share)


def _usual_movement(experience: Experience, triangles: Floats, ultimate: Floats) -> Floats:
    """(S, O, A) each origin's size × the line's absolute movement at each future age, for a unit of size.

    Payments and recoveries that cancel, or a pattern that happens to be flat, are still uncertain.
    """
    size = np.abs(ultimate)
    premium = np.maximum(experience.premium, 0) * size.any(axis=1, keepdims=True)
    at_line_ratio = premium * divide(size[premium > 0].sum(), premium.sum())
    size = np.where(premium > 0, (size + at_line_ratio) / 2, size)[..., None]
    moved = np.abs(np.diff(triangles, prepend=0.0))
    rate = divide(np.nansum(moved, axis=(0, 1)), (size * ~np.isnan(moved)).sum(axis=(0, 1)))
    return size * rate * (np.arange(len(rate)) > latest_position(triangles)[..., None])
