"""Charts of the diagnostics, of the shrinkage model and of the backtest."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from reports_templates.charts.chart import (
    BAR,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALE_BLUE,
    PALE_GREY,
    Chart,
    Panel,
    Series,
    percent_tick,
    period_ticks,
    plain_tick,
)
from reports_templates.charts.figures import ratio_tick
from reports_templates.formats import Formats, label
from rssm_model.exhibits.diagnostics import Residuals
from rssm_model.triangles import Experience

_MOST_DOTS = 2500
_DIRECTIONS = {
    "linear_predictor": "Linear predictor",
    "origin": "Origin",
    "development": "Development",
    "calendar": "Calendar",
}
# Blue through white to red, which colour-blind readers can tell apart.
_HEAT = ("#2166ac", "#67a9cf", "#d1e5f0", "#f2f2f2", "#fddbc7", "#ef8a62", "#b2182b")


def residuals(found: Residuals, experience: Experience) -> Chart:
    """Each link ratio's residual by origin, age and calendar period, with their mean."""
    calendar = experience.calendar
    first = int(experience.origins[0])
    periods = (found.evaluation - first) // calendar.step
    by_period = period_ticks(experience.origin_labels, calendar.per_year, 4)
    ages = period_ticks([str(age) for age in experience.ages], 12 // calendar.development_step, 6)
    shown = slice(None, None, len(found.residual) // _MOST_DOTS + 1)
    panels = []
    for title, place, ticks in (
        ("By origin", found.origin_index, by_period),
        ("By age", found.age_index, ages),
        ("By calendar period", periods, by_period),
    ):
        at, group = np.unique(place, return_inverse=True)
        series = [
            Series("dots", place[shown], found.residual[shown], PALE_GREY, size=0.7),
            Series("line", at, np.bincount(group, found.residual) / np.bincount(group), BLUE, "Mean"),
        ]
        panels.append(Panel(title, series, plain_tick, ticks))
    return Chart("Residuals of the link ratios by origin, age and calendar period", panels, height=220)


def by_origin(
    columns: dict[str, np.ndarray], labels: Sequence[str], per_year: int, description: str
) -> Chart:
    """A panel for each column."""
    at, ticks = np.arange(len(labels)), period_ticks(labels, per_year, 12 // len(columns))
    panels = [
        Panel(title, [Series("line", at, values, BLUE), Series("dots", at, values, BLUE)], plain_tick, ticks)
        for title, values in columns.items()
    ]
    return Chart(description, panels, height=220)


def shrinkage_factors(factors: pd.DataFrame) -> Chart:
    panels = []
    for direction, rows in factors.groupby("direction", sort=False):
        at = rows["position"].to_numpy()
        series = [
            Series("band", at, rows["upper"], PALE_BLUE, base=rows["lower"]),
            Series("line", at, rows["factor"], BLUE),
        ]
        ticks = {float(each): f"{each:g}" for each in at[:: len(at) // 8 + 1]}
        panels.append(Panel(label(str(direction)), series, plain_tick, ticks))
    return Chart("Shrinkage factors in each direction, with their intervals", panels, height=250)


def bagged_runs(by_basis: dict[str, pd.DataFrame], experience: Experience, units: Formats) -> Chart:
    ticks, panels = period_ticks(experience.origin_labels, experience.calendar.per_year, 6), []
    for basis, runs in by_basis.items():
        paths = runs.pivot(index="run", columns="origin_index", values="loss_ratio").to_numpy()
        at = np.arange(paths.shape[1])
        series = [Series("line", at, path, PALE_GREY, size=0.25) for path in paths]
        series.append(Series("line", at, paths.mean(axis=0), BLUE, "Mean"))
        panels.append(Panel(label(basis), series, ratio_tick(units), ticks))
    return Chart("The bagged runs, behind their mean", panels, height=220)


def glm_residuals(residuals: pd.DataFrame) -> Chart:
    """Standardized deviance residuals four ways, then actual over fitted with origins down the page."""
    rows, panels = residuals.assign(origin=residuals["origin_index"] + 1), []

    def ends(column: str) -> dict[float, str]:
        return {at: plain_tick(at) for at in (np.floor(rows[column].min()), np.ceil(rows[column].max()))}

    for column, title in _DIRECTIONS.items():
        dots = Series("dots", rows[column], rows["residual"], BLUE, size=0.55)
        panels.append(Panel(title, [dots], plain_tick, ends(column), reach=(-2, 2)))
    shades = ((np.log2((rows["actual"] / rows["fitted"]).clip(0.5, 2)) + 1) / 2 * (len(_HEAT) - 1)).round()
    cells = [
        Series("bars", of["development"], -of["origin"], _HEAT[int(shade)], "", 1 - of["origin"], 1 / BAR)
        for shade, of in rows.groupby(shades)
    ]
    panels.append(Panel("Actual / fitted", cells, lambda value: plain_tick(-value), ends("development")))
    return Chart("Residuals of the GLM", panels, height=200)


def pp_plot(points: pd.DataFrame) -> Chart:
    looks: Any = cycle([("squares", ORANGE), ("dashes", GREEN), ("dots", BLUE)])
    series = [Series("line", [0, 1], [0, 1], GREY, size=0.4)]
    for ((method, basis), rows), (kind, colour) in zip(
        points.groupby(["method", "basis"]), looks, strict=False
    ):
        series.append(
            Series(kind, rows["expected"], rows["observed"], colour, f"{method}, {basis}", size=0.8)
        )
    ticks = {share / 4: percent_tick(share / 4) for share in range(5)}
    panel = Panel("", series, percent_tick, ticks, "Expected percentile, against that of the outcome")
    return Chart("PP plot: a calibrated range follows the diagonal", [panel], height=460, width=640)
