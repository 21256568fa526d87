"""The fits of the whole grid, averaged by the evidence for each.

A point's weight is a prior, which rests on the line's noise, times the evidence of forecasts that it makes
from earlier origins. Nothing is drawn at random, and no weight turns on a near tie, so neither a seed nor
a segment's name nor a small change in the data can tip the result.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from rssm_model.arrays import Floats
from rssm_model.deviance import tweedie_deviance
from rssm_model.state_space.design import Block, Candidate, Terms, build_blocks
from rssm_model.state_space.sample import Sample
from rssm_model.state_space.search import (
    Plan,
    Search,
    Trial,
    approach,
    candidates,
    final_fit,
    largest_penalty,
    make_engine,
)
from rssm_model.state_space.tree_engine import CellEngine

# The prior's centre is the penalty under which a shock to the log loss ratio is about this large.
USUAL_SHOCK = 0.05
# On the log of the penalty: the prior's spread, and how soon its tails straighten to let evidence through.
PRIOR_SPREAD, PRIOR_TAIL = 0.7, 4.0
# Segments differ from each other by more than one changes from period to period.
LEVEL_PENALTY = 0.2
# The prior probability that a walk's trend carries on into the forecast, and is not held level.
TREND_CARRIES_ON = 0.2
# A forecast may move by this multiple of the trend that has lasted.
_TREND_ROOM = 1.5
# Errors of neighbouring origins and segments go together, so they count as at most so many observations.
MOST_EVIDENCE = 15.0
STEPS_PER_DECADE = 3
# A path starts this many steps above the prior's centre. It ends when the next point would have under this
# share of the best one's weight, if the evidence went on as it is. Points fade out from twice that share, so
# that the average does not jump where a path ends.
FIRST_STEP, NEGLIGIBLE = -2, 0.15
SMALLEST_PENALTY = 1e-7  # as a share of the largest

_Starts = dict[tuple[int, float], Floats]  # by the number of origins fitted, and the penalty


@dataclass(frozen=True)
class Average:
    search: Search  # its `best` is the point of greatest weight
    weights: Floats  # of each of its trials, adding to 1
    eta: Floats  # (S, total) the mean linear predictor, without offset
    # For each candidate: its blocks, and its coefficients summed with the weights
    coefficients: tuple[tuple[Sequence[Block], Sequence[Floats]], ...]


@dataclass(frozen=True)
class _Point:
    trial: Trial
    coefficients: list[Floats]
    log_prior: float
    deviance: Floats  # (2,) of its forecasts, with trends carried on and held level


class _Fit:
    """One candidate's fit to some origins, which goes down a path of penalties."""

    def __init__(self, terms: Terms, candidate: Candidate, sample: Sample, plan: Plan, weight: float) -> None:
        self.terms, self.blocks = terms, build_blocks(terms, candidate)
        self._engine = make_engine(
            terms, self.blocks, sample, plan, np.ones((1, len(sample.rows)), dtype=bool)
        )
        # The deviance is a mean, so a fit to part of the weight needs a larger penalty to be as smooth.
        self._scale = weight / sample.weight.sum()

    def solve(self, penalty: float, starts: _Starts | None = None, final: bool = False) -> bool:
        """`starts` holds the candidate before's solutions, which are nearer than a larger penalty's."""
        engine, key = self._engine, (self.terms.time.observed, penalty)
        if starts is None or not isinstance(engine, CellEngine):
            return engine.solve(0, penalty * self._scale)
        if key in starts:
            engine.start_from(0, starts[key])
        converged = engine.solve(0, penalty * self._scale, final)
        starts[key] = engine.state(0)
        return converged

    @property
    def coefficients(self) -> list[Floats]:
        return self._engine.coefficients(0)


class _Forecasts:
    """Each of the last few years, forecast from the origins before it."""

    def __init__(self, terms: Terms, sample: Sample, per_year: int, years: int) -> None:
        period, self._sample = terms.time.position[sample.rows], sample
        self.cuts = [
            cut
            for cut in range(terms.time.observed - per_year, max(per_year, 2) - 1, -per_year)[:years]
            if sample.response[period < cut].any() and ((period >= cut) & (period < cut + per_year)).any()
        ]
        self.earlier = [
            (replace(terms, time=replace(terms.time, observed=cut)), sample.only(period < cut))
            for cut in self.cuts
        ]
        self._tests = [np.flatnonzero((period >= cut) & (period < cut + per_year)) for cut in self.cuts]
        self._tested = sample.only(np.concatenate([np.zeros(0, dtype=int), *self._tests]))
        weight = self._tested.weight
        # Unequal weights are worth fewer observations, and a tiny segment adds none.
        self.evidence = 1 / ((weight**2).sum() / weight.sum() ** 2 + 1 / MOST_EVIDENCE) if self.cuts else 0.0

    def deviance(self, fits: Sequence[_Fit]) -> Floats:
        """(2,) the weighted mean, with trends carried on and held level; NaN if there is no year to score."""
        if not self.cuts:
            return np.full(2, np.nan)
        rows, tested = self._sample.rows, self._tested
        eta = np.hstack(
            [
                np.add(*_walks_and_rest(fit.terms, fit.blocks, fit.coefficients)).reshape(2, -1)[
                    :, rows[test]
                ]
                for fit, test in zip(fits, self._tests, strict=True)
            ]
        )
        unit = tweedie_deviance(tested.response, tested.family.mean(eta + tested.offset), tested.family.power)
        return unit @ tested.weight / tested.weight.sum()

    def log_evidence(self, deviance: Floats) -> Floats:
        """The log likelihood of errors whose variance is not known."""
        if not self.cuts:
            return np.zeros_like(deviance)
        return -self.evidence / 2 * np.log(np.maximum(deviance, 1e-14))


def average(terms: Terms, sample: Sample, plan: Plan, noise: float, per_year: int) -> Average:
    """Fit every point of the grid and average. Rows run by segment, then by period.

    `noise` is the Tweedie dispersion of the sample. It is not used if the plan fixes the penalty.
    """
    forecasts = _Forecasts(terms, sample, per_year, plan.folds)
    # Whoever fixes the penalty or shapes the walks has said how the forecast is to go on.
    stated = plan.penalty is not None or terms.trend_walk or terms.level_reversion > 0
    log_carry = np.array([0.0, -np.inf]) if stated else np.log([TREND_CARRIES_ON, 1 - TREND_CARRIES_ON])
    starts: _Starts = {}
    paths = []
    for candidate in candidates(terms, plan):
        blocks = build_blocks(terms, candidate)
        paths.append((blocks, list(_path(terms, blocks, candidate, sample, plan, noise, forecasts, starts))))
    points = [point for _, path in paths for point in path]
    weights = softmax(
        [point.log_prior + log_carry + forecasts.log_evidence(point.deviance) for point in points]
    )  # (points, 2)

    walks, rest = np.zeros((2, len(terms.time.position) // terms.time.total, terms.time.total))
    summed, first = [], 0
    for blocks, path in paths:
        own, first = weights[first : first + len(path)], first + len(path)
        stacks = [np.array(block) for block in zip(*(point.coefficients for point in path), strict=True)]
        by_carry = [[np.tensordot(share, stack, 1) for stack in stacks] for share in own.T]
        for carry, coefficients in enumerate(by_carry):
            own_walks, own_rest = _walks_and_rest(terms, blocks, coefficients)
            walks, rest = walks + own_walks[carry], rest + own_rest
        summed.append((blocks, [carried + level for carried, level in zip(*by_carry, strict=True)]))

    carry = softmax(
        log_carry + forecasts.log_evidence(np.array([point.deviance for point in points])), axis=1
    )
    trials = tuple(
        replace(point.trial, deviance=float(point.deviance @ share))
        for point, share in zip(points, carry, strict=True)
    )
    total = weights.sum(axis=1)
    found = final_fit(terms, sample, plan, trials, trials[int(total.argmax())])
    eta = rest + (walks if stated else _lasting_trends(walks, terms.time.observed, per_year))
    return Average(found, total, eta, tuple(summed))


def _lasting_trends(walks: Floats, known: int, per_year: int) -> Floats:
    """(S, total) with each forecast kept to a trend that both the last year and the last two years show.

    So the return to normal after one bad origin is not carried on as a fall.
    """
    last = walks[:, known - 1, None]
    one, two = ((last - walks[:, max(known - 1 - years * per_year, 0), None]) / years for years in (1, 2))
    yearly = np.where(one * two > 0, np.sign(one) * np.minimum(np.abs(one), np.abs(two)), 0.0)
    furthest = _TREND_ROOM * yearly * np.arange(1, walks.shape[1] - known + 1) / per_year
    ahead = np.clip(walks[:, known:] - last, np.minimum(furthest, 0), np.maximum(furthest, 0))
    return np.hstack([walks[:, :known], last + ahead])


def _walks_and_rest(
    terms: Terms, blocks: Sequence[Block], coefficients: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """(2, S, total) the walks, carried on and held level after the last origin; (S, total) all else."""
    total, known = terms.time.total, terms.time.observed
    walks, rest = np.zeros((2, len(terms.time.position) // total, total))
    for block, own in zip(blocks, coefficients, strict=True):
        part = walks if block.term == "walk" else rest
        if block.by_period:
            part += (own @ block.table.T)[block.grouping.node[::total]]
        else:
            part += block.contribution(own).reshape(-1, total)
    both = np.array([walks, walks])
    both[1, :, known:] = walks[:, known - 1, None]
    return both, rest


def _path(
    terms: Terms,
    blocks: Sequence[Block],
    candidate: Candidate,
    sample: Sample,
    plan: Plan,
    noise: float,
    forecasts: _Forecasts,
    starts: _Starts,
) -> Iterator[_Point]:
    """Down the penalties, from above the prior's centre to where the weight has died away."""
    fits = [
        _Fit(own, candidate, part, plan, sample.weight.sum())
        for own, part in [(terms, sample), *forecasts.earlier]
    ]
    top = largest_penalty(terms, blocks, sample, plan.l1_ratio)
    shock = USUAL_SHOCK * (plan.l1_ratio + (1 - plan.l1_ratio) * USUAL_SHOCK)
    centre = plan.penalty or max(noise / sample.weight.sum() / shock, SMALLEST_PENALTY * top)
    ratio = 10 ** (1 / STEPS_PER_DECADE)
    step = 0 if plan.penalty else FIRST_STEP
    for penalty in () if starts else approach(top, centre / ratio**step, stride=10):
        for fit in fits:
            fit.solve(penalty)

    best, before, fade = -np.inf, None, 0.0
    while True:
        penalty = centre / ratio**step
        # The fit to all origins goes into the average, so it needs more precision than those that score it.
        converged = [fit.solve(penalty, starts, final=fit is fits[0]) for fit in fits]
        deviance = forecasts.deviance(fits[1:])
        trial = Trial(candidate, penalty, np.nan, all(converged))
        yield _Point(trial, fits[0].coefficients, _log_prior(step) + fade, deviance)
        evidence = forecasts.log_evidence(deviance).max()
        best = max(best, _log_prior(step) + evidence)
        following = _log_prior(step + 1) + evidence + (0 if before is None else evidence - before)
        if step >= 0:
            kept = (following - best - np.log(NEGLIGIBLE)) / np.log(2)
            if plan.penalty or kept <= 0 or penalty <= SMALLEST_PENALTY * top:
                return
            fade += np.log(min(kept, 1))
        step, before = step + 1, evidence


def _log_prior(step: int) -> float:
    """Of the penalty that lies `step` steps below the prior's centre."""
    distance = step * np.log(10) / STEPS_PER_DECADE / PRIOR_SPREAD
    return float(-PRIOR_TAIL * np.sqrt(1 + distance**2 / PRIOR_TAIL))
