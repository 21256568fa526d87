"""Reading a pattern at other ages, and for exposure that is spread in another way."""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.change.finding import timing_from
from rssm_model.development.developed import Developed
from rssm_model.development.links import comparable_losses
from rssm_model.grid.exposure import Exposure, by_season, earned_by, months_elapsed
from rssm_model.grid.interpolation import at_maturity, between_ages
from rssm_model.triangles import Experience
from rssm_model.triangles.factors import steps_of, to_ultimate, weighted_factors
from rssm_model.triangles.incomplete import delay_of
from schemas.base import Basis

_FURTHEST_CARRIED = 3.0
# Seasons have their own link ratios if they leave under this share of a scatter beyond rounding.
_LEFT_BY_SEASONS, _LEAST_SCATTER = 0.1, 0.001


def shares_by_month(experience: Experience, basis: Basis, usual: Floats, shares: Floats) -> Floats:
    """(N, T + 1) `shares` (N, A) of an origin with exposure `usual` (M,), at each month of age from 0.

    Between two ages they follow the extract's own evaluations where it has finer ones: the segment's, or
    else the line's. Between those they follow the delay curve. N is S, or S + 1 with the line last.
    """
    return between_ages(experience.ages, shares, _guides(experience, basis, usual, len(shares)))


def detours_by_month(experience: Experience, basis: Basis, usual: Floats) -> Floats:
    """(S, T + 1) what `shares_by_month` leaves out: amounts that come and go again between two ages.

    Claims do so in a segment's attritional losses, when they pass the threshold within the year.
    """
    guides = _guides(experience, basis, usual, len(experience.segments))
    return guides[0] - between_ages(experience.ages, guides[0][:, experience.ages], guides)


def _guides(experience: Experience, basis: Basis, usual: Floats, rows: int) -> list[Floats]:
    """Patterns by month, the nearest to a segment's own first."""
    source = experience.finer or experience
    guides = [delay_of(experience, basis).emerged(usual, np.arange(source.ages[-1] + 1))[None]]
    before, after, used = steps_of(comparable_losses(source, basis, np.ones(1)))
    if experience.finer and experience.interpolated is None and used.any(axis=(0, 1)).mean() > 0.5:
        before, after = (np.concatenate([each, each.sum(axis=0, keepdims=True)]) for each in (before, after))
        # Worked backwards from the oldest age, so that an age with nothing in it has a share of 0.
        back = weighted_factors(after, before, np.where(after.sum(axis=1) > 0, 0.0, 1.0))
        finer = between_ages(source.ages, to_ultimate(np.c_[back, np.ones(len(back))]), guides)
        guides = [finer[:rows], finer[-1:], *guides]
    return guides


def timing_of(experience: Experience, basis: Basis, exposure: Exposure) -> Floats | None:
    """(S, O, A) how far each origin's earned exposure has emerged, as a multiple of a usual origin's.

    An origin that began in October is younger at every age than one that began in January. It is read off
    the line's pattern at the usual origin's age of equal maturity. None if every origin is usual.
    """
    if not exposure.unusual.any():
        return None
    if experience.finer and experience.interpolated is None:
        finer = timing_of(experience.finer, basis, exposure)
        return None if finer is None else finer[..., np.searchsorted(experience.finer.ages, experience.ages)]
    ages, losses = experience.ages, comparable_losses(experience, basis, exposure.earned(experience.ages))
    delay = delay_of(experience, basis, exposure.own)
    usual, own = (
        np.log(np.maximum.accumulate(np.maximum(delay.maturity(shares, ages), 1e-9), axis=-1))
        for shares in (exposure.usual, exposure.own[exposure.unusual])
    )
    before, after, _ = steps_of(losses)
    before, after = (
        np.vstack([each[~exposure.unusual].sum(axis=0), each[exposure.unusual]]) for each in (before, after)
    )
    pattern = _log_pattern(np.vstack([usual, own]), before, after)
    timing = np.ones(losses.shape)
    timing[exposure.unusual] = np.exp(
        np.interp(own, usual, pattern) + np.minimum(own - usual[0], 0) - pattern
    )
    return timing


def season_timing(
    experience: Experience, basis: Basis, exposure: Exposure, timing: Floats | None
) -> Floats | None:
    """(S, O, A) `timing`, with each half-year or quarter on its own season's link ratios.

    Accidents fall early in one season and late in another. That counts in a segment where the seasons
    account for nearly all the scatter of its link ratios. None if there is no such segment.
    """
    per_year, origins = experience.calendar.per_year, len(experience.origins)
    if per_year == 1 or origins < 3 * per_year + 1:
        return None
    given = np.ones(1) if timing is None else timing
    before, after, _ = steps_of(
        comparable_losses(experience, basis, exposure.earned(experience.ages) * given)
    )
    season = np.arange(origins) % per_year
    member = np.equal.outer(np.arange(per_year), season) * 1.0
    usual = weighted_factors(before, after, 1.0)[:, None]
    own = divide(member @ after, member @ before, usual)[:, season]
    links = member @ (before > 0)
    freedom = [np.maximum(each - 1, 0).sum(axis=(1, 2)) for each in (links.sum(axis=1, keepdims=True), links)]
    # Each link ratio counts alike, or one large claim would make a season of its own.
    ratios, repeated = divide(after, before, 1.0), (links > 1)[:, season] & (before > 0)
    scatter = [np.abs(repeated * (ratios - each)).sum(axis=(1, 2)) for each in (1.0, usual, own)]
    # Every season needs three link ratios at some age at which amounts move.
    found = (links.min(axis=1) * (usual[:, 0] != 1) >= 3).any(axis=1) & (own > 0).all(axis=(1, 2))
    found &= scatter[2] * freedom[0] < _LEFT_BY_SEASONS * scatter[1] * freedom[1]
    found &= scatter[1] > _LEAST_SCATTER * scatter[0]
    if not found.any():
        return None
    return given * timing_from(np.where(found[:, None, None], divide(own, usual, 1.0), 1.0))


def _log_pattern(maturity: Floats, before: Floats, after: Floats) -> Floats:
    """(A,) the logarithm of the usual origin's pattern, from N rows of links; the usual origin's come first.

    `maturity` (N, A) is the logarithm of the delay curve. Each link's growth is spread evenly over the
    stretch of the curve that it covers. Where no link has reached, there is none.
    """
    usual, known = maturity[0], (before > 0) & (after > 0)
    start, end = maturity[:, :-1][known], maturity[:, 1:][known]
    rate = divide(np.log(after[known] / before[known]), end - start)
    weight = (before * link_weights(np.exp(maturity - usual)))[known]
    # A link covers part of its own step and of those beside it, so sum by step without a links × steps table.
    first, last = (np.clip(np.searchsorted(usual, at, "right") - 1, 0, len(usual) - 1) for at in (start, end))
    growth, covered, widest = np.zeros((3, len(usual)))
    bounds = np.append(usual, usual[-1])
    for offset in range(int((last - first).max(initial=0)) + 1):
        step = np.minimum(first + offset, len(usual) - 1)
        overlap = np.maximum(np.minimum(end, bounds[step + 1]) - np.maximum(start, bounds[step]), 0)
        growth += np.bincount(step, weight * overlap * rate, len(usual))
        covered += np.bincount(step, weight * overlap, len(usual))
        np.maximum.at(widest, step, overlap)
    # The growth seen in a sliver of a step is not carried over the whole of it.
    width = np.minimum(np.diff(usual), _FURTHEST_CARRIED * widest[:-1])
    return np.append(0.0, (divide(growth, covered)[:-1] * width).cumsum())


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
        if experience.finer and len(unfinished) == 1:
            monthly = shares_by_month(experience, developed.basis, usual, 1 / developed.cdf_by_age)
            earned = np.r_[0, earned_by(usual, np.arange(1, monthly.shape[1]))]
            own, trust = by_season(monthly, earned, grid.elapsed[origin])
            trust = trust * ~experience.exposure.unusual[:, origin, None] * (developed.timing is None)
            shares[:, origin, future] += trust * (own[:, grid.ages[future]] - shares[:, origin, future])
    return shares
