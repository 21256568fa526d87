"""A line's fitted trends, as a chart and as a table."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.charts.chart import BLUE, INK, ORANGE, Chart, Panel, Series, period_ticks, plain_tick
from reports_templates.formats import label, percent, signed_percent
from reports_templates.page.html_table import Column, table
from rssm_model.pricing.result import Workings

_ON_PREMIUM = {"frequency": "Claims over premium", "loss_cost": "Loss ratio"}


def trend_chart(line: str, trends: pd.DataFrame, workings: Workings, has_exposure: bool) -> Chart:
    """A panel for each quantity: its years, the trend that fits them all, and the one used if it differs."""
    used, panels = {"loss_cost": workings.loss_trend.past, "average_premium": workings.premium_trend.past}, []
    for quantity, fitted in trends.groupby("quantity", sort=False)["trend"].last().items():
        points = workings.points[workings.points["quantity"] == quantity]
        first = int(points["year"].iloc[0])
        middle = 12 * (first - 1) + workings.year_end + 6  # of the first year, which stands at 0
        at, values = (points["date"] - middle).to_numpy() / 12, 100 * points["value"].to_numpy()
        years = (points["date"] - points["date"].mean()).to_numpy() / 12

        def curve(rate: float, years: np.ndarray = years, values: np.ndarray = values) -> np.ndarray:
            return (1 + rate) ** years * values.sum() / ((1 + rate) ** years).sum()

        series = [
            Series("dots", at, values, INK),
            Series("line", at, curve(fitted), BLUE, f"Fitted {signed_percent(fitted)}"),
        ]
        if abs((rate := used.get(str(quantity), fitted)) - fitted) >= 5e-4:
            series.append(Series("dashes", at, curve(rate), ORANGE, f"Used {signed_percent(rate)}"))
        labels = [str(year) for year in range(first, points["year"].iloc[-1] + 1)]
        ticks = period_ticks(labels, 1, 4)
        panels.append(Panel(_name(str(quantity), has_exposure), series, plain_tick, ticks, reach=(95, 105)))
    return Chart(
        f"Trends of {line}, each over its mean of 100", panels, 220, 1150 if len(panels) > 1 else 560
    )


def trend_table(trends: pd.DataFrame, has_exposure: bool) -> Markup:
    """A row for each quantity, and a column for each window."""
    written = trends.assign(
        text=[
            f"{signed_percent(trend)} ± {percent(error)}"
            for trend, error in zip(trends["trend"], trends["standard_error"], strict=True)
        ]
    )
    order = list(dict.fromkeys(trends["quantity"]))
    rows = written.pivot(index="quantity", columns="years", values="text").loc[order].fillna("")
    columns = [Column(str(years), f"Last {years} years", str) for years in rows]
    rows = rows.rename(columns=str).assign(name=[_name(quantity, has_exposure) for quantity in order])
    return table(rows, [Column("name", "A year, ± its standard error"), *columns])


def _name(quantity: str, has_exposure: bool) -> str:
    return label(quantity) if has_exposure else _ON_PREMIUM.get(quantity, label(quantity))
