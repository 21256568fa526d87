"""The columns that turn state equations into a regression.

Each function gives a table with a row for each of `total` periods, of which the first `observed`
have data. Centres and divisors come from those alone, so a longer forecast changes no fit.
"""

from functools import lru_cache

import numpy as np

from rssm_model.arrays import Floats


def raw_walk(observed: int, total: int, momentum: float = 0.0, level_reversion: float = 0.0) -> Floats:
    """(total, observed − 1) the level X after a unit shock r in each period but the first.

    u(t) = momentum × u(t−1) + r(t)  and  X(t) = (1 − level_reversion) × X(t−1) + u(t).
    """
    steps = np.arange(total)
    response = np.convolve(float(momentum) ** steps, (1.0 - level_reversion) ** steps)[:total]
    since = steps[:, None] - np.arange(1, observed)
    return np.where(since >= 0, response[np.maximum(since, 0)], 0.0)


def standardized(table: Floats, observed: int) -> Floats:
    """Centre each column, and divide it by the root of its summed squared differences."""
    divisor = np.sqrt((np.diff(table[:observed], axis=0) ** 2).sum(axis=0))
    return (table - table[:observed].mean(axis=0)) / np.where(divisor > 0, divisor, 1.0)


@lru_cache(maxsize=256)
def walk(observed: int, total: int, momentum: float = 0.0, level_reversion: float = 0.0) -> Floats:
    """(total, observed − 1), shared between callers and so read-only."""
    table = standardized(raw_walk(observed, total, momentum, level_reversion), observed)
    table.flags.writeable = False
    return table


def drift(observed: int, total: int) -> Floats:
    """(total, 1) a constant trend."""
    return standardized(np.arange(total, dtype=float)[:, None], observed)


def seasons(total: int, count: int, first: int) -> Floats:
    """(total, count) a dummy for each season; `first` is the season of the first period, from 0."""
    return np.eye(count)[(first + np.arange(total)) % count]


def spikes(observed: int, total: int) -> Floats:
    """(total, observed) a dummy for each period: a change that does not last."""
    return np.eye(total, observed)


def surface(first: tuple[int, int], second: tuple[int, int]) -> Floats:
    """The products of two plain walks, centred afterwards. Each axis is (observed, total).

    The row of position (i, j) is i × the second total + j.
    """
    products = np.kron(raw_walk(*first), raw_walk(*second))
    grid = products.reshape(first[1], second[1], products.shape[1])
    return products - grid[: first[0], : second[0]].mean(axis=(0, 1))


def index(values: Floats, observed: int, lag: int, lead_in: int) -> Floats:
    """(E, total) each entity's external series, lagged, relative to its first value, standardized.

    `values` is (E, lead_in + total): it starts `lead_in` periods early. Entities share one divisor,
    so one whose series moves twice as far moves twice as far.
    """
    lagged = values[:, lead_in - lag : values.shape[1] - lag]
    relative = lagged / lagged[:, :1]
    movement = (np.diff(relative[:, :observed]) ** 2).sum(axis=1)
    divisor = np.sqrt(movement[movement > 0].mean()) if movement.any() else 1.0
    return (relative - relative[:, :observed].mean(axis=1, keepdims=True)) / divisor
