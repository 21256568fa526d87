"""What the exhibit of the indication says in words."""

from datetime import date

import numpy as np
import pandas as pd

from reports_templates.formats import Formats, long_date, number, signed_percent
from rssm_model.pricing.result import Workings
from rssm_model.pricing.trends import Trend

SEGMENTS = (
    "The RSSM gives each segment's relativity, and its own loads and expenses follow. Both answers add up to "
    "the line's. Each segment's years are in indication_steps.csv and in the workbook."
)
TRENDS = (
    "Each year is at today's rates and mix, and free of seasons, large claims and outliers. The standard "
    "errors allow for a level that wanders or steps, so they are wider than a plain exponential fit's."
)
_SOURCES = {
    "fitted": "as fitted and weighed by its credibility",
    "stated": "as stated",
    "picked": "as picked in the overrides file",
    "adjustments": "as stated for the reserves",
    "none": "as none is stated",
}


def introduction(units: Formats) -> str:
    return (
        f"Each year's {units.premium_name.lower()} and losses are projected to the policies that will pay "
        "the new rates. Our answer weighs the years by how steady the book has been. The textbook's adds up "
        "chosen years, and weighs them against a complement. A range is the doubt in the expected cost; a "
        "year's outcome varies much more."
    )


def answer(row: pd.Series, workings: Workings, units: Formats) -> str:
    policies = (
        f"For {workings.policy_months}-month policies written in the {workings.months_in_force} months from "
        f"{_day(workings.effective_date)}"
    )
    expected = f"{policies}, the expected {units.ratio_name.lower()} is {units.ratio(row['loss_ratio'])}"
    if units.by_exposure and np.isfinite(row["indicated_rate"]):
        ours, theirs = (
            number(row[key] * units.amounts_in, ",.2f") for key in ("indicated_rate", "textbook_rate")
        )
        return f"{expected}, which needs a rate of {ours}. The textbook's method gives {theirs}."
    if np.isnan(row["indicated_change"]):
        return f"{expected}. Give the expenses under [profitability] to see the rates that this needs."
    return (
        f"{expected} at today's rates. That needs a change of {signed_percent(row['indicated_change'])} (90% "
        f"range {between(row['change_p05'], row['change_p95'])}). The textbook's method gives "
        f"{signed_percent(row['textbook_change'])}."
    )


def between(low: float, high: float) -> str:
    return "" if np.isnan(low) else f"{signed_percent(low)} to {signed_percent(high)}"


def premium_trend(workings: Workings, years: pd.DataFrame) -> str:
    trend = workings.premium_trend
    if trend.source == "none" and not trend.future:
        return ""
    if years["premium_past_years"].any():
        return f"The average premium moves {_rates(trend, workings)}."
    return (
        "The premium trend brings each year to the latest average premium, and then adds "
        f"{signed_percent(trend.future)} a year for {years['premium_future_years'].iloc[-1]:.2f} years."
    )


def loss_trend(workings: Workings, row: pd.Series) -> str:
    return (
        f"Losses are trended to {_day(row['average_accident_date'])}, the average accident date at the new "
        f"rates, by {_rates(workings.loss_trend, workings)}."
    )


def weights(units: Formats) -> str:
    return (
        "Ours takes each year's ordinary losses without the reserve's a priori, unless you chose the "
        "ultimate, and projects them by the factors above. The textbook's takes the selected ultimates, on "
        f"projected {units.premium_name.lower()}."
    )


def _rates(trend: Trend, workings: Workings) -> str:
    words = f"{number(trend.past, '+.2%')} a year, {_SOURCES[trend.source]}"
    if trend.future != trend.past:
        words += f", and {number(trend.future, '+.2%')} from {_day(workings.future_from)}"
    return words


def _day(text: str) -> str:
    return long_date(date.fromisoformat(text))
