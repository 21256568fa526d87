"""What a valuation expects of the months after it, so that the next one can tell a surprise."""

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.cash_flows import tail_shares
from rssm_model.development.reading import share_emerged, shares_by_month
from rssm_model.grid.exposure import earned_by
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis

# The months after the valuation for which the expectation is kept. Others are read in a straight line.
MONTHS_AHEAD = np.array([*range(13), 15, 18, 21, 24, 36, 48, 60, 120])


def expectations(result: LineResult, basis: Basis, periods: Ints) -> dict[str, Floats]:
    """(S, P, months ahead) for the origins and the `periods` after them:

    - `expected`: the cumulative amount on the exposure that is earned by the valuation
    - `matured`: the share of that exposure's ultimate that has emerged
    - `emerged`: the share that has emerged of all the exposure earned by then
    """
    experience, selection, pattern = result.experience, result.selection, result.developed[basis]
    grid, usual, size = experience.grid, pattern.usual_exposure(experience), len(experience.origins)
    tail = selection.tail.get(basis, np.ones((1, 1)))[..., None]
    in_tail = tail_shares(experience, selection, basis, result.settings.discount).cumsum(axis=1)
    knots = np.r_[0, grid.ages, grid.ages[-1] + grid.step * np.arange(1, in_tail.shape[1] + 1)]
    wanted = np.clip((grid.valuation + 1 - periods)[:, None] + MONTHS_AHEAD, 0, knots[-1])
    later = np.maximum(np.searchsorted(knots, wanted), 1)
    low, high = knots[later - 1], knots[later]

    monthly = shares_by_month(experience, basis, usual, 1 / pattern.cdf_by_age)
    monthly[:, 1:] /= earned_by(usual, np.arange(1, monthly.shape[1]))
    start, there, end = (monthly[:, np.minimum(ages, grid.ages[-1])] for ages in (low, wanted, high))
    along = divide(
        (there - start) * np.sign(end - start), np.abs(end - start) - 1e-15, (wanted - low) / (high - low)
    )
    along = np.clip(along, -1, 2)

    def read(by_age: Floats, final: Floats | float) -> Floats:
        last = by_age[..., -1:]
        path = np.concatenate([0 * last, by_age, last + (final - last) * in_tail[:, None]], axis=-1)
        before, after = (np.take_along_axis(path, at[None], axis=-1) for at in (later - 1, later))
        return before + along * (after - before)

    def with_later_periods(by_origin: Floats, each: Floats | float) -> Floats:
        shape = (len(by_origin), len(periods) - size, by_origin.shape[-1])
        return np.concatenate([by_origin, np.broadcast_to(each, shape)], axis=1)

    emerged = np.broadcast_to(pattern.emerged(experience) / tail, selection.projection[basis].shape)
    # A later origin develops as the last one does, unless that one's exposure is of an unusual shape.
    plain = 1 / (pattern.cdf_by_age * earned_by(usual, grid.ages))[:, None] / tail
    of_later = np.where(experience.exposure.unusual[:, -1:, None], plain, emerged[:, -1:])
    return {
        "expected": read(
            with_later_periods(selection.projection[basis], 0.0),
            with_later_periods(selection.ultimate[..., None], 0.0),
        ),
        "matured": read(with_later_periods(share_emerged(experience, pattern) / tail, 0.0), 1.0),
        "emerged": read(with_later_periods(emerged, of_later), 1.0),
    }
