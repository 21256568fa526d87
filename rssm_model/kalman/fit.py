"""The Kalman Cape Cod of several series: maximum likelihood, its two penalties, and bagging."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rssm_model.arrays import Flags, Floats
from rssm_model.kalman.likelihood import LARGEST_SHARE, Fits, Maximum, Series, maximize, smoothed_ratios
from rssm_model.kalman.penalties import between_variance, cross_validate, own_credibility, standardized
from rssm_model.kalman.recursion import COEFFICIENTS, COMPLEMENT, DISPERSION, NO_LOSSES, SHARE, VARIANCE
from rssm_model.kalman.smoother import checked_points
from schemas.companions import KalmanSettings
from schemas.refusal import Refusal

FEWEST_POINTS = 4  # beyond one for each start; with fewer the variances cannot be told apart
_SMALL = 0.05  # of the largest series' volume
_FIRST_SHARES = (0.0, 0.05, 0.6)  # the likelihood often has a maximum at 0 and another inside
_RIDGE_VARIANCES = 10.0 ** np.arange(-6, 0.5, 1)
_BETWEEN_MULTIPLES = 4.0 ** np.arange(-3, 4)
_EXACT, _ROUGH = 1e-9, 1e-3  # in log-likelihood, for the fit to all points and for those that are averaged


@dataclass(frozen=True)
class KalmanFit:
    expected: Floats  # (S, T) the mean of the runs
    runs: Floats  # (runs, S, T); without bagging, the one fit to all the points
    # Of the fit to all the points: series (-1 if shared), parameter, value.
    parameters: pd.DataFrame
    cv: pd.DataFrame  # series, parameter, value, error, selected
    unconverged: int  # runs that stopped short of their maximum


def fit_kalman(
    ratios: ArrayLike,
    volume: ArrayLike = 1.0,
    settings: KalmanSettings | None = None,
    variables: dict[str, ArrayLike] | None = None,
) -> KalmanFit:
    """Expected ratios for (T,) or (S, T) chain ladder loss ratios, with used premium as `volume`.

    Each of `variables` is (T,) or (S, T) and multiplies the level by exp(coefficient × value). They
    stand in for the settings' `trend`, `seasonality` and `variables`, which need a study's calendar.
    A series without volume takes the others' weighted mean, and one without losses, or a small one with few,
    leans toward it by Bühlmann-Straub's credibility. The order of the series makes no difference.
    """
    settings = settings or KalmanSettings()
    points, weights = checked_points(ratios, volume)
    live = np.flatnonzero(weights.any(axis=1))
    if not len(live):
        raise Refusal("No point has any volume; give at least one a positive volume.")
    names, design, divisors = standardized(variables or {}, weights)

    # The largest first: random draws go by position, and a small series must not change the others'.
    live = live[np.lexsort([*points[live].T, *weights[live].T, -weights[live].sum(axis=1)])]
    fitted = live[~_says_nothing(points[live], weights[live], settings)] if points.any() else live
    groups = [fitted] if settings.share_variances else list(np.sort(fitted)[:, None])
    runs = np.zeros((max(settings.runs, 1), *points.shape))
    parameters, trials, unconverged = [], [], 0
    for group in groups:
        owner = -1 if settings.share_variances else int(group[0])
        mean = float(np.average(points[group], weights=weights[group]))
        if mean == 0:
            continue
        mean_volume = float(weights[group][weights[group] > 0].mean())
        exponent = 2.0 - settings.power if settings.multiplicative else 0.0
        series = Series(
            points[group] / mean, weights[group] / mean_volume, design[group], settings.power / 2, exponent
        )
        fixed_share = _fixed_share(series, settings)
        starts, tried = _penalized_starts(series, settings, fixed_share)
        found = _maximize_from(series, starts, fixed_share, _EXACT)
        best = int(np.argmax(found.likelihood))
        bag = _bag(series, found, settings, fixed_share) if settings.runs else _only(found, best)
        runs[:, group] = mean * smoothed_ratios(series, bag.fits)
        unconverged += int((~bag.converged).sum())

        fit = found.fits.take([best])
        values = _in_own_units(series, fit, mean, mean_volume)
        values |= dict(zip(names, fit.shared[0, COEFFICIENTS] / divisors, strict=True))
        values["share_of_runs_at_cape_cod"] = float((bag.fits.shared[:, SHARE] == 0).mean())
        parameters += [(owner, name, value) for name, value in values.items()]
        parameters += sorted(
            (int(s), "start", mean * x) for s, x in zip(group, np.exp(fit.log_start[0]), strict=True)
        )
        for name, candidates, errors in tried:
            unit = mean**2 if name == "between_variance" else 1.0
            chosen = np.arange(len(errors)) == np.argmin(errors)
            trials += [(owner, name, *row) for row in zip(candidates * unit, errors, chosen, strict=True)]

    left_out = ~np.isin(live, fitted)
    means = np.average(points[live], axis=1, weights=weights[live])[left_out, None]
    runs[:, live[left_out]] = means
    overall = np.average(runs[:, live], axis=1, weights=weights[live].sum(axis=1))
    runs[:, ~weights.any(axis=1)] = overall[:, None]
    if settings.share_variances and settings.credibility != "none":
        own = own_credibility(points[live], weights[live])[left_out, None]
        runs[:, live[left_out]] = overall[:, None] * (1 - own) + means * own
    return KalmanFit(
        runs.mean(axis=0),
        runs,
        pd.DataFrame(parameters, columns=["series", "parameter", "value"]),
        pd.DataFrame(trials, columns=["series", "parameter", "value", "error", "selected"]),
        unconverged,
    )


def _says_nothing(points: Floats, weights: Floats, settings: KalmanSettings) -> Flags:
    """(S,) the series without losses, and small ones whose few claims would pass for a steady experience."""
    losses, size = np.count_nonzero(points, axis=1), weights.sum(axis=1)
    few = (losses < FEWEST_POINTS) | (2 * losses <= np.count_nonzero(weights, axis=1))
    small = size < _SMALL * size[losses > 0].max()
    return (losses == 0) | (few & small & settings.share_variances)


def _fixed_share(series: Series, settings: KalmanSettings) -> float | None:
    if settings.variance_ratio is not None:
        return min(settings.variance_ratio / (1 + settings.variance_ratio), LARGEST_SHARE)
    return 0.0 if (series.volume > 0).sum() - len(series.volume) < FEWEST_POINTS else None


def _maximize_from(series: Series, starts: Fits, fixed_share: float | None, tolerance: float) -> Maximum:
    """The first of the starts is Cape Cod, or has the share that was given: either way it is held."""
    held = np.arange(len(starts.shared)) == 0
    return maximize(series, starts, fixed_share=held | (fixed_share is not None), tolerance=tolerance)


def _first_guesses(series: Series, fixed_share: float | None) -> Fits:
    shares = np.array(_FIRST_SHARES if fixed_share is None else [fixed_share])
    count, known = len(shares), series.volume > 0
    means = np.maximum(series.means, NO_LOSSES)
    spread = np.mean((series.volume * (series.ratios - means[:, None]) ** 2)[known])
    shared = np.zeros((count, series.variables.shape[2] + 4))
    shared[:, SHARE], shared[:, COMPLEMENT] = shares, 1.0
    shared[:, VARIANCE] = shared[:, DISPERSION] = np.log(spread + 1e-10)
    seen = np.tile(known, (count, 1, 1))
    return Fits(seen, seen, np.zeros(count), np.ones(count), np.tile(np.log(means), (count, 1)), shared)


def _penalized_starts(
    series: Series, settings: KalmanSettings, fixed_share: float | None
) -> tuple[Fits, list[tuple[str, Floats, Floats]]]:
    """Rough fits that carry the chosen penalties; and the candidates and errors behind each choice."""
    starts = _first_guesses(series, fixed_share)
    starts.ridge_precision[:] = 1 / (settings.ridge_variance or _RIDGE_VARIANCES[-1])
    rough = _maximize_from(series, starts, fixed_share, _ROUGH)
    starts, best = rough.fits, [int(np.argmax(rough.likelihood))]
    tried = []

    def choose(name: str, penalty: str, candidates: Floats) -> None:
        trials = replace(starts.take(best * len(candidates)), **{penalty: 1 / candidates})
        errors = cross_validate(series, trials, settings, fixed_share is not None, _ROUGH)
        tried.append((name, candidates, errors))
        getattr(starts, penalty)[:] = 1 / candidates[np.argmin(errors)]

    if settings.credibility != "none" and (between := between_variance(series, starts.take(best))):
        starts.between_precision[:] = 1 / between
        if settings.credibility == "cross_validated":
            choose("between_variance", "between_precision", between * _BETWEEN_MULTIPLES)
    if series.variables.shape[2] and settings.ridge_variance is None:
        choose("ridge_variance", "ridge_precision", _RIDGE_VARIANCES)
    return starts, tried


def _only(found: Maximum, row: int) -> Maximum:
    return Maximum(found.fits.take([row]), found.likelihood[[row]], found.converged[[row]])


def _bag(series: Series, found: Maximum, settings: KalmanSettings, fixed_share: float | None) -> Maximum:
    """Refit with a random part of each series' points given no gain."""
    known = series.volume > 0
    draws = np.random.default_rng(settings.seed).random((len(known), settings.runs, known.shape[1]))
    ranks = np.where(known, draws.swapaxes(0, 1), 2.0).argsort(axis=-1).argsort(axis=-1).copy()
    updates = ranks < np.maximum(np.rint(settings.fraction * known.sum(axis=1, keepdims=True)), 1)

    inside = 0 if fixed_share is not None else 1 + int(np.argmax(found.likelihood[1:]))
    starts = replace(found.fits.take([inside] * settings.runs), updates=updates)
    if fixed_share is not None:
        return maximize(series, starts, fixed_share=True, tolerance=_ROUGH)
    if found.fits.shared[inside, SHARE] == 0:
        starts.shared[:, SHARE] = _FIRST_SHARES[1]
    bag = maximize(series, starts, fixed_share=False, tolerance=_ROUGH)
    # Cape Cod gives no point any gain, so its one maximum is a candidate in every run.
    flat = bag.likelihood <= found.likelihood[0]
    bag.fits.log_start[flat], bag.fits.shared[flat] = found.fits.log_start[0], found.fits.shared[0]
    return bag


def _in_own_units(series: Series, fit: Fits, mean: float, mean_volume: float) -> dict[str, float]:
    shared = fit.shared[0]
    variance = mean**2 * np.exp(shared[VARIANCE])
    values = {
        "change_variance": variance * shared[SHARE] / mean**series.exponent,
        "noise_variance": variance * (1 - shared[SHARE]) * mean_volume,
        "variance_ratio": shared[SHARE] / (1 - shared[SHARE]),
    }
    if series.gamma_weight:
        values["gamma_factor"] = np.exp(shared[DISPERSION]) / variance
    if fit.between_precision[0]:
        values["complement"] = mean * shared[COMPLEMENT]
        values["between_variance"] = mean**2 / fit.between_precision[0]
    if series.variables.shape[2]:
        values["ridge_variance"] = 1 / fit.ridge_precision[0]
    return values
