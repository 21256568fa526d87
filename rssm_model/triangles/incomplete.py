"""Extracts that do not fill the grid: history that starts late, and evaluations between the study's ages."""

from dataclasses import replace

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.grid.ages import Grid
from rssm_model.grid.interpolation import Delay, filled_gaps, fit_delay
from rssm_model.grid.periods import Calendar
from rssm_model.triangles.experience import Experience, latest_position, latest_values
from rssm_model.triangles.unseen import unseen_amounts
from schemas.base import Basis


def with_late_history(experience: Experience, history_from: int) -> Experience:
    """Cells from before the history are unknown, and what they would have held is estimated."""
    grid = experience.grid
    before = grid.evaluations < min(history_from - 1, grid.valuation)
    late = grid.origins < history_from
    cut = replace(experience, **experience.each_triangle(lambda values: np.where(before, np.nan, values)))
    size = cut.priced if cut.has_premium else cut.present * 1.0
    unseen = {basis: unseen_amounts(triangles, late, size) for basis, triangles in cut.losses.items()}
    if len(unseen) == 2:
        # Where the extract opens with the case reserves as they stood, reported lacks only the payments.
        case = latest_values(cut.booked["reported"]) - latest_values(cut.booked["paid"])
        if case[:, late].sum() >= 0:
            unseen["reported"] = unseen["paid"]
    # A count to date is of no use without the claims from before.
    counts, closed = (
        None if each is None else np.where(late[:, None], np.nan, each) for each in (cut.counts, cut.closed)
    )
    return replace(cut, history_from=history_from, unseen=unseen, counts=counts, closed=closed)


def on_study_ages(finer: Experience, calendar: Calendar) -> Experience:
    """The line at the ages of `calendar`. An age that the extract steps over is read along the pattern."""
    grid = Grid(calendar, finer.origins, finer.valuation)
    columns = np.searchsorted(finer.ages, grid.ages)
    known = np.any([~np.isnan(triangles) for triangles in finer.booked.values()], axis=0)
    stepped_over = (
        ~known[..., columns] & grid.past & np.delete(known, columns, axis=-1).any(axis=-1)[..., None]
    )
    if finer.history_from is not None:
        stepped_over &= grid.evaluations >= finer.history_from

    def read(triangles: Floats) -> Floats:
        if not stepped_over.any():
            return triangles[..., columns]
        return np.where(stepped_over, _interpolated(finer, triangles, grid), triangles[..., columns])

    coarse = replace(finer, calendar=calendar, finer=finer, **finer.each_triangle(read))
    filled = stepped_over & np.any([~np.isnan(triangles) for triangles in coarse.booked.values()], axis=0)
    return replace(coarse, interpolated=filled if filled.any() else None)


def delay_of(experience: Experience, basis: Basis, shares: Floats | None = None) -> Delay:
    """The line's delay curve, from all its evaluations. `shares` (S, O, M) replace its booked exposure."""
    source = experience.finer or experience
    return _fitted_delay(source, source.losses[basis], shares)


def _fitted_delay(experience: Experience, triangles: Floats, shares: Floats | None = None) -> Delay:
    shares = experience.exposure.own if shares is None else shares
    weight = np.abs(latest_values(triangles))[..., None] + 1e-9
    by_origin = divide((shares * weight).sum(axis=0), weight.sum(axis=0))
    return fit_delay(np.where(experience.is_prior[:, None], np.nan, triangles), experience.ages, by_origin)


def _interpolated(finer: Experience, triangles: Floats, grid: Grid) -> Floats:
    """(S, O, A) on `grid`, from triangles on the finer one."""
    ages, known = np.append(0, finer.ages), ~np.isnan(triangles)
    # An origin starts from nothing, but that helps only if its first evaluation is within its first year.
    start = np.where(known[..., finer.ages <= 12].any(axis=-1, keepdims=True), 0.0, np.nan)
    guide = _fitted_delay(finer, triangles).emerged(finer.exposure.own, ages)
    values = filled_gaps(np.concatenate([start, triangles], axis=-1), guide)[
        ..., np.searchsorted(ages, grid.ages)
    ]
    # An origin's last amount must not be lost: if it is between two ages, it stands at the later one.
    segment, origin = np.nonzero(known.any(axis=-1))
    last_age = finer.ages[latest_position(triangles)[segment, origin]]
    values[segment, origin, np.searchsorted(grid.ages, last_age)] = latest_values(triangles)[segment, origin]
    return values
