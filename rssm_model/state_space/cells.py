"""The likelihood of the cells (leaf by period), kept in step with the linear predictor.

Under the log link, `actual` is A × exp((1−p)η) and `expected` is B × exp((2−p)η), with A and B as
in `Sample.moments`. Under the identity they are A − Bη and B. Both are updated by each move, which
needs no call to exp() and gives a change in deviance without subtracting two large sums.
"""

from math import factorial
from typing import NamedTuple

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.state_space.kernels import dot, kernel

LONGEST_MOVE = 0.5  # on the log scale; keeps `_growth` within its range for every power
_SERIES = tuple(1 / factorial(order) for order in range(15, 0, -1))


class Cells(NamedTuple):
    actual: Floats  # (S × T,)
    expected: Floats
    eta: Floats
    power: float
    log_link: bool

    def moved(self, move: Floats | float) -> "Cells":
        """After a move of any length in the linear predictor; `advance` makes a short one in place."""
        if self.log_link:
            actual = self.actual * np.exp((1 - self.power) * move)
            expected = self.expected * np.exp((2 - self.power) * move)
        else:
            actual, expected = self.actual - self.expected * move, self.expected
        return Cells(actual, expected, self.eta + move, self.power, self.log_link)


@kernel
def _growth(x: float) -> float:
    """(exp(x) − 1) / x, to 13 digits for |x| <= 1."""
    total = 0.0
    for order in range(len(_SERIES)):
        total = total * x + _SERIES[order]
    return total


@kernel
def differentiate(cells: Cells, gradient: Floats, curvature: Floats) -> None:
    actual, expected = cells.actual, cells.expected
    # The exact curvature can be negative below power 1, so the expected one stands in there.
    of_actual, of_expected = (cells.power - 1, 2 - cells.power) if cells.power >= 1 else (0.0, 1.0)
    level = 1.0 if cells.log_link else 0.0
    for at in range(len(actual)):
        gradient[at] = level * expected[at] - actual[at]
        curvature[at] = of_actual * actual[at] + of_expected * expected[at]


@kernel
def change_in_loss(cells: Cells, length: float, move: Floats, slope: Floats) -> float:
    """In half the weighted deviance, were η to move by `length × move`. Overwrites `slope`."""
    actual, expected, low, high = cells.actual, cells.expected, 1 - cells.power, 2 - cells.power
    if cells.log_link:
        for at in range(len(move)):
            step = length * move[at]
            slope[at] = expected[at] * _growth(high * step) - actual[at] * _growth(low * step)
    else:
        for at in range(len(move)):
            slope[at] = 0.5 * expected[at] * length * move[at] - actual[at]
    return length * dot(move, slope)


@kernel
def advance(cells: Cells, length: float, move: Floats) -> None:
    actual, expected, eta = cells.actual, cells.expected, cells.eta
    low, high = 1 - cells.power, 2 - cells.power
    for at in range(len(move)):
        step = length * move[at]
        eta[at] += step
        if cells.log_link:
            actual[at] *= 1 + low * step * _growth(low * step)
            expected[at] *= 1 + high * step * _growth(high * step)
        else:
            actual[at] -= expected[at] * step
