"""A simulated line's premium and true loss ratios, S subsegments by O quarters."""

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.simulation.profiles import LineProfile


def premium_shares(rng: np.random.Generator, segment_of: Ints, quarters: int) -> Floats:
    """(S, O) summing to one: subsegments of uneven size, each growing at its own pace."""
    count = len(segment_of)
    size = rng.normal(0, 0.45, segment_of.max() + 1)[segment_of] + rng.normal(0, 0.55, count)
    growth = rng.normal(0.05, 0.025, count)[:, None] * np.arange(1 - quarters, 1) / 4
    premium = np.exp(size[:, None] + growth + rng.normal(0, 0.012, (count, quarters)).cumsum(axis=1))
    return premium / premium.sum()


def market_cycle(rng: np.random.Generator, quarters: int) -> Floats:
    """(O,) the logarithm of a movement in loss ratio that every line shares."""
    years = np.arange(quarters) / 4
    cycle = 0.04 * np.sin(2 * np.pi * (years / rng.uniform(7, 11) + rng.random()))
    return cycle + _shift(rng, quarters, 0.06)


def true_loss_ratios(
    rng: np.random.Generator, profile: LineProfile, segment_of: Ints, market: Floats
) -> Floats:
    """(S, O) a level for each node of the hierarchy, a slow drift, and a few lasting shifts."""
    quarters = len(market)

    def nodes(count: int, spread: float, shift: float, shifted_share: float) -> Floats:
        paths = rng.normal(0, spread, (count, 1)) + rng.normal(0, 0.005, (count, quarters)).cumsum(axis=1)
        for node in rng.choice(count, max(1, round(shifted_share * count)), replace=False):
            paths[node] += _shift(rng, quarters, shift)
        return paths

    line = nodes(1, 0.0, 0.10, 1.0)
    segments = nodes(int(segment_of.max()) + 1, 0.08, 0.18, 0.4)
    subsegments = nodes(len(segment_of), 0.07, 0.25, 0.2)
    moves = market + line + segments[segment_of] + subsegments
    return profile.loss_ratio * np.exp(moves - moves.mean())


def _shift(rng: np.random.Generator, quarters: int, size: float) -> Floats:
    """A lasting change, more often up than down, that takes one to four quarters to come through."""
    start = rng.uniform(0.25, 0.9) * quarters
    height = size * rng.uniform(0.7, 1.3) * rng.choice([-1, 1], p=[0.4, 0.6])
    return height * np.clip((np.arange(quarters) - start) / rng.integers(1, 5), 0, 1)
