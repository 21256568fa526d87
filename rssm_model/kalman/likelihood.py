"""Many fits of the same series at once: their likelihoods, their maxima and their smoothed ratios."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.kalman.recursion import (
    COEFFICIENTS,
    DISPERSION,
    FILTERED,
    FILTERED_VARIANCE,
    NO_LOSSES,
    PRIOR_VARIANCE,
    SHARE,
    VARIANCE,
    run_filter,
)

LARGEST_SHARE = 1 - 1e-9
_MOST_STEPS = 300
_LOG_LIMIT = 30.0  # a series fitted exactly would otherwise send its variance to zero for ever


@dataclass(frozen=True)
class Series:
    """S series of T points, each divided by the overall mean; as are their volumes."""

    ratios: Floats  # (S, T)
    volume: Floats  # (S, T)
    variables: Floats  # (S, T, K)
    gamma_weight: float
    exponent: float

    @cached_property
    def means(self) -> Floats:
        """(S,) by volume."""
        return divide((self.ratios * self.volume).sum(axis=1), self.volume.sum(axis=1))

    @cached_property
    def log_ratios(self) -> Floats:
        """(S, T) as `run_filter` takes them."""
        usual = np.maximum(self.means, NO_LOSSES)[:, None]
        return np.log(np.where(self.ratios < NO_LOSSES, usual, self.ratios))


@dataclass(frozen=True)
class Fits:
    """B fits: what each one sees, its penalties and its parameters (see `recursion`)."""

    updates: Flags  # (B, S, T)
    scored: Flags  # (B, S, T)
    between_precision: Floats  # (B,)
    ridge_precision: Floats  # (B,)
    log_start: Floats  # (B, S)
    shared: Floats  # (B, K + 4)

    def take(self, rows: Ints | list[int]) -> "Fits":
        """A copy of some fits; a row may be repeated."""
        return Fits(**{name: values[rows] for name, values in vars(self).items()})


@dataclass(frozen=True)
class Maximum:
    fits: Fits
    likelihood: Floats  # (B,) with the penalties
    converged: Flags  # (B,)


def evaluate(series: Series, fits: Fits, record: bool = False) -> tuple[Floats, Floats, Floats, Floats]:
    """The penalized log-likelihoods, each series' score and information, and the states if recorded."""
    count, (width, length), size = len(fits.shared), series.ratios.shape, fits.shared.shape[1] + 1
    likelihood, score = np.zeros(count), np.zeros((count, width, size))
    information, states = np.zeros((count, width, size, size)), np.empty((count * record, width, length, 4))
    run_filter(
        (0,) * (size - 3), series.ratios, series.log_ratios, series.volume, series.variables,
        fits.updates, fits.scored, fits.log_start, fits.shared, fits.between_precision,
        series.gamma_weight, series.exponent, likelihood, score, information, states,
    )  # fmt: skip
    coefficients, at = fits.shared[:, COEFFICIENTS], np.arange(2, size - 3)
    likelihood -= 0.5 * fits.ridge_precision * (coefficients**2).sum(axis=1)
    score[:, 0, at] -= fits.ridge_precision[:, None] * coefficients
    information[:, 0, at, at] += fits.ridge_precision[:, None]
    return likelihood, score, information, states


def back_smooth(states: Floats) -> Floats:
    """(B, S, T) each level given all the points: the next one has credibility P / (P + Q)."""
    smoothed, later = states[..., FILTERED].copy(), states[..., 1:, PRIOR_VARIANCE]
    credibility = np.divide(
        states[..., :-1, FILTERED_VARIANCE], later, out=np.ones_like(later), where=later > 0
    )
    for t in range(smoothed.shape[-1] - 2, -1, -1):
        smoothed[..., t] += credibility[..., t] * (smoothed[..., t + 1] - smoothed[..., t])
    return smoothed


def smoothed_ratios(series: Series, fits: Fits) -> Floats:
    """(B, S, T) the smoothed levels times the effect of the variables."""
    levels = back_smooth(evaluate(series, fits, record=True)[3])
    return levels * np.exp(np.einsum("stk,bk->bst", series.variables, fits.shared[:, COEFFICIENTS]))


def maximize(series: Series, start: Fits, *, fixed_share: Flags | bool, tolerance: float) -> Maximum:
    """Fisher scoring with step halving, until a step promises less log-likelihood than `tolerance`."""
    count = len(start.shared)
    fits, fixed = start.take(np.arange(count)), np.broadcast_to(fixed_share, count)
    likelihood, score, information, _ = evaluate(series, fits)
    length, converged, active = np.ones(count), np.zeros(count, bool), np.arange(count)
    for _ in range(_MOST_STEPS):
        own, shared, promise = _step(score[active], information[active], fits.shared[active], fixed[active])
        converged[active] = promise < tolerance
        going = ~converged[active] & (length[active] > 1e-6)
        active, own, shared, promise = active[going], own[going], shared[going], promise[going]
        if not len(active):
            break
        trial, along = fits.take(active), length[active, None]
        moved = trial.shared + along * shared
        moved[:, SHARE] = np.clip(moved[:, SHARE], 0, LARGEST_SHARE)
        trial = replace(trial, log_start=trial.log_start + along * own, shared=moved)
        found = evaluate(series, trial)
        better = found[0] > likelihood[active]
        # A step that gains next to nothing has gone as far beyond the maximum as it began before it.
        overshot = found[0] - likelihood[active] < 0.05 * promise * length[active]
        for kept, new in zip(
            (likelihood, score, information, fits.log_start, fits.shared),
            (*found[:3], trial.log_start, trial.shared),
            strict=True,
        ):
            kept[active[better]] = new[better]
        length[active] = np.minimum(length[active] * np.select([~better, overshot], [0.25, 0.5], 2.0), 1)
    # A fit whose shortest step gains nothing is at its maximum, as far as rounding can tell.
    return Maximum(fits, likelihood, converged | (length <= 1e-6))


def _step(score: Floats, information: Floats, shared: Floats, fixed: Flags) -> tuple[Floats, Floats, Floats]:
    """The scoring step in the starts and the shared parameters, and the gain that it promises.

    A start meets only its own series, so the starts are eliminated first: the cost is linear in S.
    """
    # Damping by the score keeps a start that the data hardly bear on from leaping.
    own_information = information[..., 0, 0] + 0.5 * np.abs(score[..., 0]) + 1e-12
    cross = information[..., 1:, 0]
    ratio = cross / own_information[..., None]
    lower = information[..., 1:, 1:].sum(axis=1)
    matrix = lower + np.tril(lower, -1).transpose(0, 2, 1) - ratio.transpose(0, 2, 1) @ cross
    gradient = (score[..., 1:] - ratio * score[..., :1]).sum(axis=1)

    diagonal = np.arange(shared.shape[1])
    matrix[:, diagonal, diagonal] += 1e-10 * np.abs(lower[:, diagonal, diagonal]) + 1e-12
    low, high = np.full_like(shared, -np.inf), np.full_like(shared, np.inf)
    low[:, SHARE] = np.where(fixed, 0, -shared[:, SHARE])
    high[:, SHARE] = np.where(fixed, 0, LARGEST_SHARE - shared[:, SHARE])
    for scale in (VARIANCE, DISPERSION):
        low[:, scale] = -_LOG_LIMIT - shared[:, scale]

    held, step = np.zeros(shared.shape, bool), np.zeros_like(shared)
    held[:, SHARE] = fixed
    while True:  # hold at its bound whatever would cross one, and solve for the rest again
        system = np.where(held[..., None], np.eye(len(diagonal)), matrix)
        free = np.linalg.solve(system, np.where(held, step, gradient)[..., None])[..., 0]
        step = np.clip(free, low, high)
        crossing = ~held & ((free < low) | (free > high))
        if not crossing.any():
            break
        held |= crossing

    own = score[..., 0] / own_information - (ratio @ step[..., None])[..., 0]
    promise = (own * score[..., 0]).sum(axis=1) + (step * score[..., 1:].sum(axis=1)).sum(axis=1)
    longest = np.maximum(np.abs(own).max(axis=1), np.abs(step).max(axis=1))
    shorten = 3 / np.maximum(longest, 3)[:, None]
    return own * shorten, step * shorten, np.abs(promise)
