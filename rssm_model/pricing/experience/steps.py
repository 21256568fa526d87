"""The search for levels whose experience took a lasting step against the rest of the line.

Every level is tried with every start in the last three years. A step's evidence is its Bayes factor,
averaged over the starts. A line is taken to have one or two such steps, in any of its levels, so the more
levels are searched, the more evidence each needs. A step is named once it is more likely than not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import log_ndtr, logsumexp, xlogy

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.pricing.experience.cells import Cells
from rssm_model.pricing.experience.credibility import jumps
from rssm_model.pricing.experience.relativities import Relativities, on_course

Cause = Literal["frequency", "severity", "losses"]

SMALLEST_STEP = 0.14  # as a logarithm: a rise of 15%
_USUAL_DRIFT = 0.02  # a year: so much is taken to happen to any level, and is no step
_USUAL_STEP = 0.3  # the standard deviation of a real step's logarithm
# How many steps a line is expected to have, of each cause, and the share of them that are rises.
_EXPECTED, _RISES = {"frequency": 1.5, "severity": 0.2, "losses": 0.5}, 0.85
_LARGE = 0.1  # a level's chance of a step grows with its share of the line, up to this share
_YEARS, _SHORTEST_MONTHS, _MOST_STEPS = 3, 6, 5
_WITHOUT_ONE_PERIOD = 2.0  # standard errors that must be left, so that one storm or one claim is no step
_CHANCE_NOISE = 1.15  # counts whose noise measures less than this are taken to be Poisson
_POOLED_JUMPS = 60  # the factor's noise counts for this many jumps in the measure of a level's own


@dataclass(frozen=True)
class Evidence:
    cause: Cause
    actual: Floats  # (C, T)
    base: Floats  # (C, T)
    course: Floats  # (T,) the whole line's frequency, severity or loss ratio, developed to ultimate
    undeveloped: Floats  # (T,) the doubt in a level's logarithm, from its developing otherwise than the line
    least_noise: float = 0.0  # where theory gives one, as it does for counts
    # The noise that clustering by policy gives to a step in (factor, level, start), where it is known.
    by_policy: Callable[[int, int, int], float] | None = None


@dataclass(frozen=True)
class Step:
    cause: Cause
    factor: int
    level: int
    start: int  # the first period after it
    size: float  # a logarithm, as measured
    credible: float  # the same, drawn towards zero by its standard error

    def within(self, cells: Cells) -> Flags:
        """(C,) the level's combinations."""
        return cells.factors[self.factor].level == self.level

    def applied(self, cells: Cells, size: float) -> Floats:
        """(C, T) a multiplier."""
        return np.exp(size * (self.within(cells)[:, None] & (np.arange(len(cells.periods)) >= self.start)))


def find_steps(cells: Cells, evidence: Evidence, fitted: Relativities) -> list[Step]:
    """The clearest first. Each is allowed for before the next is sought, so no level answers for another."""
    periods, per_year = len(cells.periods), cells.calendar.per_year
    shortest = max(_SHORTEST_MONTHS * per_year // 12, 1 if evidence.cause == "frequency" else 2)
    starts = np.arange(max(periods - _YEARS * per_year, per_year, 2), periods - shortest + 1)
    actual, expected = evidence.actual * (evidence.base > 0), evidence.base * fitted.constant(cells)
    chances = [
        np.minimum(divide(factor.sums(expected).sum(axis=1), expected.sum()), _LARGE)
        for factor in cells.factors
    ]
    every = max(sum(each.sum() for each in chances if len(each) > 1), 1.0)
    log_priors = [np.log(_EXPECTED[evidence.cause] * each / every + 1e-300) for each in chances]
    steps: list[Step] = []
    while len(starts) and len(steps) < _MOST_STEPS:
        expected = on_course(actual, expected)
        found = [
            candidate
            for number, factor in enumerate(cells.factors)
            if len(factor.labels) > 1
            for candidate in _Scan(
                cells, evidence, number, factor.sums(actual), factor.sums(expected), starts, fitted
            ).named(log_priors[number], {step.level for step in steps if step.factor == number})
        ]
        if not found:
            break
        steps.append(step := max(found, key=lambda candidate: candidate[0])[1])
        within = step.within(cells)
        before, expected = expected[within].sum(), expected * step.applied(cells, step.size)
        expected[within] *= before / expected[within].sum()
    return steps


class _Scan:
    """One factor's (L, T) amounts, and each of its (L, starts) steps."""

    def __init__(
        self, cells: Cells, evidence: Evidence, factor: int, actual: Floats, expected: Floats, starts: Ints,
        fitted: Relativities,
    ) -> None:  # fmt: skip
        self._evidence, self._factor, self._starts = evidence, factor, starts
        self._amounts = np.array(
            [actual, expected, actual.sum(axis=0) - actual, expected.sum(axis=0) - expected]
        )
        self._written = cells.factors[factor].sums(cells.recent["in_force"].to_numpy()) > 0
        self._after = after = np.arange(len(cells.periods))[:, None] >= starts
        squares, weight = jumps(actual, expected)
        self._freedom = max(weight.sum() / 1.5 + 100 * (evidence.least_noise > 0), 1.0)
        # The jump at a step's own start is no noise.
        own, count = (
            each.sum(axis=1, keepdims=True) - each[:, starts - 1] for each in (squares * weight, weight)
        )
        pooled = divide(own.sum(axis=0), count.sum(axis=0))
        noise = (own + _POOLED_JUMPS * pooled) / (count + _POOLED_JUMPS)
        # A level that is far wilder than the rest, as one with storms is, keeps its own measure.
        wild = divide(own, count) > pooled * (1 + 3 * np.sqrt(3 / np.maximum(count, 1)))
        self._noise = self._real(np.where(wild, divide(own, count), noise))
        self._noise = np.maximum(self._noise, 1e-12 * expected.sum())
        late = divide((expected * evidence.undeveloped) @ after, expected @ after)
        # A walk's means before and after any point differ with a variance of a third of its whole length.
        drift = np.maximum(fitted.learned[factor].least_walk, _USUAL_DRIFT)
        walk = drift[:, None] ** 2 * len(after) / cells.calendar.per_year / 3
        self._blur = late**2 + walk

    def named(self, log_prior: Floats, taken: set[int]) -> list[tuple[float, Step]]:
        """The steps that are more likely than not and pass every check, each with a score to rank it by."""
        evidence, sums = self._evidence, (self._amounts @ self._after, self._amounts @ ~self._after)
        log_factor = self._weigh(*_contrast(*sums, self._noise), self._blur)[0]
        odds = log_prior + logsumexp(log_factor, axis=1) - np.log(len(self._starts))
        found = []
        for level in set(np.flatnonzero((odds > 0) & self._written).tolist()) - taken:
            at = int(log_factor[level].argmax())
            start, noise = int(self._starts[at]), self._noise[level]
            if evidence.by_policy:
                noise = np.maximum(noise, self._real(evidence.by_policy(self._factor, level, start)))
            size, variance = _contrast(sums[0][:, level], sums[1][:, level], noise)
            own, credible = self._weigh(size, variance, self._blur[level])
            score = log_prior[level] + logsumexp(own) - np.log(len(own))
            if score > 0 and abs(size[at]) >= SMALLEST_STEP and self._lasts(level, at, noise[at], size[at]):
                step = Step(evidence.cause, self._factor, level, start, float(size[at]), float(credible[at]))
                found.append((float(score) - self._unrest(step), step))
        return found

    def _real(self, noise: Floats | float) -> Floats:
        least = self._evidence.least_noise
        return np.where(noise < _CHANCE_NOISE * least, least, noise)

    def _weigh(self, size: Floats, variance: Floats, blur: Floats) -> tuple[Floats, Floats]:
        """The log of the Bayes factor of a step, and its credible size."""
        # The noise is itself an estimate, so the likelihoods are Student's (Satterthwaite's rule).
        freedom = np.minimum(self._freedom * (1 + blur / variance) ** 2, 1e6)
        variance = variance + blur
        credibility = _USUAL_STEP**2 / (_USUAL_STEP**2 + variance)
        squared = size**2 / variance / freedom
        gain = (freedom + 1) / 2 * (np.log1p(squared) - np.log1p(squared * (1 - credibility)))
        z = size * np.sqrt(credibility / variance)
        side = np.logaddexp(np.log(2 * _RISES) + log_ndtr(z), np.log(2 - 2 * _RISES) + log_ndtr(-z))
        return gain + np.log(variance / (_USUAL_STEP**2 + variance)) / 2 + side, credibility * size

    def _lasts(self, level: int, at: int, noise: float, size: float) -> bool:
        """Whether the step is still there without any one period."""
        amounts, after = self._amounts[:, level], self._after[:, at]
        sums = [(amounts * side).sum(axis=1, keepdims=True) - amounts * side for side in (after, ~after)]
        left, variance = _contrast(sums[0], sums[1], noise)
        spare = ~after | (after.sum() > 1)
        return bool((np.sign(size) * left / np.sqrt(variance))[spare].min() >= _WITHOUT_ONE_PERIOD)

    def _unrest(self, step: Step) -> float:
        """A charge for what the rest of the line must have done, were this the step.

        With two levels, one's rise and the other's fall fit alike. It is the one that left its own course.
        """
        course, line = self._evidence.course, self._amounts[[1, 3], step.level].sum(axis=0)
        period, known = np.arange(len(course)), (course > 0) & (line > 0)
        before, after = known & (period < step.start), known & (period >= step.start)
        if before.sum() < 2 or not after.any():
            return 0.0
        trend = np.polyfit(period[before], np.log(course[before]), 1, w=np.sqrt(line[before]))
        moved = np.average(np.log(course[after]) - np.polyval(trend, period[after]), weights=line[after])
        share = min(self._amounts[0, step.level, after].sum() / line[after].sum(), 1.0)
        rest = moved + np.log1p(share * np.expm1(-step.size))
        return float(2 * np.log1p((rest / 0.05) ** 2))


def _contrast(after: Floats, before: Floats, noise: Floats | float) -> tuple[Floats, Floats]:
    """A level's step against the rest, and its variance as the likelihood ratio gives it.

    `after` and `before` each hold the level's actual and expected amounts, and then those of the rest.
    """
    size = deviance = thinness = np.zeros(1)
    known = np.ones(1, dtype=bool)
    for sign, at in ((1, 0), (-1, 2)):
        expected = np.array([after[at + 1], before[at + 1]])
        known = known & (expected > 1e-9 * expected.sum(axis=0)).all(axis=0)
        expected = np.where(known, expected, 1.0)
        # Half a claim, shared out, keeps the logarithm of no claims finite.
        actual = np.maximum([after[at], before[at]], 0) + noise / 2 * expected / expected.sum(axis=0)
        ratio = actual / expected
        size = size + sign * np.log(ratio[0] / ratio[1])
        deviance = deviance + 2 * xlogy(actual, ratio * expected.sum(axis=0) / actual.sum(axis=0)).sum(axis=0)
        thinness = thinness + (1 / actual).sum(axis=0)
    variance = noise * np.where(np.abs(size) > 1e-3, divide(np.square(size), deviance, thinness), thinness)
    return np.where(known, size, 0.0), np.where(known, variance, 1e6)
