"""One RSSM for all of a line's factors: each of their levels has a constant and a walk from year to year.

    log(expected / base) = the line's own course + Σ over factors of (level + level × walk)

The line's course is free in every period. So development, trend, seasons and whatever else strikes the
whole line drop out, and only the levels' standing against each other is fitted.
"""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.pricing.experience.cells import Cells, Factor
from rssm_model.pricing.experience.credibility import Learned, Spread, jumps, learn
from rssm_model.state_space import columns
from rssm_model.state_space.crossed_engine import CrossedEngine
from rssm_model.state_space.design import Axis, Block, Grouping, Terms
from rssm_model.state_space.sample import Family, Sample

ROUNDS = 3  # of fitting, and of learning the penalties from the fit
_WALKING = 60  # a factor's smaller levels have no walk: their experience could not move it
_LEAST_NOISE = 1e-9  # as a share of a period's amount


@dataclass(frozen=True)
class Relativities:
    """Logarithms, for each factor of the cells."""

    levels: tuple[Floats, ...]  # (L,)
    walks: tuple[Floats, ...]  # (L, years), the years being counted back from the valuation
    learned: tuple[Learned, ...]
    noise: float  # the variance of an amount over its mean
    converged: bool = True

    def constant(self, cells: Cells) -> Floats:
        """(C, 1) without the walks."""
        logs = sum(level[factor.level] for factor, level in zip(cells.factors, self.levels, strict=True))
        return np.exp(logs + np.zeros(len(cells.keys)))[:, None]

    def by_year(self, cells: Cells) -> Floats:
        """(C, years)."""
        logs = sum(walk[factor.level] for factor, walk in zip(cells.factors, self.walks, strict=True))
        return self.constant(cells) * np.exp(logs + np.zeros(years_of(cells)[-1] + 1))

    def by_period(self, cells: Cells) -> Floats:
        """(C, T)."""
        return self.by_year(cells)[:, years_of(cells)]


def years_of(cells: Cells) -> Ints:
    """(T,) each period's year, from 0. The last is the year up to the valuation."""
    back = np.arange(len(cells.periods))[::-1] // cells.calendar.per_year
    return back[0] - back


def yearly(cells: Cells, amounts: Floats) -> Floats:
    """From (C, T) to (C, years)."""
    year = years_of(cells)
    return np.add.reduceat(amounts, np.searchsorted(year, np.arange(year[-1] + 1)), axis=1)


def flat(cells: Cells, prior: Spread) -> Relativities:
    """No level differs from any other."""
    sizes, years = [len(factor.labels) for factor in cells.factors], years_of(cells)[-1] + 1
    return Relativities(
        tuple(np.zeros(size) for size in sizes),
        tuple(np.zeros((size, years)) for size in sizes),
        tuple(Learned(prior, np.zeros(size), np.zeros(size)) for size in sizes),
        0.0,
    )


def on_course(actual: Floats, expected: Floats) -> Floats:
    """(C, T) `expected`, scaled to the line's actual amount in each period."""
    return expected * divide(np.maximum(actual.sum(axis=0), 0), expected.sum(axis=0))


def fit(cells: Cells, actual: Floats, base: Floats, prior: Spread) -> Relativities:
    """`actual` and `base` are (C, T). An amount with no base, such as an unmatched claim, is left out."""
    found = flat(cells, prior)
    for _ in range(ROUNDS):
        found = refit(cells, actual, base, prior, found)
    return found


def refit(cells: Cells, actual: Floats, base: Floats, prior: Spread, last: Relativities) -> Relativities:
    """One round: solve with the penalties that the `last` fit learned, and learn them again."""
    actual = actual * (base > 0)
    steady = on_course(actual, base * last.constant(cells))
    if not steady.any() or not any(len(factor.labels) > 1 for factor in cells.factors):
        return last
    noise = _noise(cells, actual, steady)
    relativity = last.by_period(cells)
    expected = on_course(actual, base * relativity) / relativity
    actual, expected = yearly(cells, actual * (expected > 0)), yearly(cells, expected)
    levels, walks, converged = _solve(cells, actual, expected, noise, [each.spread for each in last.learned])
    found = Relativities(levels, walks, last.learned, noise)
    fitted = on_course(actual, expected * found.by_year(cells))
    learned = tuple(
        learn(level[:, None] + walk, factor.sums(actual), factor.sums(fitted), noise, prior)
        for factor, level, walk in zip(cells.factors, levels, walks, strict=True)
    )
    return Relativities(levels, walks, learned, noise, converged)


def _noise(cells: Cells, actual: Floats, expected: Floats) -> float:
    """Of all the factors together. With one period nothing shows it, and no level is given much weight."""
    found = [jumps(factor.sums(actual), factor.sums(expected)) for factor in cells.factors]
    squares, weight = sum((each * weight).sum() for each, weight in found), sum(w.sum() for _, w in found)
    period = float(expected.sum(axis=0).mean())
    return max(float(squares / weight), _LEAST_NOISE * period) if weight else 0.01 * period


def _solve(
    cells: Cells, actual: Floats, expected: Floats, noise: float, spreads: list[Spread]
) -> tuple[tuple[Floats, ...], tuple[Floats, ...], bool]:
    """The over-dispersed Poisson fit to (C, years) amounts, under a ridge: the constants and the walks."""
    combination, year = np.nonzero(expected > 0)
    years, weight = expected.shape[1], expected[combination, year]
    sample = Sample.of(actual[combination, year] / weight, weight, np.zeros(len(weight)), Family(1.0))
    constant, walk = np.ones((years, 1)), columns.walk(years, years)
    blocks = [Block("course", Grouping.whole(len(year)), np.eye(years), year, 0.01)]
    walking = [_largest(factor, expected) for factor in cells.factors]
    for factor, spread, own in zip(cells.factors, spreads, walking, strict=True):
        grouping = Grouping(
            factor.name, 1, tuple((label,) for label in factor.labels), factor.level[combination]
        )
        blocks.append(Block("level", grouping, constant, year, spread.level**-2))
        if len(own) < len(factor.labels):
            node = np.full(len(factor.labels), -1)
            node[own] = np.arange(len(own))
            grouping = Grouping(factor.name, 1, tuple(grouping.paths[at] for at in own), node[grouping.node])
        blocks.append(Block("walk", grouping, walk, year, spread.walk**-2))
    terms = Terms(Axis("year", year, years), intercept=False)
    engine = CrossedEngine(terms, blocks, sample, np.ones((1, len(weight)), dtype=bool), l1_ratio=0.0)
    converged = engine.solve(0, noise / weight.sum())
    found = engine.coefficients(0)[1:]
    walks = tuple(np.zeros((len(factor.labels), years)) for factor in cells.factors)
    for paths, own, steps in zip(walks, walking, found[1::2], strict=True):
        paths[own] = steps @ walk.T
    return tuple(level[:, 0] for level in found[::2]), walks, converged


def _largest(factor: Factor, expected: Floats) -> Ints:
    return np.sort(np.argsort(-factor.sums(expected.sum(axis=1)), kind="stable")[:_WALKING])
