"""Changes in the adequacy of case reserves and in the speed of reporting, as reported link ratios show them.

Each change moves the logarithm of cumulative reported losses by a known shape. Its size is found by
regressing each link ratio's departure from its age's average on the step in that shape.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import block_diag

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
from rssm_model.change.line_triangle import FEWEST_ORIGINS, LineTriangle
from rssm_model.change.payments import FOLLOWS_SPREAD
from rssm_model.change.shapes import MOST_KNOTS, WALKS, nearby_ages, ramp_choices, walk_columns
from rssm_model.triangles.factors import steps_of, weighted_factors

# The chance of each change, before the data are seen.
ADEQUACY_CHANCE, DRIFT_CHANCE, SPEED_CHANCE = 0.2, 0.005, 0.1
# Standard deviations on the log scale. Those of the walk are for one year.
_ADEQUACY_SPREAD, _ADEQUACY_WALK = 0.25, 0.12
_SPEED_WALKS = WALKS[:-1]  # under the widest, one large claim that comes late would pass for a change
_DIAGONAL_NOISE = (0.02, 0.002)
_QUIET_CHANCE = 0.1  # that diagonals have the lesser noise
_LEAST_LINK_NOISE = 0.0003
# Reported follows the speed that paid shows, by about this multiple.
_FOLLOWS_PAID = 0.75
# Rounds go on while each cuts the residuals to this share.
_MOST_ROUNDS, _SETTLED = 10, 0.9
# The first round starts from the noise that the diagonals leave, if they explain all but this share.
_CLEAR = 0.1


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
    first_paid: Floats,
    paid_doubt: float,
    belief: Inflation,
    *,
    speed: bool,
    adequacy: bool,
) -> ReportedFit:
    """`paid` (A,) is on the scale of the reported pattern; `paid_shares` (O, A) are each origin's own.

    `first_paid` (O,) is paid at the first age, at the usual speed, or NaN. `paid_doubt` is how far that speed
    may have walked in a year without being seen.
    """
    shapes = _Shapes(triangle, paid, paid_shares, paid_doubt, belief, adequacy)
    links = _Ratios(triangle, first_paid)
    # (C,) how far the speed of reporting walks, how far adequacy walks, and its noise on each diagonal
    choices = [0.0, *_SPEED_WALKS * speed], [0.0, *[_ADEQUACY_WALK] * adequacy], _DIAGONAL_NOISE
    speeding, drifting, jolting = np.array(list(product(*choices))).T
    widths = [each.shape[-1] for each in (shapes.walk, shapes.drift, shapes.diagonals)]
    sizes = np.repeat(np.c_[speeding, drifting, jolting], widths, axis=1)
    noises, knots = shapes.noises, sum(widths)
    scale = np.c_[sizes, np.ones((len(sizes), shapes.effects.shape[-1] + 1 - noises - knots))]
    chances = SPEED_CHANCE * speed, DRIFT_CHANCE * adequacy, _QUIET_CHANCE
    by_size = (log_prior(chance, len(each) - 1) for chance, each in zip(chances, choices, strict=True))
    # (C, 1 + J, 1 + L) by those, the bend in prices and the single move in adequacy
    prior = (
        np.sum(list(product(*by_size)), axis=1)[:, None, None]
        + np.log(belief.chance + 1e-300)[:, None]
        + log_prior(ADEQUACY_CHANCE * adequacy, len(shapes.starts))
    )
    response = links.logs - _FOLLOWS_PAID * links.steps(shapes.following)
    columns = np.c_[links.steps(shapes.effects, shapes.on_first_paid), response]
    residuals = links.beside(links.steps(shapes.case_share[:, None] * shapes.drift))
    for number in range(_MOST_ROUNDS):
        weights, before = links.weights(residuals), np.abs(residuals) @ links.volume
        centred = columns - links.mean_by_age(columns, weights)[links.age]
        weighted = centred * np.sqrt(weights)[:, None]
        by_noise = absorb(weighted.T @ weighted, np.eye(noises))
        first, cross, rest = blocks_of(by_noise.rest, knots)
        by_speed = absorb_blocks(
            first * sizes[..., None] * sizes[:, None], cross * sizes[..., None], rest, np.eye(knots)
        )
        pairs = _Pairs(by_speed, belief)
        chance = probabilities(by_speed.log_spread[:, None, None] + pairs.log_evidence + prior)
        rates, moves = (chance * pairs.rate).sum(axis=2)[:, 1:], (chance * pairs.move).sum(axis=1)[:, 1:]
        others = np.c_[-rates, -moves, chance.sum(axis=(1, 2))]
        walks = (sizes * by_speed.coefficients(others)).sum(axis=0)
        others = np.r_[-walks, others.sum(axis=0)]
        beyond_usual = by_noise.coefficients(others)[-1]
        speeds, drifts, jolts = np.split(walks, np.cumsum(widths)[:-1])
        level = shapes.ramps @ moves.sum(axis=0) + shapes.drift @ drifts + shapes.diagonals @ jolts * adequacy
        # The columns are linear in the level of case reserves, so the response takes what they miss.
        missed = shapes.case_share * level - shapes.at_case_level(level)
        change = response + links.steps(missed) - columns[:, -1]
        columns[:, -1] += change
        residuals = centred[:, noises:] @ others - centred[:, noises - 1] * beyond_usual
        residuals += change - links.mean_by_age(change[:, None], weights)[links.age, 0]
        if number and np.abs(residuals) @ links.volume > _SETTLED * before:
            break

    # The ultimate's answer to each effect: its growth from now on, less what it adds to the averages.
    position = (triangle.dates <= 0).sum(axis=1) - 1
    averaged = np.pad(links.mean_by_age(columns[:, :-1], links.volume)[1:], ((0, 1), (0, 0)))
    growth = shapes.effects[:, -1] - shapes.effects[np.arange(len(position)), position]
    pull = triangle.exposure @ (growth - averaged[::-1].cumsum(axis=0)[::-1][position])
    pull = by_noise.passed_on(np.r_[pull, 0.0]) * scale
    within, pull, bends = by_speed.variance_of(pull[:, :knots]), by_speed.passed_on(pull), len(belief.dates)
    means, variances = pairs.combined(
        with_none(pull[:, :bends])[:, :, None], with_none(pull[:, bends:-1])[:, None]
    )

    unmoved = chance[drifting == 0, :, 0]
    size, date = shapes.course(level)
    return ReportedFit(
        following=shapes.following * (_FOLLOWS_PAID + FOLLOWS_SPREAD * beyond_usual),
        speed=shapes.walk @ speeds,
        adequacy=shapes.at_case_level(level),
        inflation=belief.revised(chance, pairs.rate, pairs.rate_variance, (0, 2)),
        speed_chance=float(chance[speeding > 0].sum()),
        adequacy_chance=float(1 - unmoved.sum()),
        any_chance=float(1 - chance[(drifting == 0) & (speeding == 0), :, 0].sum()),
        adequacy_size=size,
        adequacy_date=date,
        risk=mixture_spread(chance, means - pull[:, -1, None, None], within[:, None, None] + variances),
    )


class _Shapes:
    """(O, A, ...) what a unit of each cause does to the logarithm of cumulative reported losses."""

    def __init__(
        self,
        triangle: LineTriangle,
        paid: Floats,
        paid_shares: Floats | None,
        paid_doubt: float,
        belief: Inflation,
        adequacy: bool,
    ) -> None:
        pattern, dates, origins = triangle.pattern, triangle.dates, len(triangle.starts)
        self.case_share, to_come = 1 - paid / pattern, -np.log(pattern)[:, None]
        self.starts, lengths = (
            each if adequacy else each[:0] for each in ramp_choices(triangle.starts[0], triangle.step)
        )
        self.ramps = np.clip((dates[..., None] - self.starts) / lengths, 0, 1)
        evaluations = np.unique(dates[dates <= 0])
        self.triangle, self.diagonals = triangle, np.minimum(dates, 0)[..., None] == evaluations
        self.drift = np.sqrt(triangle.step) * (dates[..., None] >= evaluations[1 : None if adequacy else 1])
        self.following = (
            np.zeros(dates.shape) if paid_shares is None else _at_paid_speed(pattern, paid_shares)
        )
        hinges = [np.maximum(at[..., None] - belief.dates, 0) for at in (triangle.payment_dates, dates)]
        by_origin = walk_columns(triangle.starts, min(MOST_KNOTS, origins - 1), 1.0)
        self.walk = by_origin[:, None] * to_come
        # Causes that are always allowed for, each scaled to its standard deviation
        noise = [
            0 * self.walk,  # an unseen change in the speed of payment
            FOLLOWS_SPREAD * self.following[..., None],
        ]
        self.noises = sum(each.shape[-1] for each in noise)
        self.effects = np.concatenate(
            [
                *noise,
                self.walk,
                self.case_share[:, None] * self.drift,
                self.case_share[:, None] * self.diagonals,
                inflation_effect(pattern, paid, *hinges),
                self.case_share[:, None] * self.ramps,
            ],
            axis=-1,
        )
        self.on_first_paid = np.zeros_like(self.effects[:, :1])
        self.on_first_paid[:, 0, self.noises - 1 - by_origin.shape[1] : self.noises - 1] = (
            paid_doubt * by_origin
        )
        bends = np.arange(-len(belief.dates), 0) - len(self.starts)
        self.on_first_paid[:, 0, bends] = hinges[0][:, 0]

    def at_case_level(self, level: Floats) -> Floats:
        """(O, A) the exact effect of case reserves at the log `level` (O, A), against today's level."""
        reported = np.nan_to_num(self.triangle.cumulative)
        relative = np.exp(level - level[-1, -1])
        # Case reserves for each unit paid, at today's level, that give the share that was seen at each age
        odds = divide(self.case_share, 1 - self.case_share, 1e9)
        today = odds
        for _ in range(5):
            paid = (reported / (1 + today * relative)).sum(axis=0)
            today = odds * divide(paid, (reported / (1 + today * relative) * relative).sum(axis=0), 1.0)
        return np.log((1 + today * relative) / (1 + today))

    def course(self, level: Floats) -> tuple[float, float]:
        """The log change in case reserves since their level was furthest from today's, and when it began."""
        dates = self.triangle.dates[0, self.triangle.dates[0] <= 0]
        apart = level[0, -1] - level[0, : len(dates)]
        furthest = np.abs(apart) >= 0.8 * np.abs(apart).max()
        return float(np.median(apart[furthest])), float(dates[furthest][-1])


class _Ratios:
    """The N link ratios that start from a positive amount.

    Each origin's first is from paid to reported, at the first age. Without it, case reserves that rise
    year after year would look like dearer origins.
    """

    def __init__(self, triangle: LineTriangle, first_paid: Floats) -> None:
        before, after, _ = steps_of(np.c_[first_paid, triangle.cumulative])
        self.seen = triangle.usable & (before > 0)
        self.seen[:, 0] &= self.seen[:, 0].sum() >= FEWEST_ORIGINS
        self.age, before, after = np.nonzero(self.seen)[1], before * self.seen, after * self.seen
        self.in_age = np.eye(before.shape[1])[:, self.age]
        expected = before * weighted_factors(before, after, 1.0)
        self.logs = np.log(np.clip(divide(after, expected, 1.0), 0.05, 20))[self.seen]
        self.volume = np.sqrt(before * expected)[self.seen]
        self.near = block_diag(1.0, nearby_ages(before.shape[1] - 1))
        movement = divide(np.abs(after - before).sum(axis=0), np.maximum(before, after).sum(axis=0))
        # An age at which nothing happened to move is not free of noise.
        self.movement = (
            np.maximum(movement, 0.3 * self.near**4 @ movement / (self.near**4).sum(axis=1)) + 1e-9
        )

    def steps(self, effects: Floats, on_first_paid: Floats | float = 0.0) -> Floats:
        """(N, ...) what `effects` (O, A, ...) on log reported do to each log ratio."""
        return np.diff(effects, axis=1, prepend=on_first_paid)[self.seen]

    def mean_by_age(self, columns: Floats, weights: Floats) -> Floats:
        return divide((self.in_age * weights) @ columns, (self.in_age @ weights)[:, None])

    def beside(self, columns: Floats) -> Floats:
        """(N,) the noise that `columns` (N, K) leave in the log ratios: a change must not pass for noise."""
        weights = self.weights(self.logs)
        both = np.c_[columns, self.logs]
        both = both - self.mean_by_age(both, weights)[self.age]
        weighted = both * np.sqrt(weights)[:, None]
        slopes, _, rank, _ = np.linalg.lstsq(weighted[:, :-1], weighted[:, -1], rcond=1e-6)
        freedom = len(self.age) - len(set(self.age))
        left = (both[:, -1] - both[:, :-1] @ slopes) * np.sqrt(freedom / max(freedom - rank, 1))
        is_clear = freedom >= 2 * rank and left**2 @ weights < _CLEAR * (self.logs**2 @ weights)
        return left if is_clear else self.logs

    def weights(self, residuals: Floats) -> Floats:
        """(N,) the precision of each log ratio: it rises with volume, and falls with the age's movement."""
        scatter = self.in_age @ (residuals**2 * self.volume) / self.movement
        dispersion = divide(self.near @ scatter, self.near @ np.maximum(self.in_age.sum(axis=1) - 1, 0))
        variance = (dispersion * self.movement)[self.age] / self.volume + _LEAST_LINK_NOISE**2
        return outlier_weights(residuals, variance) / variance


class _Pairs:
    """(C, 1 + J, 1 + L) every bend in prices, or none, with every move in adequacy, or none."""

    def __init__(self, fitted: Absorbed, belief: Inflation) -> None:
        bent = len(belief.dates)
        # A column of zeros stands for "none" in each of the two groups.
        squares, scores = (
            np.insert(each, [0, bent], 0, axis=1)
            for each in (fitted.squares, fitted.rest_of(slice(-1, None), slice(None))[:, 0])
        )
        both = np.pad(fitted.rest_of(slice(bent), slice(bent, -1)), ((0, 0), (1, 0), (1, 0)))
        bends, ramps = slice(bent + 1), slice(bent + 1, -1)
        mean, variance = belief.mean[:, None], np.maximum(belief.variance, 1e-10)[:, None]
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
