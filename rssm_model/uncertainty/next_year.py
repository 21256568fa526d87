"""How far next year's loss ratio may fall from its forecast, learned from the forecasts of earlier years."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from rssm_model.arrays import Floats, divide
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.uncertainty.hindcast import Rerun

# A line's loss ratio is taken to miss its forecast by this share, with the weight of so many years' errors.
USUAL_MISS, USUAL_YEARS = 0.15, 3.0
# A few past errors understate the next one: they are partly still estimates, and their size is itself unsure.
WIDENING = 1.15


def forecast_errors(
    experience: Experience, on_level: Floats, selection: Selection, earlier: Sequence[Rerun]
) -> Floats:
    """(1 + S,) the standard error of next year's loss ratio as a share of its forecast: the line's first.

    Each earlier a priori, held level, is set against today's ultimate for the year that followed it.
    """
    per_year, losses = experience.calendar.per_year, np.maximum(selection.ultimate, 0)
    misses, years = np.zeros((2, 1 + len(losses)))
    for rerun in earlier:
        last = len(rerun.experience.origins) - 1
        year = slice(last + 1, last + 1 + per_year)
        level = rerun.selection.model_apriori[:, last, None] * on_level[:, last, None]
        # A shorter triangle saw less of the run-off, which is no fault of its forecast.
        oldest = slice(0, int(experience.priced.any(axis=0).argmax()) + per_year)
        level = level * np.clip(
            divide(losses[:, oldest].sum(), rerun.selection.ultimate[:, oldest].sum(), 1.0), 1, 3
        )
        by_origin = level / on_level[:, year] * experience.priced[:, year]
        expected, actual = (
            _with_line(each.sum(axis=1)) for each in (by_origin, losses[:, year] * (by_origin > 0))
        )
        # A part of a year is noisier than a whole one, and counts for less.
        weight = (expected > 0) * experience.earned_share[year].sum() / per_year
        misses += weight * np.sqrt(np.pi / 2) * np.minimum(np.abs(divide(actual, expected, 1.0) - 1), 2)
        years += weight

    line = (misses[0] + USUAL_YEARS * USUAL_MISS) / (years[0] + USUAL_YEARS)
    if len(losses) == 1:
        return np.full(2, WIDENING * line)
    # What is usual for a segment: errors that grow as its share of the premium shrinks.
    volume = experience.priced[:, -2 * per_year :].sum(axis=1)
    smallness = np.maximum(divide(volume, volume.sum()), 1e-6) ** -0.2
    seen = years[1:] > 0
    scale = np.median(misses[1:][seen] / years[1:][seen] / smallness[seen]) if seen.any() else line
    usual = np.maximum(scale * smallness, line)
    return WIDENING * np.r_[line, (misses[1:] + USUAL_YEARS * usual) / (years[1:] + USUAL_YEARS)]


def forecast_quantile(forecast: Floats, error: Floats, level: float) -> Floats:
    """Of the lognormal whose mean is `forecast`, and whose standard error is the share `error` of that."""
    sigma = np.sqrt(np.log1p(error**2))
    return forecast * np.exp(sigma * ndtri(level) - sigma**2 / 2)


def forecast_percentile(forecast: Floats, error: Floats, outcome: Floats) -> Floats:
    """Where `outcome` falls in that distribution."""
    sigma = np.sqrt(np.log1p(error**2))
    return ndtr(np.log(np.maximum(divide(outcome, forecast, np.nan), 1e-300)) / sigma + sigma / 2)


def _with_line(amounts: Floats) -> Floats:
    return np.r_[amounts.sum(), amounts]
