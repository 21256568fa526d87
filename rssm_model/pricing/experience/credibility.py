"""How noisy a level's experience is, how far levels differ, and how fast they move: the RSSM's penalties.

All work on (levels, periods) sums of actual and expected amounts, whose variance is `noise` × expected.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from rssm_model.arrays import Floats, divide
from rssm_model.state_space import columns

_SMALL_SHARE = 0.003  # a level with this share of the line counts half in the measure of the noise
_LEVEL_STEPS, _WALK_STEPS = np.linspace(-3, 3, 13), np.linspace(-2.4, 2.4, 9)  # logarithms, about the prior
_LEVEL_DOUBT, _WALK_DOUBT = 0.9, 0.7  # the prior's standard deviations on those steps


@dataclass(frozen=True)
class Spread:
    """Standard deviations of logarithms: between one factor's levels, and of a level's step in a year."""

    level: float
    walk: float


@dataclass(frozen=True)
class Learned:
    spread: Spread
    doubt: Floats  # (L,) the variance of each level's logarithm next year
    least_walk: Floats  # (L,) a walk that the other levels show at the least: its lower quartile


def jumps(actual: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """(L, T − 1) each squared jump from one period to the next over its Poisson variance, and its weight.

    Their mean is the noise. A slow walk hardly moves it, and a step moves only one of them.
    """
    line = expected.sum(axis=0)
    ratio, share = divide(actual, expected), divide(expected, line)
    thinness = divide(1 - share, expected)
    known = (share > 1e-9) & (share < 1 - 1e-9)
    least = np.minimum(share[:, 1:], share[:, :-1]) * (known[:, 1:] & known[:, :-1])
    # The levels' jumps add up to nothing, so two levels show only one jump between them.
    weight = least / (least + _SMALL_SHARE) * (1 - least)
    return divide(np.diff(ratio) ** 2, thinness[:, 1:] + thinness[:, :-1]), weight


def learn(effect: Floats, actual: Floats, fitted: Floats, noise: float, prior: Spread) -> Learned:
    """From one factor's (L, years) fit, with the other factors held as they are.

    Each pair of spreads on a grid is weighed by its prior and by the likelihood of the levels' histories.
    """
    years, precision = effect.shape[1], np.sqrt(fitted / noise)
    scaled = (effect + divide(actual - fitted, fitted)) * precision
    steps = columns.walk(years, years)
    walk = steps @ steps.T
    # In the walk's own directions a level's covariance is diagonal, but for its constant term.
    sizes, directions = np.linalg.eigh(precision[:, :, None] * walk * precision[:, None, :])
    seen, constant = (np.einsum("lyk,ly->lk", directions, each) for each in (scaled, precision))
    levels, walks = prior.level * np.exp(_LEVEL_STEPS), prior.walk * np.exp(_WALK_STEPS)
    variance = 1 + walks[:, None, None] ** 2 * np.maximum(sizes, 0)  # (walks, L, years)
    squares, cross, mass = (
        (each / variance).sum(axis=-1) for each in (seen**2, seen * constant, constant**2)
    )
    between = levels[:, None, None] ** 2
    deviance = np.log(variance).sum(axis=-1) + np.log1p(between * mass) + squares
    deviance = deviance - between * cross**2 / (1 + between * mass)  # (levels, walks, L)
    log_prior = -((_LEVEL_STEPS[:, None] / _LEVEL_DOUBT) ** 2 + (_WALK_STEPS / _WALK_DOUBT) ** 2) / 2
    log_weight = log_prior - deviance.sum(axis=-1) / 2
    weight = softmax(log_weight)
    spread = Spread(float(weight.sum(axis=1) @ levels), float(weight.sum(axis=0) @ walks))

    without = softmax(log_weight[..., None] + deviance / 2, axis=(0, 1)).sum(axis=0).cumsum(axis=0)
    together = spread.level**2 + spread.walk**2 * walk
    shared = precision * together[-1]
    covariance = np.eye(years) + precision[:, :, None] * together * precision[:, None, :]
    known = (shared * np.linalg.solve(covariance, shared[..., None])[..., 0]).sum(axis=1)
    doubt = np.maximum(together[-1, -1] - known, 0) + spread.walk**2
    return Learned(spread, doubt, walks[(without < 0.25).sum(axis=0)])
