"""The columns that several tables share."""

from reports_templates.formats import Formats, number, percent, signed_percent
from reports_templates.page.html_table import Column

STEP_NAMES = {
    "opening": "Earlier valuation",
    "payments": "Payments",
    "new_exposure": "New exposure",
    "experience": "Experience",
    "development_pattern": "Pattern",
    "apriori": "A priori",
    "judgement": "Judgement",
    "restated_history": "Restated history",
    "closing": "This valuation",
}


def reserves(units: Formats) -> list[Column]:
    return [
        Column("age", "Age", number),
        Column("earned_premium", "Premium", units.amount),
        Column("paid", "Paid", units.amount),
        Column("reported", "Reported", units.amount),
        Column("apriori_loss_ratio", "A priori", percent),
        Column("ultimate", "Ultimate", units.amount),
        Column("loss_ratio", "Loss ratio", percent),
        Column("ibnr", "IBNR", units.amount),
        Column("unpaid", "Unpaid", units.amount),
        Column("discounted_unpaid", "Discounted", units.amount),
    ]


def profitability(units: Formats) -> list[Column]:
    return [
        Column("rank", "Rank", number),
        Column("annual_premium", "Annual premium", units.amount),
        Column("observed_loss_ratio", "Observed", percent),
        Column("fitted_loss_ratio", "Fitted", percent),
        Column("forecast_loss_ratio", "Forecast", percent),
        Column("expense_ratio", "Expenses", percent),
        Column("combined_ratio", "Combined", percent),
        Column("underwriting_result", "Underwriting result", units.change),
        Column("rate_change", "Rate change needed", signed_percent),
    ]


def percentiles(units: Formats) -> list[Column]:
    spread = [Column(f"p{level:02}", f"{level}%", units.amount) for level in (5, 25, 50, 75, 95, 99)]
    return [
        Column("mean", "Mean", units.amount),
        Column("standard_error", "Standard error", units.amount),
        *spread,
    ]


def emergence(units: Formats) -> list[Column]:
    return [
        Column(f"{kind}_{basis}", heading.format(basis), write)
        for basis in ("paid", "reported")
        for kind, heading, write in (
            ("actual", "Actual {}", units.amount),
            ("expected", "Expected {}", units.amount),
            ("surprise", "Difference", units.change),
        )
    ]
