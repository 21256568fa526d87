"""Changes in the adequacy of case reserves and in the speed of reporting, as reported link ratios show them.

Each change moves the logarithm of cumulative reported losses by a known shape. Its size is found by
regressing each link ratio's departure from its age's average on the step in that shape.
"""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.change.evidence import Inflation, absorb, log_prior, outlier_weights, probabilities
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
    pattern, dates, (origins, ages) = triangle.pattern, triangle.dates, triangle.dates.shape
    case_share, to_come = 1 - paid / pattern, -np.log(pattern)
    start, length = (
        each if adequacy else each[:0] for each in ramp_choices(triangle.starts[0], triangle.step)
    )
    ramps = case_share[:, None] * np.clip((dates[..., None] - start) / length, 0, 1)
    hinges = (np.maximum(at[..., None] - belief.dates, 0) for at in (triangle.payment_dates, dates))
    bends = inflation_effect(pattern, paid, *hinges)
    walk = walk_columns(triangle.starts, min(MOST_KNOTS, origins - 1), 1.0)[:, None] * to_come[:, None]
    following = np.zeros(dates.shape) if paid_shares is None else _at_paid_speed(pattern, paid_shares)
    evaluations = np.unique(dates[dates <= 0])
    noise = [
        _DIAGONAL_NOISE * case_share[:, None] * (dates[..., None] == evaluations),
        _ORIGIN_NOISE * np.eye(origins)[:, None] * to_come[:, None],
        _FOLLOWS_SPREAD * following[..., None],
    ]
    effects = np.concatenate([*noise, walk, bends, ramps], axis=-1)
    count, knots, bent = sum(each.shape[-1] for each in noise), walk.shape[-1], bends.shape[-1]

    before, after, _ = steps_of(triangle.cumulative)
    seen = triangle.usable[:, 1:] & (before > 0)
    age, before, after = np.nonzero(seen)[1], before * seen, after * seen
    ratios = np.log(np.clip(divide(after, before * weighted_factors(before, after, 1.0), 1.0), 0.05, 20))[
        seen
    ]
    columns = np.c_[np.diff(effects, axis=1)[seen], ratios - _FOLLOWS_PAID * np.diff(following)[seen]]
    movement = divide(np.abs(after - before).sum(axis=0), np.maximum(before, after).sum(axis=0))
    volume = np.sqrt(before * np.maximum(before * weighted_factors(before, after, 1.0), 1e-300))[seen]

    sizes = np.array([0.0, *_SPEED_WALK] if speed else [0.0])
    prior = (
        log_prior(SPEED_CHANCE * speed, len(sizes) - 1)[:, None, None]
        + np.log(belief.chance + 1e-300)[:, None]
        + log_prior(ADEQUACY_CHANCE * adequacy, len(start))
    )
    residuals, in_age = ratios, np.eye(ages - 1)[age]
    for _ in range(3):
        weights = _weights(residuals, age, volume, movement)
        centred = columns - divide((in_age.T * weights) @ columns, (weights @ in_age)[:, None])[age]
        first = absorb((centred.T * weights) @ centred, np.eye(count))
        scale = np.c_[np.outer(sizes, np.ones(knots)), np.ones((len(sizes), len(first.rest) - knots))]
        second = absorb(first.rest * scale[:, :, None] * scale[:, None], np.eye(knots))
        pairs = _Pairs(second.rest, belief)
        chance = probabilities(second.log_spread[:, None, None] + pairs.log_evidence + prior)
        rates, moves = (chance * pairs.rate).sum(axis=2)[:, 1:], (chance * pairs.move).sum(axis=1)[:, 1:]
        others = np.c_[-rates, -moves, chance.sum(axis=(1, 2))]
        speeds = sizes @ second.coefficients(others)
        others = np.r_[-speeds, others.sum(axis=0)]
        noises = first.coefficients(others)
        residuals = centred @ np.r_[0 * noises, others] - centred[:, :count] @ noises / 2

    # The ultimate's answer to each effect: its growth from now on, less what the averages take from the past.
    position, rows = (dates <= 0).sum(axis=1) - 1, np.arange(origins)
    averaged = np.vstack(
        [
            divide(in_age.T * volume @ columns, (volume @ in_age)[:, None])[:, :-1],
            0 * others[:1] + np.zeros(effects.shape[-1]),
        ]
    )
    growth = effects[:, -1] - effects[rows, position] - averaged[::-1].cumsum(axis=0)[::-1][position]
    pull = np.r_[triangle.exposure @ growth, 0.0]
    pull = (pull[count:] - pull[:count] @ first.slopes) * scale
    on_speed = pull[:, :knots]
    within = (on_speed * np.linalg.solve(second.precision, on_speed[..., None])[..., 0]).sum(axis=-1)
    pull = pull[:, knots:] - np.einsum("ck,ckj->cj", on_speed, second.slopes)
    on_rate, on_move = (np.pad(each, ((0, 0), (1, 0))) for each in (pull[:, :bent], pull[:, bent:-1]))
    means, variances = pairs.combined(on_rate[:, :, None], on_move[:, None])
    means = means - pull[:, -1, None, None]
    spread = within[:, None, None] + variances + (means - (chance * means).sum()) ** 2

    by_date, by_ramp, moves = chance.sum(axis=(0, 2)), chance.sum(axis=(0, 1)), moves.sum(axis=0)
    rate = divide((chance * pairs.rate).sum(axis=(0, 2)), by_date)
    around = divide(
        (chance * (pairs.rate_variance + (pairs.rate - rate[:, None]) ** 2)).sum(axis=(0, 2)), by_date
    )
    return ReportedFit(
        following=following * (_FOLLOWS_PAID + _FOLLOWS_SPREAD * noises[-1]),
        speed=walk @ speeds,
        adequacy=np.log1p(
            case_share * np.expm1(np.clip((dates[..., None] - start) / length, 0, 1) @ moves - moves.sum())
        ),
        inflation=Inflation(belief.dates, by_date, rate, around),
        speed_chance=float(1 - chance[0].sum()),
        adequacy_chance=float(1 - by_ramp[0]),
        any_chance=float(1 - chance[0, :, 0].sum()),
        adequacy_size=float(moves.sum()),
        adequacy_date=float(start[np.argmax(by_ramp[1:])]) if len(start) else 0.0,
        risk=float(np.sqrt((chance * spread).sum())),
    )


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


def _weights(residuals: Floats, age: np.ndarray, volume: Floats, movement: Floats) -> Floats:
    """(N,) the precision of each log link ratio: it rises with volume, and falls with the age's movement."""
    near = nearby_ages(len(movement))
    usual = np.maximum(movement, 0.3 * near**4 @ movement / (near**4).sum(axis=1)) + 1e-9
    count = np.bincount(age, minlength=len(usual))
    scatter = np.bincount(age, residuals**2 * volume, len(usual)) / usual
    dispersion = divide(near @ scatter, near @ np.maximum(count - 1, 0))
    variance = (dispersion * usual)[age] / volume + _LEAST_LINK_NOISE**2
    return outlier_weights(residuals, variance) / variance
