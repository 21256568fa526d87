"""How each segment's loss ratio stands to the others' next year: the RSSM, on what pricing knows."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from rssm_model.arrays import Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.grid.periods import Calendar
from rssm_model.pricing.yearly import Yearly
from rssm_model.state_space import fit_line
from rssm_model.triangles import Experience
from schemas.rssm import RssmSettings

# Segments' loss ratios are taken to differ by at least this share, however alike they look.
_LEAST_SPREAD = 0.05
# A segment has a trend of its own once its mean step is this many standard errors from the line's.
_STEADY = 3.0
_TRACE = 0.01


def relativities(experience: Experience, yearly: Yearly, settings: RssmSettings) -> Floats:
    """(S, Y + 1) in each year and the next, on any scale. The fit is by year, whatever the study's grain."""
    ratio, used = np.maximum(divide(yearly.actual, yearly.expected), 0), yearly.volume
    if len(ratio) == 1 or not (ratio * used).any():
        return np.ones((len(ratio), 1 + ratio.shape[1]))
    size = int(np.flatnonzero(used.any(axis=0))[-1]) + 1
    slopes = _own_trends(ratio[:, :size], used[:, :size])
    # A new segment's one year has no neighbour, and would be an outlier however quiet the book. A trace of
    # it in the year before is believed only as far as the line's noise allows.
    new = ((used > 0).sum(axis=1) == 1)[:, None] & (used[:, 1:] > 0)
    ratio, used = ratio.copy(), used.copy()
    ratio[:, :-1][new], used[:, :-1][new] = ratio[:, 1:][new], _TRACE * used[:, 1:][new]
    calendar = Calendar("year", experience.calendar.year_end)
    origins = calendar.origin_of(experience.origins[0]) + 12 * np.arange(size)
    whole = divide(used, np.minimum(yearly.seen, 1))[:, :size]
    by_year = Experience(
        experience.line, experience.levels, experience.segments, calendar, int(origins[-1]) + 11, origins,
        whole > 0, whole, {},
    )  # fmt: skip
    own: dict[str, object] = {"offset": (), "index": (), "intercept": True, "seasonality": False}
    if held := "momentum" not in settings.model_fields_set:
        own["momentum"] = (0.0,)  # the line's trend carries costs on, and momentum would do so again
    fitted = _fit(by_year, ratio[:, :size], used[:, :size], whole, settings.model_copy(update=own))
    if held and not (settings.drift or settings.trend_walk):
        fitted[:, size] *= np.exp(slopes)
    return np.pad(fitted, ((0, 0), (0, ratio.shape[1] - size)), "edge")


def _own_trends(ratio: Floats, used: Floats) -> Floats:
    """(S,) each segment's slope beside the line's, as far as its steps from year to year agree on one."""
    pairs = (ratio * used > 0)[:, 1:] & (ratio * used > 0)[:, :-1]
    steps, weights = np.log(divide(ratio[:, 1:] * pairs, ratio[:, :-1] * pairs, 1.0)), used[:, 1:] * pairs
    steps = (steps - divide((steps * weights).sum(axis=0), weights.sum(axis=0))) * pairs
    count = pairs.sum(axis=1)
    mean = divide(steps.sum(axis=1), count)
    variance = divide((((steps - mean[:, None]) * pairs) ** 2).sum(axis=1), count * (count - 1))
    return mean * np.maximum(1 - divide(_STEADY**2 * variance, mean**2, 1.0), 0) * (count >= 4)


def with_own_terms(
    experience: Experience, ratio: Floats, used: Floats, whole: Floats, season: Floats, settings: RssmSettings
) -> Floats:
    """(S,) the next twelve months' ratio, from an RSSM that has the actuary's offsets and indexes.

    The first three are (S, O), as the RSSM takes them. `season` (S, O) weighs the latest year's origins.
    """
    ratio, (size, per_year) = np.maximum(ratio, 0), (len(experience.origins), experience.calendar.per_year)
    fitted = _fit(replace(experience, premium=whole), ratio, used, whole, settings)
    weights = season @ np.eye(per_year)[(np.arange(size) - size) % per_year] + 1e-12
    return np.average(fitted[:, size:], axis=1, weights=weights)


def balanced(yearly: Yearly, relative: Floats, shares: Floats, level: float) -> Floats:
    """(S,) with the same mean on `shares`, once the line's `level` is known as a multiple of theirs.

    The gap falls where the doubt is. Half of the doubt in the line's total is taken to be common to its
    segments. The rest is each one's own, so a segment that makes much of the total takes more of its gap.
    """
    if len(relative) == 1 or level <= 0:
        return relative
    costs = shares * relative / (shares @ relative)
    own = costs * divide(relativity_errors(yearly, relative, shares) ** 2, 1 - shares)
    reach = (1 + divide(own, costs @ own, 1.0)) / 2
    moved = relative * level**reach
    return moved * (shares @ relative) / (shares @ moved)


def relativity_errors(yearly: Yearly, relative: Floats, shares: Floats) -> Floats:
    """(S,) the standard error of each segment's expected cost over the line's, as a share of it.

    It is what Bühlmann's credibility leaves of the doubt, and a year and a half of each one's own drift.
    """
    line = divide(yearly.actual.sum(axis=0), relative @ yearly.expected)
    expected = yearly.expected * relative[:, None] * line
    cells = expected > 0
    if len(relative) == 1 or not cells.any():
        return np.zeros(len(relative))
    # Neighbouring years differ by noise alone, and years far apart by drift too.
    miss = divide(yearly.actual, expected, 1.0)
    precisions = [
        divide(expected[:, lag:] * expected[:, :-lag], expected[:, lag:] + expected[:, :-lag])
        for lag in range(1, expected.shape[1])
    ]
    squares = [(miss[:, lag:] - miss[:, :-lag]) ** 2 * each for lag, each in enumerate(precisions, start=1)]
    pairs = np.array([(each > 0).sum() for each in precisions])
    spread = np.average(np.log(np.maximum(relative / (shares @ relative), 0.1)) ** 2, weights=shares)
    if not pairs[:1].any():
        return np.sqrt(max(spread, _LEAST_SPREAD**2) * (1 - shares))
    lags = np.arange(1, len(pairs) + 1)
    design = np.column_stack([pairs, lags * np.array([each.sum() for each in precisions])])
    found = np.array([each.sum() for each in squares])
    root = np.sqrt(np.maximum(pairs, 1))
    noise, drift = nnls(design / root[:, None], found / root)[0]
    # The Kalman filter's variance, year by year, from the spread between segments.
    variance = np.full(len(relative), max(spread + noise / expected.sum(axis=1).max(), _LEAST_SPREAD**2))
    for volume in expected.T:
        variance = variance + drift
        variance = variance * divide(np.full(len(volume), noise), noise + variance * volume, volume == 0)
    return np.sqrt((variance + 1.5 * drift) * (1 - shares))


def _fit(
    experience: Experience, ratio: Floats, used: Floats, whole: Floats, settings: RssmSettings
) -> Floats:
    """(S, O + a year) the fitted ratios, loaded alike for the outliers that the fit did not follow."""
    ones = np.ones(ratio.shape)
    developed = Developed("reported", ones, ratio * used, divide(whole, used, 1.0), ones, ratio, used)
    fit = fit_line(
        experience, developed, settings.model_copy(update={"confirm": False, "forecast_periods": None})
    )
    if (outliers := fit.tables.get("outliers")) is None:
        return fit.fitted
    cells = outliers["segment_index"], outliers["origin_index"]
    trimmed, losses = (outliers["observed"] - outliers["limited"]) @ used[cells], (ratio * used).sum()
    return fit.fitted * divide(losses, losses - trimmed, 1.0)
