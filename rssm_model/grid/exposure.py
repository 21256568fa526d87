"""How an origin's exposure is spread over its months."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.grid.ages import Grid
from rssm_model.grid.periods import Calendar

# An origin is treated as usual until its share earned is this far from the usual one at some month.
_SAME_SHAPE = 0.01


@dataclass(frozen=True)
class Exposure:
    """Shares of a whole origin's exposure in each of its M months. Months still to come are as usual."""

    usual: Floats  # (M,)
    own: Floats  # (S, O, M)
    unusual: Flags  # (S, O) where `own` is not `usual`

    def earned(self, ages: Ints) -> Floats:
        """(S, O, A) the share earned by each age."""
        return earned_by(self.own, ages)

    def earned_now(self, grid: Grid) -> Floats:
        """(S, O) the share earned by the valuation."""
        return np.diagonal(earned_by(self.own, grid.elapsed), axis1=1, axis2=2).copy()


def earned_by(shares: Floats, ages: Ints) -> Floats:
    """(..., A) from (..., M) shares by month. It is exactly 1 once the last month has passed."""
    months, so_far = shares.shape[-1], shares.cumsum(axis=-1).round(15)  # six twelfths are exactly a half
    return np.where(ages >= months, 1.0, so_far[..., np.minimum(ages, months) - 1])


def months_elapsed(grid: Grid, months: int) -> Flags:
    """(O, M) each origin's months up to the valuation."""
    return np.arange(months) < grid.elapsed[:, None]


def earned_since(elapsed: Floats, term: int) -> Floats:
    """Months of a level book's exposure that come from policies written in the last `elapsed` months."""
    phasing_in = np.clip(elapsed, 0, term) ** 2 / (2 * term) if term else 0.0
    return phasing_in + np.maximum(elapsed - term, 0)


def parallelogram(elapsed: Floats, months: Floats | Ints | int, term: int) -> Floats:
    """Months of exposure earned by then, from the policies written in the first `months` of those elapsed."""
    return earned_since(elapsed, term) - earned_since(elapsed - months, term)


def even_shares(calendar: Calendar, policy_months: int, months: int = 0) -> Floats:
    """(M,) for a level book, over at least `months`. An underwriting period earns by the parallelogram."""
    term = policy_months if calendar.origin_basis == "underwriting" else 0
    ends = np.arange(max(calendar.step + term, months) + 1.0)
    return np.diff(parallelogram(ends, calendar.step, term)) / calendar.step


def exposure_of(grid: Grid, even: Floats, amounts: Floats | None, segments: int) -> Exposure:
    """From `amounts` (S, O, M) by month, on any scale. The usual shape is the median finished origin's."""
    shape = (segments, len(grid.origins))
    if amounts is None:
        return Exposure(even, np.broadcast_to(even, (*shape, len(even))), np.zeros(shape, bool))
    elapsed = months_elapsed(grid, len(even))
    amounts = np.maximum(amounts, 0) * elapsed
    line = amounts.sum(axis=0)
    finished = line[elapsed.all(axis=1) & line.any(axis=1)]
    usual = even
    if len(finished) > 1:
        # The trace of an even spread keeps a month that is usually empty from being impossible.
        usual = np.median(finished / finished.sum(axis=1, keepdims=True), axis=0) + 1e-9 * even
        usual = usual / usual.sum()
    so_far, total = (usual * elapsed).sum(axis=1, keepdims=True), amounts.sum(axis=-1, keepdims=True)
    own = np.where(elapsed, divide(amounts, total) * so_far, usual)
    unusual = (total[..., 0] > 0) & (np.abs((own - usual).cumsum(axis=-1)) > _SAME_SHAPE * so_far).any(
        axis=-1
    )
    return Exposure(usual, np.where(unusual[..., None], own, usual), unusual)


def by_season(whole: Floats, earned: Floats, elapsed: int) -> tuple[Floats, Floats]:
    """(S, T + 1) the pattern of an origin's first `elapsed` months, and (S, 1) how far it can be trusted.

    `whole` is a whole origin's pattern by month of age, and `earned` (T + 1,) its exposure. If that is level,
    or grows steadily, the months after `elapsed` repeat the earlier ones, and so can be taken out:

        part(age) = whole(age) − growth^elapsed × whole(age − elapsed) + growth^span × part(age − span)

    The trust is gone once the part fails to add up by 2%.
    """
    span, monthly = min(max(int((earned < 1).sum()), elapsed + 1), len(earned) - 1), np.diff(earned)
    growth = np.clip(divide(monthly[span - 1], monthly[0], 1.0), 0.5, 2) ** (1 / max(span - 1, 1))
    shares = whole - growth**elapsed * np.pad(whole, ((0, 0), (elapsed, 0)))[:, : len(earned)]
    for age in range(span, len(earned)):
        shares[:, age] += growth**span * shares[:, age - span]
    shares /= earned[elapsed]
    return shares, np.maximum(1 - 50 * np.abs(shares[:, -1:] - whole[:, -1:]), 0)
