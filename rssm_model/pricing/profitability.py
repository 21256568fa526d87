"""Next year's expected result at today's rates, for a line and each of its segments."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.development.on_level import rate_factors, rate_index
from rssm_model.grid.exposure import months_elapsed
from rssm_model.uncertainty.next_year import forecast_quantile
from rssm_model.valuation.line_result import LineResult


def profitability(result: LineResult) -> pd.DataFrame:
    """A row for the line (`segment_index` -1) and for each segment, ranked from the best forecast.

    Every figure is on the last twelve months' premium, at today's rates. The forecast is the model's.
    `rate_change = (loss ratio × (1 + handling) + fixed) / (target − variable) − 1`. The columns that end in
    `p05` and `p95` are the 90% range of next year's outcome. Without premium every figure is missing.
    With exposures in its place the ratios are costs for a unit, and nothing rests on expenses.
    """
    experience, settings = result.experience, result.settings.profitability
    size, per_year = len(experience.origins), experience.calendar.per_year
    rates = rate_factors(experience, result.settings.adjustments)
    premium = _year_of_premium(result, rates)
    apriori, basis = result.selection.model_apriori, result.lead_basis
    developed = result.developed[basis]
    observed = divide(result.latest(basis) * developed.cdf + developed.assumed, experience.priced)

    # Each coming period has the premium of the same season of the last year.
    by_season = premium @ np.eye(per_year)[(np.arange(size) - size) % per_year]
    ahead = apriori[:, size:] if apriori.shape[1] > size else apriori[:, -1:] / rates[:, -1:]
    forecast = ahead[:, np.minimum(np.arange(per_year), ahead.shape[1] - 1)]
    volume = np.r_[premium.sum(), premium.sum(axis=1)]

    def over_premium(amounts: Floats) -> Floats:
        return divide(np.r_[amounts.sum(), amounts.sum(axis=1)], volume, np.nan)

    variable, fixed = settings.variable_expense_ratio, settings.fixed_expense_ratio
    if (variable is None and fixed is None) or experience.premium_kind != "premium":
        variable = fixed = np.nan

    def cost(loss_ratio: Floats) -> Floats:
        return loss_ratio * (1 + settings.claims_handling_ratio) + (fixed or 0)

    def rate_change(loss_ratio: Floats) -> Floats:
        return cost(loss_ratio) / (settings.target_combined_ratio - (variable or 0)) - 1

    expected = over_premium(forecast * by_season)
    error = result.ranges.forecast_error if result.ranges else None
    low, high = (
        forecast_quantile(expected, np.full(len(volume), np.nan) if error is None else error, level)
        for level in (0.05, 0.95)
    )
    combined = cost(expected) + (variable or 0)
    return pd.DataFrame(
        {
            "segment_index": np.arange(-1, len(premium)),
            "annual_premium": volume if volume.any() else np.nan,
            "observed_loss_ratio": over_premium(observed / rates * premium),
            "fitted_loss_ratio": over_premium(apriori[:, :size] / rates * premium),
            "forecast_loss_ratio": expected,
            "expense_ratio": combined - expected,
            "combined_ratio": combined,
            "underwriting_result": (1 - combined) * volume,
            "rate_change": rate_change(expected),
            "rank": pd.Series(np.r_[np.nan, expected[1:]]).rank(method="min").astype("Int64"),
            "forecast_p05": low,
            "forecast_p95": high,
            "rate_change_p05": rate_change(low),
            "rate_change_p95": rate_change(high),
        }
    )


def _year_of_premium(result: LineResult, rates: Floats) -> Floats:
    """(S, O) each origin's part of the last twelve months' premium, at today's rates.

    A segment that began within those months is scaled up to a year.
    """
    experience = result.experience
    even, elapsed = experience.even_shares, experience.grid.elapsed
    exposure = np.broadcast_to(even, (*rates.shape, len(even)))
    if experience.earning is not None:
        index = rate_index(experience, result.settings.adjustments, experience.origins, experience.valuation)
        known = (experience.earning > 0).any(axis=-1, keepdims=True)
        exposure = np.where(known, np.maximum(experience.earning, 0) / index, exposure)
    exposure = exposure * months_elapsed(experience.grid, len(even))
    by_month = (experience.priced * rates)[..., None] * divide(exposure, exposure.sum(axis=-1, keepdims=True))
    months_ago = elapsed[:, None] - np.arange(len(even))  # 1 for the month of the valuation
    lifetime = np.where(by_month > 0, months_ago, 1).max(axis=(1, 2))
    return (by_month * (months_ago <= 12)).sum(axis=-1) * 12 / np.minimum(lifetime, 12)[:, None]
