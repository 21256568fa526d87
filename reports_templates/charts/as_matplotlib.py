"""Draws a `Chart` as a matplotlib figure, for a notebook."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from reports_templates.charts.chart import BAR, GREY, RULE, WASH, Chart, Panel

_PIXELS_AN_INCH = 100
_STYLES = {"line": "-", "dashes": "--", "dots": "o", "squares": "s"}


def figure(chart: Chart, title: str = "") -> Figure:
    """The figure belongs to no window, so it can be saved or shown anywhere."""
    rows = max((len(panel.ticks) for panel in chart.panels if panel.turned), default=0)
    size = chart.width / _PIXELS_AN_INCH, ((22 * rows + 40 if rows else chart.height) + 60) / _PIXELS_AN_INCH
    drawn = Figure(figsize=size, layout="constrained")
    for axes, panel in zip(drawn.subplots(1, len(chart.panels), squeeze=False)[0], chart.panels, strict=True):
        _draw(axes, panel)
    if title:
        drawn.suptitle(title, x=0.01, ha="left", weight="bold", parse_math=False)
    return drawn


def _draw(axes: Axes, panel: Panel) -> None:
    for series in panel.series:
        x, y, base = np.broadcast_arrays(
            *(np.asarray(each, float) for each in (series.x, series.y, series.base))
        )
        look: Any = {"color": series.colour, "label": series.name or None}
        if series.kind == "bars":
            (axes.barh if panel.turned else axes.bar)(x, y - base, BAR * series.size, base, **look)
        elif series.kind == "band":
            (axes.fill_betweenx if panel.turned else axes.fill_between)(x, base, y, lw=0, **look)
        else:
            points = (y, x) if panel.turned else (x, y)
            axes.plot(*points, _STYLES[series.kind], lw=1.8 * series.size, ms=4 * series.size, **look)
    named, measured = (axes.yaxis, axes.xaxis) if panel.turned else (axes.xaxis, axes.yaxis)
    if panel.forecast_from is not None:
        right = axes.get_xlim()[1]
        axes.axvspan(panel.forecast_from, right, color=WASH, zorder=0, label="Forecast")
        axes.set_xlim(right=right)
    for at, level, words in panel.captions:
        if panel.turned:
            axes.text(1.01, at, words, transform=axes.get_yaxis_transform(), va="center", parse_math=False)
        else:
            axes.annotate(
                words, (at, level), (0, 4), textcoords="offset points", ha="center", parse_math=False
            )
    if panel.turned:
        axes.set_ylim(len(panel.ticks) - 0.5, -0.5)
    elif len(panel.reach):
        axes.update_datalim([(0, value) for value in panel.reach], updatex=False)
        axes.autoscale(axis="y")
    axes.set_title(panel.title, loc="left", fontsize=10, weight="bold", parse_math=False)
    named.set_ticks(list(panel.ticks), list(panel.ticks.values()), parse_math=False)
    axes.set(xlabel=panel.x_title, axisbelow=True)
    measured.set_major_formatter(FuncFormatter(lambda value, _: panel.write(value)))
    measured.grid(color=RULE)
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, borderaxespad=0, fontsize=9
        )
