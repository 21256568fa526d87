"""The charts of profitability: the drivers of a year, levels ranked, and observed against fitted."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from reports_templates.charts.chart import (
    BLUE,
    GREY,
    ORANGE,
    PALE_BLUE,
    Chart,
    Panel,
    Series,
    percent_tick,
    period_ticks,
)
from reports_templates.charts.figures import observed_and_fitted, ratio_tick
from reports_templates.charts.waterfall import waterfall
from reports_templates.formats import Formats, number

DRIVER_NAMES = {
    "rate": "Rate",
    "trend": "Trend",
    "mix": "Mix",
    "frequency": "Frequency",
    "severity": "Severity",
    "large": "Large claims",
    "catastrophe": "Catastrophes",
    "other": "Other",
}
MOST_RANKED = 14
NOTHING = 1e-4  # a driver under this share of the loss ratio rounds to nothing


def write_points(units: Formats) -> Callable[[float], str]:
    """A change in the loss ratio, in points; or in the loss cost."""
    if units.by_exposure:
        return lambda value: "+" * (value > 0) + units.ratio(value)
    return lambda value: number(100 * value, "+.1f")


def latest_drivers(drivers: pd.DataFrame, units: Formats) -> Chart:
    """The last year against the one before. A driver that did nothing is left out."""
    year = drivers["year"].iloc[-1]
    rows = drivers[drivers["year"] == year]
    first, last = rows[["earlier_loss_ratio", "loss_ratio"]].iloc[0]
    rows = rows[rows["points"].abs() > NOTHING * abs(first)]
    return waterfall(
        f"Why the {units.ratio_name.lower()} moved in {year}",
        [str(year - 1), *rows["driver"].map(DRIVER_NAMES), str(year)],
        [first, *rows["points"], last],
        units.ratio,
        write_points(units),
        ratio_tick(units),
    )


def ranked_levels(slices: pd.DataFrame, line: float, units: Formats) -> Chart:
    """One attribute's levels, the worst forecast first. Of many, those furthest from the `line` in money."""
    rows = slices.dropna(subset="forecast_loss_ratio")
    distance = ((rows["forecast_loss_ratio"] - line) * rows["annual_premium"]).abs()
    rows = rows.loc[distance.nlargest(MOST_RANKED).index].sort_values("forecast_loss_ratio", ascending=False)
    at, forecast = np.arange(len(rows)), rows["forecast_loss_ratio"].to_numpy()
    series = [Series("dashes", [-0.5, len(rows) - 0.5], [line, line], GREY, "The line", size=0.5)]
    if rows["forecast_p95"].notna().any():
        series.append(
            Series("bars", at, rows["forecast_p95"], PALE_BLUE, "90% range", rows["forecast_p05"], 0.45)
        )
    series.append(Series("dots", at, forecast, BLUE, "Forecast", size=1.6))
    captions = [(float(row), value, units.ratio(value)) for row, value in enumerate(forecast)]
    panel = Panel(
        "", series, ratio_tick(units), dict(enumerate(rows["level"])), captions=captions, turned=True
    )
    return Chart(f"Forecast {units.ratio_name.lower()}s of the levels, with their ranges", [panel], width=700)


def level_years(years: pd.DataFrame, levels: list[str], units: Formats) -> Chart:
    """A small panel for each of some `levels` of one attribute."""
    panels = []
    for level in levels:
        rows = years[years["level"] == level]
        observed, weight, fitted = (rows[name].to_numpy() for name in ("observed", "premium", "fitted"))
        ticks = period_ticks([label.removeprefix("to ") for label in rows["year"]], 1, 3)
        panels.append(observed_and_fitted(level, observed, weight, fitted, ticks, ratio_tick(units)))
    return Chart(
        f"Observed and fitted {units.ratio_name.lower()}s of each level, by year", panels, height=140
    )


def finding(periods: pd.DataFrame, cause: str) -> Chart:
    at, labels = np.arange(len(periods)), list(periods["period"])
    fitted = periods["fitted"].to_numpy()
    start = int(np.argmax(fitted != 1))
    step = Series(
        "line", [0, start - 0.5, start - 0.5, at[-1]], [1, 1, fitted[-1], fitted[-1]], BLUE, "Fitted"
    )
    series = [Series("dots", at, periods["observed"], ORANGE, "Observed"), step]
    per_year = sum(label[:4] == labels[len(labels) // 2][:4] for label in labels)
    panel = Panel(
        f"{cause.capitalize()}, against the rest", series, percent_tick, period_ticks(labels, per_year, 5)
    )
    return Chart(f"The level's {cause} in each period, against the rest of the line", [panel], 210, 640)
