"""Each segment's factors, credibility-weighted toward those of the level above it.

    selected = credibility × own + (1 − credibility) × complement

The complement is the parent's factor, moved by what the segment's other ages show. Credibility grows
with a segment's volume and falls with the scatter of its own link ratios, so a thin or erratic
segment borrows its pattern and has little weight in the line's.

A segment that is slow at one age tends to be slow at the next. So its true departure, in units of
the usual movement at each age, is taken as a first-order autoregression along the ages, with
standard deviation `spread`. What is seen is that plus noise. The spread and the correlation are
those under which the departures seen are most likely.
"""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.development.links import Links, average_factors, divide, recency_weights, without_extremes
from rssm_model.triangles import Experience
from schemas.development import DevelopmentSettings

# The typical segment's scatter counts for this many link ratios in each segment's own.
_TYPICAL_LINKS = 10
_TINY = 1e-9
SPREADS = np.geomspace(0.02, 2.56, 15)
YEARLY_CORRELATIONS = np.array([0.0, 0.5, 0.75, 0.9, 0.97])


@dataclass(frozen=True)
class Prior:
    spread: float
    correlation: float  # from one age to the next


_FIRST_GUESS = Prior(spread=0.3, correlation=0.0)


@dataclass(frozen=True)
class Weighted:
    """(S + 1, A - 1) for each segment, then the line. `own` is NaN where the data give no factor."""

    own: Floats
    parent: Floats
    complement: Floats
    credibility: Floats
    priors: tuple[Prior, ...] = ()  # one for each level that was weighted, outermost first

    @property
    def factors(self) -> Floats:
        return self.credibility * np.nan_to_num(self.own) + (1 - self.credibility) * self.complement

    def unless(self, cells: Flags, other: "Weighted") -> "Weighted":
        """This one, but `other` in `cells`."""
        names = ("own", "parent", "complement", "credibility")
        mixed = {name: np.where(cells, getattr(other, name), getattr(self, name)) for name in names}
        return Weighted(**mixed, priors=self.priors)


@dataclass(frozen=True)
class _Level:
    """What the N nodes of one level show by themselves, (N, A - 1)."""

    own: Floats
    volume: Floats  # the amount behind the factor; 0 where there is no factor
    movement: Floats  # the mean absolute movement for each unit of that amount
    scatter: Floats  # the sum of absolute residuals about the node's own factor
    root_volume: Floats  # what `scatter` would be if each unit of amount added a variance of 1
    freedom: Floats  # link ratios, less the one that the factor uses up


def weigh_factors(
    experience: Experience, links: Links, settings: DevelopmentSettings, decay: float = 1.0
) -> Weighted:
    """`decay` is the weight of a link ratio relative to one a year more recent."""
    count, per_year = len(experience.segments), experience.grid.steps_per_year
    recency = recency_weights(links, decay)

    def average(rows: Links) -> Floats:
        return average_factors(without_extremes(rows, settings), settings, recency)

    line = average(links.summed(np.zeros(count, np.int64)))
    fallback = np.nan_to_num(line, nan=1.0)
    if count == 1 or settings.pattern != "credibility" or not line.size:
        own = average(links)
        parent = np.repeat(fallback, count + 1, axis=0)
        credibility = ~np.isnan(own) & (count == 1 or settings.pattern != "line")
        return Weighted(
            np.vstack([own, line]), parent, parent, np.vstack([credibility, ~np.isnan(line)]) * 1.0
        )

    # An amount below zero is no measure of volume, and would let one segment cancel another.
    links = links.only((links.before >= 0) & (links.after >= 0))
    above, factors = np.zeros(count, np.int64), fallback
    priors: list[Prior] = []
    for group in _branching_levels(experience):
        parent_of = above[np.unique(group, return_index=True)[1]]
        level = _measure(without_extremes(links.summed(group), settings), settings, recency)
        weighted = _weigh_level(level, factors[parent_of], parent_of, settings, per_year)
        if not priors:
            fallback = weighted.parent[:1]
        above, factors = group, weighted.factors
        priors += weighted.priors
    return Weighted(
        np.vstack([weighted.own[above], line]),
        np.vstack([weighted.parent[above], fallback]),
        np.vstack([weighted.complement[above], fallback]),
        np.vstack([weighted.credibility[above], np.zeros_like(line)]),
        tuple(priors),
    )


def weigh_beside(own: Links, others: Links, settings: DevelopmentSettings) -> Weighted:
    """A row for each of the `others`, then for `own`, as siblings. They share ages but not origins."""
    parts = _measure(others, settings, 1.0), _measure(own, settings, 1.0)
    level = _Level(*(np.vstack(rows) for rows in zip(*(vars(part).values() for part in parts), strict=True)))
    together = average_factors(others.summed(np.zeros(len(others.used), np.int64)), settings)
    count, per_year = len(level.own), others.grid.steps_per_year
    parent = np.repeat(np.nan_to_num(together, nan=1.0), count, axis=0)
    return _weigh_level(level, parent, np.zeros(count, np.int64), settings, per_year)


def _branching_levels(experience: Experience) -> list[Ints]:
    """Each segment's node at every level that splits the one above it."""
    levels, nodes = [], 1
    for depth in range(1, len(experience.levels) + 1):
        paths = [segment[:depth] for segment in experience.segments]
        number = {path: index for index, path in enumerate(sorted(set(paths)))}
        if len(number) > nodes:
            levels.append(np.array([number[path] for path in paths], np.int64))
            nodes = len(number)
    return levels


def _measure(links: Links, settings: DevelopmentSettings, recency: Floats | float) -> _Level:
    own = average_factors(links, settings, recency)
    before, total = links.before, links.before.sum(axis=1, keepdims=True)
    residuals = links.after - before * divide(links.after.sum(axis=1, keepdims=True), total)
    weighted = (before * recency).sum(axis=1)
    defined = ~np.isnan(own)
    return _Level(
        own=own,
        volume=divide(weighted**2, (before * recency**2).sum(axis=1)) * defined,
        movement=divide((np.abs(links.after - before) * recency).sum(axis=1), weighted),
        scatter=np.abs(residuals).sum(axis=1) * defined,
        root_volume=np.sqrt(before * np.maximum(1 - divide(before, total), 0)).sum(axis=1) * defined,
        freedom=np.maximum((before > 0).sum(axis=1) - 1.0, 0) * defined,
    )


def _weigh_level(
    level: _Level, parent: Floats, parent_of: Ints, settings: DevelopmentSettings, per_year: int
) -> Weighted:
    """Bühlmann-Straub, in rounds: the credibilities set the line's mean and scale, which set them again."""
    own = np.nan_to_num(level.own)
    correlations = YEARLY_CORRELATIONS ** (1 / per_year) if settings.pool_ages else np.zeros(1)
    under_line = not parent_of.any()
    # An only child has its parent's data, which have been weighted already.
    has_siblings = (np.bincount(parent_of) > 1)[parent_of, None]
    weight, prior = level.volume, _FIRST_GUESS
    for search in (False, True, False):
        if under_line:
            parent = divide((weight * own).sum(axis=0), weight.sum(axis=0), parent)
        movement = divide((weight * level.movement).sum(axis=0), weight.sum(axis=0)) + _TINY
        seen = (own - parent) / movement * (level.volume > 0)
        precision = level.volume * movement / _dispersion(level, movement) * has_siblings
        if search:
            prior = likeliest_prior(seen, precision, correlations, settings.credibility_freedom)
        weight = precision / (precision + prior.spread**-2)
    suggested, credibility = pooled_departures(seen, precision, prior)
    lowest, highest = (extreme(np.vstack([level.own, parent]), axis=0) for extreme in (np.nanmin, np.nanmax))
    complement = np.clip(parent + suggested * movement, lowest, highest)
    return Weighted(level.own, parent, complement, credibility, (prior,))


def _dispersion(level: _Level, movement: Floats) -> Floats:
    """(N, 1) the variance of a node's increments for each unit of expected movement.

    It is measured by absolute residuals, which one large claim upsets less than squares, and is
    itself weighted toward the typical node's.
    """
    own = divide(level.scatter.sum(axis=1), (level.root_volume * np.sqrt(movement)).sum(axis=1))
    freedom = level.freedom.sum(axis=1) * (own > 0)
    if not freedom.any():
        # Link ratios that never vary are fully credible; with none to compare, a typical node gets half.
        typical_amount = float((level.volume * movement).mean()) + _TINY
        return np.full((len(own), 1), typical_amount * (_TINY if level.freedom.any() else 0.1))
    typical = np.exp(np.average(np.log(np.where(own > 0, own, 1.0)), weights=freedom))
    weighted = (freedom * own + _TYPICAL_LINKS * typical) / (freedom + _TYPICAL_LINKS)
    return np.pi / 2 * weighted[:, None] ** 2


def likeliest_prior(seen: Floats, precision: Floats, correlations: Floats, freedom: float) -> Prior:
    """`seen` and `precision` are (N, A - 1); a precision of 0 means nothing was seen.

    The likelihood is Student's with `freedom` degrees, so that one wild segment does not set the spread.
    """
    spread, correlation = (grid.reshape(-1, 1) for grid in np.meshgrid(SPREADS, correlations))
    mean, variance = _from_earlier_ages(seen, precision, spread, correlation)
    inflation = 1 + variance * precision
    surprise = (seen - mean) ** 2 * precision / inflation
    cost = np.log(inflation) + (freedom + 1) * np.log1p(surprise / freedom)
    best = int(np.argmin(cost.sum(axis=(1, 2))))
    return Prior(float(spread[best, 0]), float(correlation[best, 0]))


def pooled_departures(seen: Floats, precision: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """The departure that the other ages suggest at each age, and the credibility of the age's own."""
    spread, correlation = np.array([[prior.spread]]), np.array([[prior.correlation]])
    earlier, earlier_variance = (each[0] for each in _from_earlier_ages(seen, precision, spread, correlation))
    later, later_variance = (
        each[0, :, ::-1]
        for each in _from_earlier_ages(seen[:, ::-1], precision[:, ::-1], spread, correlation)
    )
    # Both sweeps start from the prior, which must count only once.
    certainty = 1 / earlier_variance + 1 / later_variance - 1 / prior.spread**2
    suggested = (earlier / earlier_variance + later / later_variance) / certainty
    return suggested, precision / (precision + certainty)


def _from_earlier_ages(
    seen: Floats, precision: Floats, spread: Floats, correlation: Floats
) -> tuple[Floats, Floats]:
    """(G, N, A - 1) a Kalman filter's mean and variance before each age is seen, for G priors at once."""
    shape = (len(spread), *seen.shape)
    mean, variance = np.zeros(shape), np.ones(shape) * spread[..., None] ** 2
    for age in range(seen.shape[1] - 1):
        left = variance[..., age] / (1 + variance[..., age] * precision[:, age])
        updated = mean[..., age] + left * precision[:, age] * (seen[:, age] - mean[..., age])
        mean[..., age + 1] = correlation * updated
        variance[..., age + 1] = correlation**2 * left + (1 - correlation**2) * spread**2
    return mean, variance
