"""How each segment's loss ratio stands to the others' next year: the RSSM, on what pricing knows."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from rssm_model.arrays import Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.grid.periods import Calendar
from rssm_model.pricing.yearly import Yearly
from rssm_model.state_space import fit_line
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from schemas.rssm import RssmSettings

# Segments' loss ratios are taken to differ by at least this share, however alike they look.
_LEAST_SPREAD = 0.05


def relativities(experience: Experience, yearly: Yearly, settings: RssmSettings) -> Floats:
    """(S, Y + 1) in each year and the next, on any scale. The fit is by year, whatever the study's grain."""
    ratio, used = np.maximum(divide(yearly.actual, yearly.expected), 0), yearly.volume
    if len(ratio) == 1 or not (ratio * used).any():
        return np.ones((len(ratio), 1 + ratio.shape[1]))
    size = int(np.flatnonzero(used.any(axis=0))[-1]) + 1
    calendar = Calendar("year", experience.calendar.year_end)
    origins = calendar.origin_of(experience.origins[0]) + 12 * np.arange(size)
    whole = divide(used, np.minimum(yearly.seen, 1))[:, :size]
    by_year = Experience(
        experience.line, experience.levels, experience.segments, calendar, int(origins[-1]) + 11, origins,
        whole > 0, whole, {},
    )  # fmt: skip
    own = {"offset": (), "index": (), "intercept": True, "seasonality": False}
    fit = _fit(by_year, ratio[:, :size], used[:, :size], whole, settings.model_copy(update=own))
    return np.pad(fit.fitted, ((0, 0), (0, ratio.shape[1] - size)), "edge")


def with_own_terms(
    experience: Experience, ratio: Floats, used: Floats, whole: Floats, season: Floats, settings: RssmSettings
) -> Floats:
    """(S,) the next twelve months' ratio, from an RSSM that has the actuary's offsets and indexes.

    The first three are (S, O), as the RSSM takes them. `season` (S, O) weighs the latest year's origins.
    """
    ratio, (size, per_year) = np.maximum(ratio, 0), (len(experience.origins), experience.calendar.per_year)
    fit = _fit(replace(experience, premium=whole), ratio, used, whole, settings)
    trimmed = fit.tables.get("outliers")
    excess = 0.0
    if trimmed is not None:
        excess = (trimmed["observed"] - trimmed["limited"]) @ used[
            trimmed["segment_index"], trimmed["origin_index"]
        ]
    weights = season @ np.eye(per_year)[(np.arange(size) - size) % per_year] + 1e-12
    ahead = np.average(fit.fitted[:, size:], axis=1, weights=weights)
    return ahead * (1 + divide(np.asarray(excess), (ratio * used).sum() - excess))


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
) -> LineFit:
    ones = np.ones(ratio.shape)
    developed = Developed("reported", ones, ratio * used, divide(whole, used, 1.0), ones, ratio, used)
    return fit_line(
        experience, developed, settings.model_copy(update={"confirm": False, "forecast_periods": None})
    )
