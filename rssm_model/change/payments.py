"""Changes of speed and of inflation, as the increments of paid losses or of closed claims show them.

    expected increment = exposure × level(origin) × share(origin, age) × prices(date)

An origin's shares add to 1. They are a smooth curve in age, tilted by a speed that walks by origin and
by one that walks by date. The level walks too, which is what tells a faster origin from a dearer one.
Prices may bend once, at any date. The variance is proportional to the mean.

Each round makes the model linear about the last fit, weighs every size of every walk and every date by
its evidence, and moves to their weighted mean.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.change.evidence import (
    Absorbed,
    Inflation,
    absorb,
    absorb_blocks,
    blocks_of,
    log_prior,
    mixture_spread,
    outlier_weights,
    probabilities,
    with_none,
)
from rssm_model.change.line_triangle import LineTriangle
from rssm_model.change.shapes import (
    MOST_KNOTS,
    PERSISTENCE,
    WALKS,
    level_covariances,
    nearby_ages,
    roughness,
    walk_columns,
)

# The chance of each change, before the data are seen.
ORIGIN_SPEED_CHANCE, DATE_SPEED_CHANCE, INFLATION_CHANCE = 0.25, 0.12, 0.2
INFLATION_SPREAD = 0.06  # the standard deviation of a change in its yearly rate
_LEAST_CELL_NOISE = 0.01  # without it, a triangle that has no noise cannot be solved
# How a faster origin gains: mostly at the youngest ages, or as a clock that runs faster at every age.
_TILTS = ((1.0, 0.1), (0.5, 1.0))
# The doubt in how far paid follows the speed that closed claims show, and reported that of paid.
FOLLOWS_SPREAD = 0.4
# The last of the pattern, whose hazard is too thin to scale.
_REMNANT = 0.02
_MOST_ROUNDS, _SETTLED, _NEGLIGIBLE = 6, 0.03, 1e-5


@dataclass(frozen=True)
class PaymentFit:
    curve: Floats  # (A,) log shares before any tilt
    level: Floats  # (O,)
    speed: Floats  # (3 K,) on the columns of `_speed_columns`
    shares: Floats  # (O, A)
    inflation: Inflation
    speed_chance: float = 0.0
    any_chance: float = 0.0  # of a change in speed or inflation
    risk: float = 0.0  # the standard deviation of log unpaid that is due to the changes


def fit_payments(
    triangle: LineTriangle,
    inflation: Inflation,
    *,
    speed: bool,
    closed: PaymentFit | None = None,
    start: PaymentFit | None = None,
) -> PaymentFit:
    """`inflation` is the belief before these data. With `start`, it is taken as settled instead."""
    model = _Model(triangle, speed, closed)
    fit = model.first_guess(inflation) if start is None else replace(start, inflation=inflation)
    belief = inflation if start is None else None
    for number in range(_MOST_ROUNDS if start is None else 2):
        before, weighed = fit, model.weigh(fit, belief, first_round=start is None and not number)
        fit = model.averaged(before, weighed, belief)
        moved = np.abs(fit.shares - before.shares).sum(axis=1).max() + np.abs(fit.level - before.level).max()
        if moved < _SETTLED:
            break
        if number:
            model.drop_unlikely_levels(weighed)
    return replace(fit, risk=weighed.risk(before))


@dataclass(frozen=True)
class _Weighed:
    """One round's regression, for V priors on the level and C on speed."""

    by_curve: Absorbed  # once the curve is fitted
    by_level: Absorbed  # (V, ...) and the level
    by_speed: Absorbed  # (V, C, ...) and speed
    roots: Floats  # as from `_speed_priors`
    # (V, C, 1 + J) no bend in prices, then one at each date
    chance: Floats
    rate: Floats
    variance: Floats
    future: Floats  # (O, A) the payments expected after the valuation
    changes: Floats  # (O, A, 3 K + J) the columns of speed and of the bends

    def risk(self, fit: PaymentFit) -> float:
        """The standard deviation of log unpaid due to speed and inflation, within and between priors.

        `pull` is how log unpaid answers each coefficient, once those fitted before it have answered too.
        """
        future = self.future / max(self.future.sum(), 1e-300)
        by_origin = future.sum(axis=1)
        pull = future.sum(axis=0) - by_origin @ fit.shares
        pull = np.r_[by_origin, np.tensordot(future, self.changes), 0.0] - pull @ self.by_curve.slopes
        on_speed, on_rest = np.split(self.by_level.passed_on(pull), [self.roots.shape[1]], axis=-1)
        on_speed = np.einsum("vk,cks->vcs", on_speed, self.roots)
        within = self.by_speed.variance_of(on_speed)
        pull = self.by_speed.passed_on(
            np.dstack([on_speed, np.repeat(on_rest[:, None], len(self.roots), axis=1)])
        )
        on_rate = with_none(pull[..., :-1])
        means = on_rate * self.rate - pull[..., -1:]
        return mixture_spread(self.chance, means, within[..., None] + on_rate**2 * self.variance)


def _normalized(log_shares: Floats) -> Floats:
    shares = np.exp(np.maximum(log_shares - log_shares.max(axis=-1, keepdims=True), -30))
    return shares / shares.sum(axis=-1, keepdims=True)


class _Model:
    """What stays the same from round to round. N is the number of usable cells."""

    def __init__(self, triangle: LineTriangle, speed: bool, closed: PaymentFit | None) -> None:
        self.triangle, self.seen = triangle, triangle.usable
        self.origin, self.age = np.nonzero(self.seen)
        origins, ages = self.seen.shape
        self.exposure = triangle.exposure / triangle.exposure.mean()
        self.amounts = np.diff(triangle.cumulative, prepend=0.0)[self.seen] / triangle.exposure.mean()
        self.dummies = np.eye(origins)[self.origin]
        self.curve_prior = 1e-4 * np.eye(ages) + roughness(triangle.ages)
        self.levels = np.linalg.inv(level_covariances(triangle.starts, triangle.has_premium))
        self.level_prior = np.linalg.slogdet(self.levels)[1] / 2
        self.payment_dates = triangle.payment_dates

        knots = min(MOST_KNOTS, origins - 1)
        by_origin = walk_columns(triangle.starts, knots, PERSISTENCE)
        by_date = walk_columns(np.minimum(triangle.dates, 0), knots, PERSISTENCE)
        self.by_origin, self.by_date = (
            by_origin - by_origin.mean(axis=0),
            by_date - by_date[self.seen].mean(axis=0),
        )
        self.led = np.zeros(3 * knots) if closed is None else closed.speed
        self.led_chance = 0.0 if closed is None else closed.speed_chance
        # A change of speed that the closed claims do not show is less likely.
        self.roots, self.speed_prior = _speed_priors(self.led, speed * (1.0 if closed is None else 0.3))

    def first_guess(self, inflation: Inflation) -> PaymentFit:
        origins = len(self.seen)
        by_age = divide(self._by_age(self.amounts), self._by_age(self.exposure[self.origin]))
        smoothed = np.convolve(np.pad(np.maximum(by_age, 0), 1, "edge"), [0.1, 0.8, 0.1], "valid")
        curve = np.log(np.maximum(smoothed, 1e-5))
        shares = np.tile(_normalized(curve), (origins, 1))
        return PaymentFit(curve, np.zeros(origins), np.zeros_like(self.led), shares, inflation)

    def weigh(self, fit: PaymentFit, belief: Inflation | None, first_round: bool) -> "_Weighed":
        """The evidence for every prior, with the model made linear about `fit`.

        Without a `belief` to revise, inflation stays as it is in `fit`.
        """
        seen, ages = self.seen, len(fit.curve)
        prices = fit.inflation.log_index(self.payment_dates)
        expected = self.exposure[:, None] * np.exp(fit.level[:, None] + prices) * fit.shares
        mean = expected[seen]
        dates = np.zeros(0) if belief is None else belief.dates
        changes = np.concatenate(
            [self._speed_columns(fit), np.maximum(self.payment_dates[..., None] - dates, 0)], axis=-1
        )
        columns = np.hstack(
            [np.eye(ages)[self.age] - fit.shares[self.origin], self.dummies, changes[seen], mean[:, None]]
        )
        now = np.concatenate([fit.curve, fit.level, fit.speed - self.led, fit.inflation.rates[: len(dates)]])
        # Far from the answer, a full step on the log scale would overshoot.
        misses = np.clip(self.amounts / mean - 1, *((-1, 2) if first_round else (-3, 30)))
        columns[:, -1] = columns[:, :-1] @ now + misses
        columns *= np.sqrt(self._weights(mean))[:, None]

        by_curve = absorb(columns.T @ columns, self.curve_prior)
        by_level = absorb(by_curve.rest, self.levels)
        # On each prior's root, speed's coefficients are standard normal.
        first, cross, rest = blocks_of(by_level.rest[:, None], self.roots.shape[1])
        turned = self.roots.swapaxes(1, 2)
        by_speed = absorb_blocks(turned @ first @ self.roots, turned @ cross, rest, np.eye(turned.shape[1]))

        squares = by_speed.squares
        scores = by_speed.rest_of(slice(-1), slice(-1, None))[..., 0]
        precision = squares[..., :-1] + INFLATION_SPREAD**-2
        gain = with_none(scores**2 / precision - np.log(precision * INFLATION_SPREAD**2)) / 2
        evidence = (by_level.log_spread + self.level_prior)[:, None] + by_speed.log_spread + self.speed_prior
        evidence = evidence - squares[..., -1] / 2
        by_date = 0.0 if belief is None else np.log(belief.chance + 1e-300)
        return _Weighed(
            by_curve,
            by_level,
            by_speed,
            self.roots,
            chance=probabilities(evidence[..., None] + gain + by_date),
            rate=with_none(scores / precision),
            variance=with_none(1 / precision),
            future=expected * (self.triangle.dates > 0),
            changes=changes,
        )

    def averaged(self, fit: PaymentFit, weighed: "_Weighed", belief: Inflation | None) -> PaymentFit:
        """The mean of every prior's fit, weighted by its chance."""
        chance, rate = weighed.chance, weighed.rate
        others = np.concatenate([-(chance * rate)[..., 1:], chance.sum(axis=-1, keepdims=True)], axis=-1)
        speed = np.einsum("cks,vcs->vk", self.roots, weighed.by_speed.coefficients(others))
        others = np.hstack([-speed, others.sum(axis=1)])
        level = weighed.by_level.coefficients(others).sum(axis=0)
        curve = weighed.by_curve.coefficients(np.concatenate([-level, others.sum(axis=0)]))
        inflation = (
            fit.inflation if belief is None else belief.revised(chance, rate, weighed.variance, (0, 1))
        )
        steady = (1 - self.led_chance) * (inflation.chance[0] if belief is None else 1.0)
        moved = PaymentFit(
            curve=curve,
            level=level,
            speed=speed.sum(axis=0) + self.led,
            shares=fit.shares,
            inflation=inflation,
            speed_chance=float(1 - chance[:, 0].sum() * (1 - self.led_chance)),
            any_chance=float(1 - chance[:, 0, 0].sum() * steady),
        )
        return replace(moved, shares=self._shares(moved))

    def drop_unlikely_levels(self, weighed: "_Weighed") -> None:
        likely = weighed.chance.sum(axis=(1, 2)) > _NEGLIGIBLE
        self.levels, self.level_prior = self.levels[likely], self.level_prior[likely]

    def _by_age(self, values: Floats) -> Floats:
        return np.bincount(self.age, values, self.seen.shape[1])

    def _weights(self, mean: Floats) -> Floats:
        """(N,) mean² / variance. The variance for each unit of mean differs by age, as claims' sizes do."""
        residuals, near = self.amounts - mean, nearby_ages(self.seen.shape[1])
        freedom = max(1 - 0.8 * sum(self.seen.shape) / len(mean), 0.2)
        dispersion = divide(near @ self._by_age(residuals**2), near @ self._by_age(mean)) / freedom
        dispersion = np.maximum(dispersion, 0.1 * (residuals**2).sum() / mean.sum())
        variance = dispersion[self.age] * mean + (_LEAST_CELL_NOISE * mean) ** 2
        return mean**2 / variance * outlier_weights(residuals, variance)

    def _origin_tilts(self, fit: PaymentFit) -> Floats:
        """(O, A, 2 K) tilts by −log F and by log (1 − F), where F is the share paid by each age."""
        usual = fit.shares.mean(axis=0)
        paid = np.clip(usual.cumsum() - usual / 2, 1e-4, 1 - _REMNANT)[:, None]
        walk = self.by_origin[:, None]
        return np.concatenate([-np.log(paid) * walk, np.log1p(-paid) * walk], axis=-1)

    def _hazards(self, fit: PaymentFit) -> tuple[Floats, Floats]:
        """The rate at which what is unpaid gets paid at each age: as usual (A,), and at each date's speed."""
        shares = _normalized(fit.curve) * (1 - _REMNANT)
        usual = -np.log1p(-shares / (1 - shares.cumsum() + shares))
        return usual, usual * np.exp(np.clip(self.by_date @ fit.speed[-self.by_date.shape[-1] :], -3, 3))

    def _shares(self, fit: PaymentFit) -> Floats:
        _, hazards = self._hazards(fit)
        tilts = self._origin_tilts(fit)
        dated = np.log(-np.expm1(-hazards)) - hazards.cumsum(axis=1) + hazards
        return _normalized(dated + tilts @ fit.speed[: tilts.shape[-1]])

    def _speed_columns(self, fit: PaymentFit) -> Floats:
        """(O, A, 3 K) how each log share answers each of speed's coefficients."""
        hazards = self._hazards(fit)[1][..., None]
        sooner = hazards * self.by_date
        dated = sooner / np.expm1(hazards) - sooner.cumsum(axis=1) + sooner
        columns = np.concatenate([self._origin_tilts(fit), dated], axis=-1)
        return columns - fit.shares[:, None] @ columns


def _speed_priors(led: Floats, allowed: float) -> tuple[Floats, Floats]:
    """(C, 3 K, 2 K + 1) the root of each prior's covariance, and (C,) its log chance. No change is first."""
    unit = np.eye(len(led) // 3)
    by_origin = [(0.0, 0.0), *(size * np.array(tilt) for size in WALKS for tilt in _TILTS)]
    by_date = [0.0, *WALKS]
    sizes = np.array(
        [[[early, 0], [late, 0], [0, dated]] for (early, late), dated in product(by_origin, by_date)]
    )
    following = np.broadcast_to(FOLLOWS_SPREAD * led[:, None], (len(sizes), len(led), 1))
    roots = np.concatenate([np.kron(sizes, unit), following], axis=-1)
    chances = np.add.outer(
        log_prior(ORIGIN_SPEED_CHANCE * allowed, len(by_origin) - 1),
        log_prior(DATE_SPEED_CHANCE * allowed, len(by_date) - 1),
    )
    kept = None if allowed else 1
    return roots[:kept], chances.ravel()[:kept]
