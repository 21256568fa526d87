"""Next year's result, ceded and net, were the latest reinsurance renewed."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.reinsurance.net import ULTIMATE, cede_book, ceded_forecast, ceded_in_extract
from rssm_model.valuation.line_result import LineResult
from schemas.reinsurance import Treaty


def net_profitability(
    results: Mapping[str, LineResult], treaties: Sequence[Treaty], profitability: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """Three rows for each line with premium. The insurer keeps all its expenses, and is paid commission.

    With no treaties, each line cedes what the extract shows for its latest year.
    """
    gross = pd.concat([profitability[line][:1] for line in results], ignore_index=True)
    premium = np.nan_to_num(gross["annual_premium"].to_numpy(float))
    losses = premium * np.nan_to_num(gross["forecast_loss_ratio"].to_numpy(float))
    expenses = gross["expense_ratio"].to_numpy(float) * premium
    if treaties:
        by_treaty = ceded_forecast(cede_book(results, treaties), premium, losses)
        commission = np.array([treaty.commission for treaty in treaties]) @ by_treaty[0]
        ceded_premium, ceded_losses = (amounts.sum(axis=0) for amounts in by_treaty)
    else:
        shares = np.array([_latest_shares(result) for result in results.values()])
        ceded_premium, ceded_losses, commission = premium * shares[:, 0], losses * shares[:, 1], 0 * premium
    sides = {
        "gross": (premium, losses, expenses),
        "ceded": (ceded_premium, ceded_losses, commission),
        "net": (premium - ceded_premium, losses - ceded_losses, expenses - commission),
    }
    tables = [
        pd.DataFrame(
            {
                "line": list(results),
                "basis": side,
                "annual_premium": earned,
                "losses": lost,
                "expenses": spent,
                "forecast_loss_ratio": divide(lost, earned, np.nan),
                "combined_ratio": divide(lost + spent, earned, np.nan),
                "underwriting_result": earned - lost - spent,
            }
        )[premium > 0]
        for side, (earned, lost, spent) in sides.items()
    ]
    return pd.concat(tables).sort_index(kind="stable").reset_index(drop=True)


def net_costs(table: pd.DataFrame) -> dict[str, float]:
    """From `net_profitability`: ceded premium less recoveries and commission, over gross premium."""
    gross, ceded = (table[table["basis"] == side].set_index("line") for side in ("gross", "ceded"))
    return {
        str(line): cost for line, cost in (ceded["underwriting_result"] / gross["annual_premium"]).items()
    }


def _latest_shares(result: LineResult) -> tuple[Floats, Floats]:
    """The shares of premium and of ultimate losses that the latest year's origins cede."""
    ceded, year = ceded_in_extract(result), np.s_[..., -result.experience.calendar.per_year :]
    return (
        divide(ceded.premium[year].sum(), result.experience.premium[year].sum()),
        divide(ceded.losses[0, ULTIMATE][year].sum(), result.selection.ultimate[year].sum()),
    )
