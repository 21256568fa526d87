"""The charts of the book and of each line."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from reports_templates.charts import waterfall as steps
from reports_templates.charts.chart import (
    BLUE,
    GREY,
    ORANGE,
    PALE_GREY,
    Chart,
    Panel,
    Series,
    percent_tick,
    period_ticks,
    plain_tick,
)
from reports_templates.formats import Formats, label
from rssm_model.arrays import Floats
from rssm_model.valuation import totals
from rssm_model.valuation.line_result import LineResult


def basis_series(basis: str, x: object, y: object, name: str, joined: bool = True) -> Series:
    """Paid is orange and dashed or square, and reported blue and solid or round, in every chart."""
    across, up = np.asarray(x, float), np.asarray(y, float)
    if basis == "paid":
        return Series("dashes" if joined else "squares", across, up, ORANGE, name)
    return Series("line" if joined else "dots", across, up, BLUE, name)


def ratio_tick(units: Formats) -> Callable[[float], str]:
    return (lambda value: plain_tick(value * units.amounts_in)) if units.by_exposure else percent_tick


def line_loss_ratios(result: LineResult, labels: Sequence[str], units: Formats) -> Chart:
    """`labels` are those of the origins and the forecast periods."""
    ratios, origins = totals.line_loss_ratios(result), len(result.experience.origins)
    per_year = result.experience.calendar.per_year
    series = [
        basis_series(str(basis), rows["origin_index"], rows[column], f"{label(str(basis))}, {column}", joined)
        for basis, rows in ratios.groupby("basis")
        for column, joined in (("observed", False), ("fitted", True))
    ]
    forecast_from = origins - 0.5 if len(labels) > origins else None
    panel = Panel("", series, ratio_tick(units), period_ticks(labels, per_year), forecast_from=forecast_from)
    return Chart("Observed, fitted and forecast loss ratios by origin", [panel])


def development(result: LineResult) -> Chart:
    """The line's selected pattern on each basis, as the share of the ultimate that has emerged."""
    ages, series = result.experience.ages, []
    for basis, pattern in result.developed.items():
        emerged = 1 / pattern.tables["factors"]["cdf"].to_numpy()[-len(ages) :]
        series.append(basis_series(basis, np.arange(len(ages)), emerged, label(basis)))
    ticks = period_ticks([str(age) for age in ages], result.experience.grid.steps_per_year)
    panel = Panel("Share emerged", series, percent_tick, ticks, "Age in months")
    return Chart("The selected development pattern", [panel], height=240)


def ultimates(rows: pd.DataFrame, labels: Sequence[str], per_year: int, units: Formats) -> Chart:
    """`rows` are reserves by origin."""
    at, ticks = np.arange(len(rows)), period_ticks(labels, per_year, 7)
    booked = rows["paid"].fillna(rows["reported"]).fillna(0).to_numpy() * units.scale
    bars = [
        Series("bars", at, booked, PALE_GREY, "Paid" if rows["paid"].notna().all() else "Booked"),
        Series("bars", at, rows["ultimate"] * units.scale, BLUE, "Reserve", base=booked),
    ]
    panels = [Panel("Ultimate losses", bars, plain_tick, ticks)]
    if rows["loss_ratio"].notna().any():
        lines = [
            Series("line", at, rows["loss_ratio"], BLUE, "Selected"),
            Series("dots", at, rows["loss_ratio"], BLUE),
            Series("dashes", at, rows["apriori_loss_ratio"], ORANGE, "A priori"),
        ]
        panels.append(Panel(units.ratio_name, lines, ratio_tick(units), ticks))
    return Chart("Ultimate losses and loss ratios by origin", panels)


def waterfall(names: Sequence[str], amounts: Sequence[float], units: Formats) -> Chart:
    """The bridge. The first and last amounts are levels."""
    description = "Waterfall from the earlier valuation to this one"
    return steps.waterfall(description, names, amounts, units.amount, units.change)


def observed_and_fitted(
    title: str, observed: Floats, weight: Floats, fitted: Floats, ticks: dict[float, str], write: Callable
) -> Panel:
    """`fitted` may run on into a forecast. An observation far above the rest is a triangle at the top."""
    shown = np.flatnonzero(weight > 0)
    usual = np.quantile(observed[shown], 0.9, method="lower") if len(shown) else 0.0
    highest = np.nanmax(fitted, initial=0)
    top = max(highest, min(observed[shown].max(initial=0), 2 * max(usual, highest)))
    inside, above = shown[observed[shown] <= top], shown[observed[shown] > top]
    series = [
        Series("dots", inside, observed[inside], ORANGE, size=0.9),
        Series("line", np.arange(len(fitted)), fitted, BLUE),
    ]
    forecast_from = len(observed) - 0.5 if len(fitted) > len(observed) else None
    captions = [(float(at), top, "▲") for at in above]
    return Panel(title, series, write, ticks, "", forecast_from, captions, reach=(0, top))


def cross_validation(searches: dict[str, pd.DataFrame]) -> Chart:
    panels = []
    for basis, cv in searches.items():
        cv = cv[cv["penalty"] > 0]
        across, deviance, selected = (
            np.log10(cv["penalty"].to_numpy()),
            cv["deviance"].to_numpy(),
            cv["selected"].to_numpy(),
        )
        series = []
        for rows in cv.groupby(
            list(cv.columns.intersection(["momentum", "walk_penalty"])), dropna=False
        ).indices.values():
            colour, size = (BLUE, 1.0) if selected[rows].any() else (GREY, 0.3)
            series.append(Series("line", across[rows], deviance[rows], colour, size=size))
        for best in cv[selected].head(1).itertuples():
            name = f"Best: momentum {best.momentum:g}, penalty {best.penalty:.3g}"
            series.append(
                Series("squares", [np.log10(best.penalty)], [best.deviance], ORANGE, name, size=1.5)
            )
        powers = range(int(np.ceil(across.min())), int(np.floor(across.max())) + 1)
        ticks = {float(power): f"{10.0**power:g}" for power in powers}
        panels.append(Panel(label(basis), series, plain_tick, ticks, "Penalty"))
    return Chart("Cross-validated deviance against the penalty, a curve for each momentum", panels)
