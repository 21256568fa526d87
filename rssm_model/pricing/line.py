"""A line's valuation, taken on to next year's result and to the rates that it needs."""

from collections.abc import Sequence

import numpy as np

from rssm_model.development.on_level import levels_of
from rssm_model.pricing.costs import Costs
from rssm_model.pricing.profitability import profitability
from rssm_model.pricing.result import LinePricing
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override


def price_line(result: LineResult, overrides: Sequence[Override] = ()) -> LinePricing:
    table, given = profitability(result), result.settings.profitability
    adjustments = result.settings.adjustments
    levels, known = levels_of(result.experience, adjustments), 0 * table["expense_ratio"].to_numpy()
    indication = table[["segment_index"]].assign(
        premium=table["annual_premium"],
        loss_ratio=table["forecast_loss_ratio"],
        indicated_change=table["rate_change"],
        selected_change=np.nan,
    )
    costs = Costs(
        known + (given.variable_expense_ratio or 0),
        known + (given.fixed_expense_ratio or 0),
        given.claims_handling_ratio,
        given.target_combined_ratio,
    )
    trend, closed = adjustments.loss_trend, np.zeros(len(table) - 1, bool)
    told_apart = bool(adjustments.rate_changes)
    return LinePricing(
        table, indication, costs, levels.rate, levels.cost * (1 + trend), trend, 0.0, closed, told_apart
    )
