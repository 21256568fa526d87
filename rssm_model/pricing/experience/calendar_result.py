"""The underwriting result that the accounts show for the time since the earlier valuation."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from rssm_model.arrays import divide
from rssm_model.grid.periods import Calendar, first_day
from rssm_model.pricing.result import LinePricing
from rssm_model.valuation.line_result import LineResult

AMOUNTS = ["earned_premium", "current_origins", "earlier_origins", "expenses", "underwriting_result"]


def calendar_result(
    results: Mapping[str, LineResult],
    pricing: Mapping[str, LinePricing],
    movements: Mapping[str, pd.DataFrame],
    earlier: int | None,
) -> pd.DataFrame:
    """A row for each line that has premium and a bridge.

    `current_origins` and `earlier_origins` are losses, and add up to the bridge's change in the ultimate.
    Earlier origins are those that had closed by the `earlier` valuation. Their figure is the bridge's
    development of them, and whatever an `upgrade` moved them by. Expenses follow the line's ratios.
    """
    rows = []
    for line in (line for line in movements if line in results and earlier is not None):
        experience, moved, costs = results[line].experience, movements[line], pricing[line].costs
        if experience.premium_kind != "premium" or not experience.has_premium:
            continue
        earned, change = (
            moved[f"closing_{name}"] - moved[f"opening_{name}"] for name in ("premium", "ultimate")
        )
        upgrade = moved["upgrade"][moved["origin"] + experience.calendar.step - 1 <= earlier].sum()
        of_earlier = moved["prior_development"].sum() + upgrade
        expenses = costs.combined(np.zeros(1), 0).item() * earned.sum() + costs.handling * change.sum()
        period = _period(earlier, experience.valuation, experience.calendar.year_end)  # type: ignore[arg-type]
        prior_years = moved["prior_years_development"].sum()
        rows.append(
            (
                line,
                period,
                earned.sum(),
                change.sum() - of_earlier,
                of_earlier,
                expenses,
                upgrade,
                prior_years,
            )
        )
    table = pd.DataFrame(rows, columns=["line", "period", *AMOUNTS[:-1], "upgrade", "prior_years"])
    outgo = table[AMOUNTS[1:-1]].astype(float).sum(axis=1, skipna=False).to_numpy()
    premium = table["earned_premium"].to_numpy(float)
    table.insert(6, "underwriting_result", premium - outgo)
    table.insert(7, "combined_ratio", divide(outgo, premium, np.nan))
    return table


def _period(earlier: int, valuation: int, year_end: int) -> str:
    """2025Q4, where the months make one period of some grain; otherwise 2025-02 to 2025-09."""
    for grain in ("month", "quarter", "half-year", "year"):
        calendar = Calendar(grain, year_end)
        if calendar.origin_of(valuation) == earlier + 1 and valuation - earlier == calendar.step:
            return calendar.label(earlier + 1)
    return f"{first_day(earlier + 1):%Y-%m} to {first_day(valuation):%Y-%m}"
