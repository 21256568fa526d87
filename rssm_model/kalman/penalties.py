"""How hard to pull the coefficients toward zero, and the series' ending ratios toward each other."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rssm_model.arrays import Floats, divide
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
    if (found := _buhlmann_straub(series.ratios, series.volume)) is None:
        return None
    ending = evaluate(series, unpenalized, record=True)[3][0, :, -1, FILTERED_VARIANCE]
    ending = np.average(ending, weights=series.volume.sum(axis=1))
    return float(max(found[1], _LEAST_BETWEEN) + ending * np.exp(unpenalized.shared[0, VARIANCE]))


def own_credibility(ratios: Floats, volume: Floats) -> Floats:
    """(S,) Bühlmann-Straub's credibility of each series' mean; 0 if the variances cannot be measured."""
    within, between = _buhlmann_straub(ratios, volume) or (1.0, 0.0)
    signal = volume.sum(axis=1) * max(between, 0.0)
    return divide(signal, signal + within)


def _buhlmann_straub(ratios: Floats, volume: Floats) -> tuple[float, float] | None:
    """The variance within series, for a unit of volume, and that between their means.

    A series without losses never varies, and that does not show that the others are steady.
    """
    size, means = volume.sum(axis=1), np.average(ratios, axis=1, weights=volume)
    freedom = ((volume > 0).sum(axis=1) - 1) @ (means > 0)
    if len(size) < 2 or not freedom:
        return None
    within = (volume * (ratios - means[:, None]) ** 2).sum() / freedom
    spread = size @ (means - np.average(means, weights=size)) ** 2
    return within, (spread - (len(size) - 1) * within) / (size.sum() - size @ size / size.sum())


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
