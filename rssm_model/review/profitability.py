"""Next year's expected result at today's rates, for a line and each of its segments."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.review.line_result import LineResult


def profitability(result: LineResult) -> pd.DataFrame:
    """A row for the line (`segment_index` -1) and for each segment, ranked from the best forecast.

    The volume is the premium of the latest year's origins; an unfinished period counts as a whole one.
    `rate_change = (loss ratio × (1 + handling) + fixed) / (target − variable) − 1`.
    """
    experience, settings = result.experience, result.settings.profitability
    size, per_year = len(experience.origins), experience.calendar.per_year
    last_year = slice(max(size - per_year, 0), size)
    earned = np.clip(experience.premium, 0, None)[:, last_year]
    volume = (earned / experience.earned_share[last_year]).sum(axis=1) * per_year / earned.shape[1]
    apriori = result.selection.model_apriori
    chain_ladder = result.latest(result.lead_basis) * result.developed[result.lead_basis].cdf
    forecast = apriori[:, size : size + per_year].mean(axis=1) if apriori.shape[1] > size else apriori[:, -1]

    def ratio(amounts: Floats, premium: Floats) -> Floats:
        top, bottom = np.r_[amounts.sum(), amounts], np.r_[premium.sum(), premium]
        return np.divide(top, bottom, out=np.full(len(top), np.nan), where=bottom > 0)

    table = pd.DataFrame(
        {
            "segment_index": np.arange(-1, len(volume)),
            "annual_premium": np.r_[volume.sum(), volume],
            "observed_loss_ratio": ratio(chain_ladder[:, last_year].sum(axis=1), earned.sum(axis=1)),
            "fitted_loss_ratio": ratio((apriori[:, last_year] * earned).sum(axis=1), earned.sum(axis=1)),
            "forecast_loss_ratio": ratio(forecast * volume, volume),
        }
    )
    variable, fixed = settings.variable_expense_ratio, settings.fixed_expense_ratio
    if variable is None and fixed is None:
        variable = fixed = np.nan
    losses = table["forecast_loss_ratio"] * (1 + settings.claims_handling_ratio)
    combined = losses + (variable or 0) + (fixed or 0)
    return table.assign(
        expense_ratio=combined - table["forecast_loss_ratio"],
        combined_ratio=combined,
        underwriting_result=(1 - combined) * table["annual_premium"],
        rate_change=(losses + (fixed or 0)) / (settings.target_combined_ratio - (variable or 0)) - 1,
        rank=table["forecast_loss_ratio"].iloc[1:].rank(method="min").astype("Int64"),
    )
