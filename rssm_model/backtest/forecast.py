"""The forecast loss ratio, beside the loss ratio that the next year turned out to have."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.development import develop
from rssm_model.development.on_level import rate_factors
from rssm_model.line_study import LineStudy
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.pricing.forecast import Forecast, forecast_line
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.uncertainty.next_year import forecast_errors, forecast_percentile
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.ranges import reruns_of
from schemas.line import LineSettings
from schemas.overrides import Override

COLUMNS = ("segment_index", "premium", "forecast", "recent", "actual", "percentile")
RECENT_YEARS = 3


def score_forecast(
    study: LineStudy | LineResult,
    later: Experience,
    settings: LineSettings,
    *,
    overrides: Sequence[Override] = (),
    portfolio: Portfolio | None = None,
    outcome: Floats | None = None,
) -> pd.DataFrame:
    """A row for the line (`segment_index` -1) and, if it has levels, each segment with premium next year.

    All are loss ratios for the year of origins after the study's last, at the rates of the study's date.
    `forecast` is pricing's, and `recent` the chain ladder's mean of the three years before, as a yardstick.
    `actual` is the chain ladder's on the later data, so it is an estimate too until that year is mature.
    `percentile` is its place in the forecast's range. There are no rows if `later` has no such origin.

    Parameters
    ----------
    study, later, settings : as for `score_line`.
    overrides : the line's picks of a trend.
    portfolio : the line's cover as it was then known, for its exposures, terms and audits.
    outcome : the ultimates of `later`, in the place of its chain ladder.

    Examples
    --------
    >>> from rssm_model.line_study import study_line
    >>> from rssm_model.triangles import experience_from_arrays
    >>> later = experience_from_arrays([100] * 5, paid=[[30, 54, 60, 60, 60]] * 5)
    >>> scores = score_forecast(study_line(later.earlier(24)), later, LineSettings())
    >>> scores[["forecast", "actual"]].round(2).values.tolist()
    [[0.6, 0.6]]
    """
    experience, selection, basis = study.experience, study.selection, study.experience.bases[-1]
    size, per_year = len(experience.origins), experience.calendar.per_year
    columns = np.flatnonzero(np.isin(later.origins, experience.grid.periods(size + per_year)[size:]))
    if isinstance(study, LineStudy):
        study = LineResult(settings, experience, study.developed, study.fits, (), (), selection, None, None)
    # The dates of new rates are those of today's study, and no forecast of a year depends on them.
    undated = settings.indication.model_copy(update={"effective_date": None, "future_from": None})
    then = replace(study, settings=settings.model_copy(update={"indication": undated}))
    forecast = forecast_line(then, portfolio, overrides) if len(columns) and basis in later.bases else None
    if not isinstance(forecast, Forecast):
        return pd.DataFrame(columns=list(COLUMNS), dtype=float).astype({"segment_index": "int64"})

    places = {path: index for index, path in enumerate(later.segments)}
    rows = np.array([places.get(path, -1) for path in experience.segments])
    rates = rate_factors(later, settings.adjustments)[rows]
    # Rate changes after the study's date are taken back out, by way of an origin that both dates know.
    shared = max(int((experience.origins[0] - later.origins[0]) // later.calendar.step), 0)
    rates = rates / rates[:, shared, None] * rate_factors(experience, settings.adjustments)[:, :1]
    premium = (later.priced[rows] * rates)[:, columns] * (rows >= 0)[:, None]
    if outcome is None:
        outcome = latest_values(later.booked[basis]) * develop(later, settings)[basis].cdf
    actual = outcome[rows][:, columns] * (premium > 0)

    developed, recent = study.developed[basis], slice(-RECENT_YEARS * per_year, None)
    used = developed.used_premium[:, recent]
    mean = divide((developed.observed[:, recent] * used).sum(axis=1), used.sum(axis=1))
    mean *= 1 + developed.annual_trend

    def total(amounts: Floats) -> Floats:
        return np.r_[amounts.sum(), amounts.sum(axis=1)]

    volume = total(premium)
    expected, yardstick, seen = (
        divide(total(amounts), volume)
        for amounts in (
            forecast.of_origins(later.origins[columns]) * premium,
            mean[:, None] * premium,
            actual,
        )
    )
    percentile = np.full(len(volume), np.nan)
    if settings.ranges.enabled:
        errors = forecast_errors(experience, developed.on_level, selection, reruns_of(then))
        percentile = forecast_percentile(expected, errors, seen)
    index = np.arange(-1, len(rows))
    table = pd.DataFrame(
        dict(zip(COLUMNS, (index, volume, expected, yardstick, seen, percentile), strict=True))
    )
    return table[(volume > 0) & ((index < 0) | bool(experience.levels))].reset_index(drop=True)
