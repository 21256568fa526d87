"""The columns that several tables share."""

import pandas as pd

from reports_templates.formats import Formats, label, number, percent, signed_percent
from reports_templates.page.html_table import Column
from rssm_model.valuation.line_result import LineResult

STEP_NAMES = {
    "opening": "Earlier valuation",
    "payments": "Payments",
    "upgrade": "Upgrade of rssm",
    "new_exposure": "New exposure",
    "experience": "Experience",
    "development_pattern": "Pattern",
    "apriori": "A priori",
    "judgement": "Judgement",
    "restated_history": "Restated history",
    "closing": "This valuation",
}


def step_name(step: str) -> str:
    return STEP_NAMES.get(step) or label(step)


def period_labels(result: LineResult) -> list[str]:
    """The origins, then the forecast periods."""
    experience = result.experience
    periods = experience.grid.periods(result.selection.model_apriori.shape[1])
    return [
        experience.calendar.label(period) + " and prior" * bool(period == experience.prior_origin)
        for period in periods
    ]


def reserves(units: Formats, with_premium: bool = True) -> list[Column]:
    every = [
        Column("age", "Age", number),
        Column("earned_premium", units.premium_name, units.premium),
        Column("paid", "Paid", units.amount),
        Column("reported", "Reported", units.amount),
        Column("apriori_loss_ratio", "A priori", units.ratio),
        Column("ultimate", "Ultimate", units.amount),
        Column("loss_ratio", units.ratio_name, units.ratio),
        Column("ibnr", "IBNR", units.amount),
        Column("unpaid", "Unpaid", units.amount),
        Column("discounted_unpaid", "Discounted", units.amount),
        Column("unexpired", "Unexpired", units.amount),
    ]
    of_premium = ("earned_premium", "apriori_loss_ratio", "loss_ratio")
    return [column for column in every if with_premium or column.key not in of_premium]


def profitability(units: Formats) -> list[Column]:
    ratios = [
        Column("rank", "Rank", number),
        Column("annual_premium", f"Annual {units.premium_name.lower()}", units.premium),
        Column("observed_loss_ratio", "Observed", units.ratio),
        Column("fitted_loss_ratio", "Fitted", units.ratio),
        Column("forecast_loss_ratio", "Forecast", units.ratio),
        Column("forecast_range", "Forecast range", str),
    ]
    if units.by_exposure:
        return ratios
    return [
        *ratios,
        Column("expense_ratio", "Expenses", percent),
        Column("combined_ratio", "Combined", percent),
        Column("underwriting_result", "Underwriting result", units.change),
        Column("rate_change", "Rate change needed", signed_percent),
        Column("rate_change_range", "Rate range", str),
    ]


def with_forecast_ranges(rows: pd.DataFrame, units: Formats) -> pd.DataFrame:
    """Rows of profitability, with each 90% range written as one entry."""
    ratio = units.ratio if units.by_exposure else lambda value: number(value, ".0%")
    ranges = {
        f"{name}_range": [
            f"{write(low)} to {write(high)}" if write(low) else ""
            for low, high in zip(rows[f"{name}_p05"], rows[f"{name}_p95"], strict=True)
        ]
        for name, write in (("forecast", ratio), ("rate_change", lambda value: number(value, "+.0%")))
    }
    return rows.assign(**ranges)


def percentiles(units: Formats) -> list[Column]:
    spread = [Column(f"p{level:02}", f"{level}%", units.amount) for level in (5, 25, 50, 75, 95, 99)]
    return [
        Column("mean", "Mean", units.amount),
        Column("standard_error", "Standard error", units.amount),
        *spread,
    ]


def actual_and_expected(units: Formats) -> list[Column]:
    return [
        Column(f"{kind}_{basis}", heading.format(basis), write)
        for basis in ("paid", "reported")
        for kind, heading, write in (
            ("actual", "Actual {}", units.amount),
            ("expected", "Expected {}", units.amount),
            ("surprise", "Difference", units.change),
        )
    ]
