"""The filter and back-smoother of one series, for variances that are given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rssm_model.arrays import Floats
from rssm_model.kalman.likelihood import Fits, Series, back_smooth, evaluate
from rssm_model.kalman.recursion import FILTERED, FILTERED_VARIANCE, GAIN
from schemas.refusal import Refusal


@dataclass(frozen=True)
class Smoothed:
    """(T,) each."""

    gain: Floats
    filtered: Floats
    variance: Floats  # of the filtered ratio
    smoothed: Floats
    log_likelihood: float  # of the one-step-ahead errors


def kalman_smooth(
    ratios: ArrayLike,
    volume: ArrayLike = 1.0,
    *,
    start: float,
    change_variance: float,
    noise_variance: float,
    power: float = 0.0,
    multiplicative: bool = False,
    gamma_factor: float = 1.0,
    skip: ArrayLike = False,
) -> Smoothed:
    """Smooth (T,) ratios from `start`, which is certain and stands one period before the first point.

    A point has variance `noise_variance / volume`. A change has variance `change_variance`, times
    ratio^(2 − power) if `multiplicative`. The log-likelihood is power/2 gamma, whose squared
    coefficient of variation is `gamma_factor` × the variance, and the rest normal. A point marked
    in `skip` has no gain and stays in the likelihood.
    """
    points, weights = checked_points(ratios, volume)
    if len(points) != 1:
        raise Refusal("kalman_smooth takes one series; use fit_kalman for several.")
    if not (min(start, noise_variance, gamma_factor) > 0 and change_variance >= 0 and 0 <= power <= 2):
        raise Refusal(
            "start, noise_variance and gamma_factor must be positive, change_variance not negative, "
            "and power from 0 to 2."
        )
    # The recursion works on ratios near 1, so the start serves as the unit.
    exponent = 2.0 - power if multiplicative else 0.0
    series = Series(points / start, weights, np.zeros((*points.shape, 0)), power / 2, exponent)
    change = change_variance * start**exponent
    total = change + noise_variance
    shared = np.array([[change / total, np.log(total / start**2), np.log(total * gamma_factor), 0.0]])
    scored = weights[None] > 0
    fits = Fits(scored & ~np.asarray(skip, bool), scored, np.zeros(1), np.zeros(1), np.zeros((1, 1)), shared)
    likelihood, _, _, states = evaluate(series, fits, record=True)
    return Smoothed(
        gain=states[0, 0, :, GAIN],
        filtered=states[0, 0, :, FILTERED] * start,
        variance=states[0, 0, :, FILTERED_VARIANCE] * total,
        smoothed=back_smooth(states)[0, 0] * start,
        log_likelihood=float(likelihood[0] - scored.sum() * np.log(start)),
    )


def checked_points(ratios: ArrayLike, volume: ArrayLike) -> tuple[Floats, Floats]:
    """Both as (S, T). A NaN ratio is a missing point: it gets no volume."""
    points = np.atleast_2d(np.asarray(ratios, float))
    try:
        weights = np.where(np.isnan(points), 0.0, np.broadcast_to(np.asarray(volume, float), points.shape))
    except ValueError:
        raise Refusal(f"Volumes of shape {np.shape(volume)} do not match ratios of {points.shape}.") from None
    points = np.where(weights > 0, points, 0.0)
    if points.ndim != 2 or not all((np.isfinite(part) & (part >= 0)).all() for part in (points, weights)):
        raise Refusal("Ratios and volumes must be finite and not negative, in one row for each series.")
    return np.ascontiguousarray(points), np.ascontiguousarray(weights)
