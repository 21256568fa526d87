"""The result expected in the twelve months after the valuation, for a line and each of its segments."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.pricing.costs import Costs
from rssm_model.pricing.forecast import Forecast, Outlook
from rssm_model.uncertainty.next_year import forecast_quantile
from rssm_model.valuation.line_result import LineResult

_FIGURES = (
    "annual_premium", "observed_loss_ratio", "fitted_loss_ratio", "forecast_loss_ratio", "expense_ratio",
    "combined_ratio", "underwriting_result", "rate_change", "rank", "forecast_p05", "forecast_p95",
    "rate_change_p05", "rate_change_p95",
)  # fmt: skip


def profitability_table(
    result: LineResult, forecast: Forecast, outlook: Outlook, costs: Costs
) -> pd.DataFrame:
    """A row for the line (`segment_index` -1) and for each segment, ranked from the best forecast.

    Every figure is on the last twelve months' premium, at today's rates, of the segments still written. The
    columns that end in `p05` and `p95` are the 90% range of next year's outcome. With exposures in the place
    of premium the ratios are costs for a unit, and nothing rests on expenses.
    """
    premium, volume = forecast.premium, outlook.premium
    latest = premium.latest_year.sum(axis=-1)

    def of_latest_year(losses: Floats) -> Floats:
        amounts = (divide(losses, premium.on_level) * latest).sum(axis=1)
        return divide(np.r_[amounts.sum(), amounts], volume, np.nan)

    written = np.where(volume > 0, 1.0, np.nan)
    expected = np.where(np.r_[True, premium.booked.any(axis=1)], outlook.loss_ratio, np.nan)
    error = result.ranges.forecast_error if result.ranges else None
    low, high = (
        forecast_quantile(expected, np.full(len(volume), np.nan) if error is None else error, level) * written
        for level in (0.05, 0.95)
    )
    combined = costs.combined(expected * written)
    figures = (
        volume,
        of_latest_year(result.chain_ladder),
        of_latest_year(result.selection.model_apriori[:, : latest.shape[1]] * premium.booked),
        expected,
        combined - expected,
        combined,
        (1 - combined) * volume,
        costs.change(expected * written),
        pd.Series(np.r_[np.nan, (expected * written)[1:].round(12)]).rank(method="min").astype("Int64"),
        low,
        high,
        costs.change(low),
        costs.change(high),
    )
    index = np.arange(-1, len(volume) - 1)
    return pd.DataFrame({"segment_index": index, **dict(zip(_FIGURES, figures, strict=True))}).assign(
        closed=np.r_[False, premium.closed]
    )


def no_profitability(segments: int) -> pd.DataFrame:
    """The same rows for a line with no premium."""
    table = pd.DataFrame({"segment_index": np.arange(-1, segments), **dict.fromkeys(_FIGURES, np.nan)})
    return table.astype({"rank": "Int64"}).assign(closed=False)
