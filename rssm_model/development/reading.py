"""Reading a pattern at other ages, and for exposure that is spread in another way."""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.development.links import comparable_losses
from rssm_model.grid.exposure import Exposure, earned_by, months_elapsed
from rssm_model.grid.interpolation import at_maturity, between_ages
from rssm_model.triangles import Experience
from rssm_model.triangles.factors import steps_of, to_ultimate, weighted_factors
from rssm_model.triangles.incomplete import delay_of
from schemas.base import Basis

_TIMING_ROUNDS = 6


def shares_by_month(experience: Experience, basis: Basis, usual: Floats, shares: Floats) -> Floats:
    """(N, T + 1) `shares` (N, A) of an origin with exposure `usual` (M,), at each month of age from 0.

    Between two ages they follow the extract's own evaluations where it has finer ones: the segment's, or
    else the line's. Between those they follow the delay curve. N is S, or S + 1 with the line last.
    """
    source = experience.finer or experience
    guides = [delay_of(experience, basis).emerged(usual, np.arange(source.ages[-1] + 1))[None]]
    before, after, used = steps_of(comparable_losses(source, basis, np.ones(1)))
    if experience.finer and experience.interpolated is None and used.any(axis=(0, 1)).mean() > 0.5:
        before, after = (np.concatenate([each, each.sum(axis=0, keepdims=True)]) for each in (before, after))
        # Worked backwards from the oldest age, so that an age with nothing in it has a share of 0.
        back = weighted_factors(after, before, np.where(after.sum(axis=1) > 0, 0.0, 1.0))
        finer = between_ages(source.ages, to_ultimate(np.c_[back, np.ones(len(back))]), guides)
        guides = [finer[: len(shares)], finer[-1:], *guides]
    return between_ages(experience.ages, shares, guides)


def timing_of(experience: Experience, basis: Basis, exposure: Exposure) -> Floats | None:
    """(S, O, A) how far each origin's earned exposure has emerged, as a multiple of a usual origin's.

    An origin that began in October is younger at every age than one that began in January. It is read off
    the line's pattern at the usual origin's age of equal maturity. None if every origin is usual.
    """
    if not exposure.unusual.any():
        return None
    ages, losses = experience.ages, comparable_losses(experience, basis, exposure.earned(experience.ages))
    delay = delay_of(experience, basis, exposure.own)
    usual, own = delay.maturity(exposure.usual, ages), delay.maturity(exposure.own[exposure.unusual], ages)
    timing, pattern = np.ones(losses.shape), np.maximum.accumulate(usual)
    for _ in range(_TIMING_ROUNDS):
        timing[exposure.unusual] = np.maximum(
            divide(at_maturity(own, usual, pattern[None])[0], pattern, 1.0), 1e-6
        )
        before, after, _ = steps_of(losses / timing)
        weight = link_weights(timing)
        factors = weighted_factors((before * weight).sum(axis=0), (after * weight).sum(axis=0), 1.0)
        pattern = 1 / to_ultimate(np.append(factors, 1.0))
    return timing


def link_weights(timing: Floats) -> Floats:
    """(S, O, A - 1) a link ratio counts for less, the more it had to be restated to a usual origin's."""
    return np.minimum(timing, 1 / timing)[..., :-1] ** 4


def share_emerged(experience: Experience, developed: Developed) -> Floats:
    """(S, O, A) the share of each origin's ultimate that has emerged at each age.

    Up to the valuation that is of the exposure earned by the age. After it, it is of the exposure earned
    by the valuation, which in an unfinished origin is older than the whole period's would be.
    """
    shares = np.array(
        np.broadcast_to(developed.emerged(experience), experience.losses[developed.basis].shape)
    )
    usual, grid = developed.usual_exposure(experience), experience.grid
    unfinished = np.flatnonzero(earned_by(usual, grid.elapsed) < 1)
    if len(unfinished) and len(grid.ages) > 1:
        delay = delay_of(experience, developed.basis)
        whole = delay.maturity(usual, grid.ages)
        for origin in unfinished:
            so_far, future = usual * months_elapsed(grid, len(usual))[origin], ~grid.past[origin]
            matured = delay.emerged(so_far / so_far.sum(), grid.ages[future])
            shares[:, origin, future] = at_maturity(matured, whole, shares[:, origin])
    return shares
