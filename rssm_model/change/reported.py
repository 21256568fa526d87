"""Changes in the adequacy of case reserves and in the speed of reporting, as reported link ratios show them.

Each change moves the logarithm of cumulative reported losses by a known shape. Its size is found by
regressing each link ratio's departure from its age's average on the step in that shape.
"""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.change.evidence import (
    Inflation,
    absorb,
    log_prior,
    mixture_spread,
    outlier_weights,
    probabilities,
    with_none,
)
from rssm_model.change.line_triangle import LineTriangle
from rssm_model.change.shapes import MOST_KNOTS, nearby_ages, ramp_choices, walk_columns
from rssm_model.triangles.factors import steps_of, weighted_factors

# The chance of each change, before the data are seen.
ADEQUACY_CHANCE, SPEED_CHANCE = 0.2, 0.1
# Standard deviations on the log scale. Those of the walk are for one year.
_ADEQUACY_SPREAD = 0.25
_SPEED_WALK = (0.04, 0.12)
_DIAGONAL_NOISE, _ORIGIN_NOISE = 0.02, 0.05
_LEAST_LINK_NOISE = 0.002
# Reported follows the speed that paid shows, by this multiple and with this doubt.
_FOLLOWS_PAID, _FOLLOWS_SPREAD = 0.5, 0.4
_ROUNDS = 2


@dataclass(frozen=True)
class ReportedFit:
    """Effects are (O, A), on the logarithm of cumulative reported losses."""

    following: Floats  # of the change in the speed of payment
    speed: Floats  # of a change in the speed of reporting beyond that
    adequacy: Floats
    inflation: Inflation
    speed_chance: float
    adequacy_chance: float
    any_chance: float  # of either
    adequacy_size: float  # the log change in case reserves
    adequacy_date: float
    risk: float  # the standard deviation of the ultimate that is due to the changes, in money


def inflation_effect(reported: Floats, paid: Floats, at_payment: Floats, at_evaluation: Floats) -> Floats:
    """(O, A, ...) the growth in reported, with payments at their own prices and case reserves at the day's.

    `reported` and `paid` (A,) are the usual patterns; prices (O, A, ...) are given as their excess over 1.
    """
    reported, paid = (each.reshape(-1, *[1] * (at_payment.ndim - 2)) for each in (reported, paid))
    payments = (np.diff(paid, axis=0, prepend=0.0) * at_payment).cumsum(axis=1)
    return (payments + (reported - paid) * at_evaluation) / reported


def fit_reported(
    triangle: LineTriangle,
    paid: Floats,
    paid_shares: Floats | None,
    belief: Inflation,
    *,
    speed: bool,
    adequacy: bool,
) -> ReportedFit:
    """`paid` (A,) is on the scale of the reported pattern; `paid_shares` (O, A) are each origin's own."""
    shapes, links = _Shapes(triangle, paid, paid_shares, belief, adequacy), _Ratios(triangle)
    response = links.logs - _FOLLOWS_PAID * np.diff(shapes.following)[links.seen]
    columns = np.c_[np.diff(shapes.effects, axis=1)[links.seen], response]
    noises, knots = shapes.noises, shapes.walk.shape[-1]
    sizes = np.array([0.0, *_SPEED_WALK] if speed else [0.0])
    scale = np.ones((len(sizes), columns.shape[1] - noises))
    scale[:, :knots] = sizes[:, None]
    # (C, 1 + J, 1 + L) by the size of the walk in speed, the bend in prices and the move in adequacy
    prior = (
        log_prior(SPEED_CHANCE * speed, len(sizes) - 1)[:, None, None]
        + np.log(belief.chance + 1e-300)[:, None]
        + log_prior(ADEQUACY_CHANCE * adequacy, len(shapes.starts))
    )
    residuals = links.logs
    for _ in range(_ROUNDS):
        weights = links.weights(residuals)
        centred = columns - links.mean_by_age(columns, weights)[links.age]
        weighted = centred * np.sqrt(weights)[:, None]
        by_noise = absorb(weighted.T @ weighted, np.eye(noises))
        by_speed = absorb(by_noise.rest * scale[:, :, None] * scale[:, None], np.eye(knots))
        pairs = _Pairs(by_speed.rest, belief)
        chance = probabilities(by_speed.log_spread[:, None, None] + pairs.log_evidence + prior)
        rates, moves = (chance * pairs.rate).sum(axis=2)[:, 1:], (chance * pairs.move).sum(axis=1)[:, 1:]
        others = np.c_[-rates, -moves, chance.sum(axis=(1, 2))]
        speeds = sizes @ by_speed.coefficients(others)
        others = np.r_[-speeds, others.sum(axis=0)]
        beyond_usual = by_noise.coefficients(others)[-1]
        residuals = centred[:, noises:] @ others - centred[:, noises - 1] * beyond_usual

    # The ultimate's answer to each effect: its growth from now on, less what it adds to the averages.
    position = (triangle.dates <= 0).sum(axis=1) - 1
    averaged = np.pad(links.mean_by_age(columns[:, :-1], links.volume), ((0, 1), (0, 0)))
    growth = shapes.effects[:, -1] - shapes.effects[np.arange(len(position)), position]
    pull = triangle.exposure @ (growth - averaged[::-1].cumsum(axis=0)[::-1][position])
    pull = by_noise.passed_on(np.r_[pull, 0.0]) * scale
    within, pull, bends = by_speed.variance_of(pull[:, :knots]), by_speed.passed_on(pull), len(belief.dates)
    means, variances = pairs.combined(
        with_none(pull[:, :bends])[:, :, None], with_none(pull[:, bends:-1])[:, None]
    )

    by_ramp, moves = chance.sum(axis=(0, 1)), moves.sum(axis=0)
    return ReportedFit(
        following=shapes.following * (_FOLLOWS_PAID + _FOLLOWS_SPREAD * beyond_usual),
        speed=shapes.walk @ speeds,
        adequacy=np.log(
            np.maximum(1 + shapes.case_share * np.expm1(shapes.ramps @ moves - moves.sum()), 0.05)
        ),
        inflation=belief.revised(chance, pairs.rate, pairs.rate_variance, (0, 2)),
        speed_chance=float(1 - chance[0].sum()),
        adequacy_chance=float(1 - by_ramp[0]),
        any_chance=float(1 - chance[0, :, 0].sum()),
        adequacy_size=float(moves.sum()),
        adequacy_date=float(shapes.starts[np.argmax(by_ramp[1:])]) if len(shapes.starts) else 0.0,
        risk=mixture_spread(chance, means - pull[:, -1, None, None], within[:, None, None] + variances),
    )


class _Shapes:
    """(O, A, ...) what a unit of each cause does to the logarithm of cumulative reported losses."""

    def __init__(
        self,
        triangle: LineTriangle,
        paid: Floats,
        paid_shares: Floats | None,
        belief: Inflation,
        adequacy: bool,
    ) -> None:
        pattern, dates, origins = triangle.pattern, triangle.dates, len(triangle.starts)
        self.case_share, to_come = 1 - paid / pattern, -np.log(pattern)[:, None]
        self.starts, lengths = (
            each if adequacy else each[:0] for each in ramp_choices(triangle.starts[0], triangle.step)
        )
        self.ramps = np.clip((dates[..., None] - self.starts) / lengths, 0, 1)
        self.walk = walk_columns(triangle.starts, min(MOST_KNOTS, origins - 1), 1.0)[:, None] * to_come
        self.following = (
            np.zeros(dates.shape) if paid_shares is None else _at_paid_speed(pattern, paid_shares)
        )
        hinges = (np.maximum(at[..., None] - belief.dates, 0) for at in (triangle.payment_dates, dates))
        # Causes that are always allowed for, each scaled to its standard deviation
        noise = [
            _DIAGONAL_NOISE * self.case_share[:, None] * (dates[..., None] == np.unique(dates[dates <= 0])),
            _ORIGIN_NOISE * np.eye(origins)[:, None] * to_come,
            _FOLLOWS_SPREAD * self.following[..., None],
        ]
        self.noises = sum(each.shape[-1] for each in noise)
        self.effects = np.concatenate(
            [
                *noise,
                self.walk,
                inflation_effect(pattern, paid, *hinges),
                self.case_share[:, None] * self.ramps,
            ],
            axis=-1,
        )


class _Ratios:
    """The N link ratios that start from a positive amount."""

    def __init__(self, triangle: LineTriangle) -> None:
        before, after, _ = steps_of(triangle.cumulative)
        self.seen = triangle.usable[:, 1:] & (before > 0)
        self.age, before, after = np.nonzero(self.seen)[1], before * self.seen, after * self.seen
        self.in_age = np.eye(before.shape[1])[:, self.age]
        expected = before * weighted_factors(before, after, 1.0)
        self.logs = np.log(np.clip(divide(after, expected, 1.0), 0.05, 20))[self.seen]
        self.volume = np.sqrt(before * expected)[self.seen]
        self.near = nearby_ages(before.shape[1])
        movement = divide(np.abs(after - before).sum(axis=0), np.maximum(before, after).sum(axis=0))
        # An age at which nothing happened to move is not free of noise.
        self.movement = (
            np.maximum(movement, 0.3 * self.near**4 @ movement / (self.near**4).sum(axis=1)) + 1e-9
        )

    def mean_by_age(self, columns: Floats, weights: Floats) -> Floats:
        return divide((self.in_age * weights) @ columns, (self.in_age @ weights)[:, None])

    def weights(self, residuals: Floats) -> Floats:
        """(N,) the precision of each log ratio: it rises with volume, and falls with the age's movement."""
        scatter = self.in_age @ (residuals**2 * self.volume) / self.movement
        dispersion = divide(self.near @ scatter, self.near @ np.maximum(self.in_age.sum(axis=1) - 1, 0))
        variance = (dispersion * self.movement)[self.age] / self.volume + _LEAST_LINK_NOISE**2
        return outlier_weights(residuals, variance) / variance


class _Pairs:
    """(C, 1 + J, 1 + L) every bend in prices, or none, with every move in adequacy, or none."""

    def __init__(self, products: Floats, belief: Inflation) -> None:
        bent = len(belief.dates)
        # A column of zeros stands for "none" in each of the two groups.
        products = np.insert(np.insert(products, [0, bent], 0, axis=1), [0, bent], 0, axis=2)
        bends, ramps = slice(bent + 1), slice(bent + 1, -1)
        squares, scores = np.einsum("cjj->cj", products), products[:, -1]
        variance = np.maximum(belief.variance, 1e-10)[:, None]
        mean, both = belief.mean[:, None], products[:, bends, ramps]
        of_rate, of_move = (
            squares[:, bends, None] + 1 / variance,
            squares[:, None, ramps] + _ADEQUACY_SPREAD**-2,
        )
        rate_score = scores[:, bends, None] - mean * squares[:, bends, None]
        move_score = scores[:, None, ramps] - mean * both
        determinant = of_rate * of_move - both**2
        self.rate_variance, self.move_variance = of_move / determinant, of_rate / determinant
        self.covariance = -both / determinant
        shift = self.rate_variance * rate_score + self.covariance * move_score
        self.rate, self.move = mean + shift, self.covariance * rate_score + self.move_variance * move_score
        misfit = scores[:, -1, None, None] - mean * (scores[:, bends, None] + rate_score)
        explained = shift * rate_score + self.move * move_score
        self.log_evidence = (explained - misfit - np.log(determinant * variance * _ADEQUACY_SPREAD**2)) / 2

    def combined(self, on_rate: Floats, on_move: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance of a weighted sum of the two."""
        variance = on_rate**2 * self.rate_variance + on_move**2 * self.move_variance
        return on_rate * self.rate + on_move * self.move, variance + 2 * on_rate * on_move * self.covariance


def _at_paid_speed(pattern: Floats, paid_shares: Floats) -> Floats:
    """(O, A) the effect if an origin were reported as far as the usual origin that is equally far paid."""
    paid = paid_shares.cumsum(axis=1)
    usual = np.r_[0.0, paid.mean(axis=0)]
    return np.log(np.maximum(np.interp(paid, usual, np.r_[0.0, pattern]), 1e-9) / pattern)
