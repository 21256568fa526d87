"""How hard to pull the coefficients toward zero, and the series' ending ratios toward each other."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rssm_model.arrays import Floats
from rssm_model.folds import assign_folds
from rssm_model.kalman.likelihood import Fits, Series, evaluate, maximize, smoothed_ratios
from rssm_model.kalman.recursion import FILTERED_VARIANCE, VARIANCE
from schemas.companions import KalmanSettings
from schemas.refusal import Refusal

_LEAST_BETWEEN = 0.01**2  # a standard deviation of 1% of the mean: pooling, in all but name


def standardized(variables: dict[str, ArrayLike], volume: Floats) -> tuple[list[str], Floats, Floats]:
    """The coefficients' names, the centred (S, T, K) values and what each was divided by.

    One ridge penalty serves all, so a number is divided by its standard deviation, or by two if there
    are dummies beside it (Gelman, 2008). A dummy is only centred.
    """
    design = np.zeros((*volume.shape, len(variables)))
    for index, (name, values) in enumerate(variables.items()):
        try:
            design[..., index] = np.asarray(values, float)
        except ValueError:
            raise Refusal(f"The variable {name!r} must have a number for each period.") from None
        if not np.isfinite(design[..., index]).all():
            raise Refusal(f"The variable {name!r} has a missing value; give it one for every period.")
    seen = design[volume > 0]
    dummy = np.isin(seen, (0, 1)).all(axis=0)
    constant = (seen == seen[0]).all(axis=0)
    divisors = np.where(dummy | constant, 1.0, seen.std(axis=0) * (2 if dummy.any() else 1))
    return [f"coefficient: {name}" for name in variables], (design - seen.mean(axis=0)) / divisors, divisors


def between_variance(series: Series, unpenalized: Fits) -> float | None:
    """The variance of the ending ratios about the complement; None if there is nothing to compare.

    Bühlmann-Straub's between variance of the series' means, plus the filter's own variance at the end.
    Without the second, series that drift together would be held flat to keep their noisy ends together.
    """
    volume, points = series.volume.sum(axis=1), (series.volume > 0).sum()
    if len(volume) < 2 or points == len(volume):
        return None
    means = np.average(series.ratios, axis=1, weights=series.volume)
    within = (series.volume * (series.ratios - means[:, None]) ** 2).sum() / (points - len(volume))
    spread = volume @ (means - np.average(means, weights=volume)) ** 2
    between = (spread - (len(volume) - 1) * within) / (volume.sum() - volume @ volume / volume.sum())
    ending = evaluate(series, unpenalized, record=True)[3][0, :, -1, FILTERED_VARIANCE]
    return float(max(between, _LEAST_BETWEEN) + ending.mean() * np.exp(unpenalized.shared[0, VARIANCE]))


def cross_validate(
    series: Series, candidates: Fits, settings: KalmanSettings, fixed_share: bool, tolerance: float
) -> Floats:
    """Each candidate's mean of volume × (actual − expected)² / expected^power over held-out points.

    Every candidate meets the same folds. A held-out point has no gain and is not in the likelihood.
    """
    known = series.volume > 0
    count = len(candidates.shared)
    errors = np.zeros(count)
    for repeat in range(settings.repeats):
        folds = np.full(known.shape, -1)
        folds[known] = assign_folds(int(known.sum()), settings.folds, settings.seed + repeat)
        for fold in np.unique(folds[known]):
            held = folds == fold
            seen = np.tile(known & ~held, (count, 1, 1))
            trials = replace(candidates, updates=seen, scored=seen)
            fits = maximize(series, trials, fixed_share=fixed_share, tolerance=tolerance).fits
            # The floor, 1% of the mean, stops a series of zeros from deciding for all.
            expected = np.maximum(smoothed_ratios(series, fits)[:, held], 0.01)
            errors += (series.ratios[held] - expected) ** 2 / expected**settings.power @ series.volume[held]
    return errors / (settings.repeats * series.volume.sum())
