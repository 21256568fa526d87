"""Charts for the book and each line.

Colours are Okabe and Ito's, and no two series differ by colour alone. No chart holds a user's text,
so none depends on the fonts at hand.
"""

import base64
import io
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from reports_templates.formats import Formats, label, number

BLUE, ORANGE, GREY, INK = "#0072b2", "#d55e00", "#8a94a0", "#1c2733"
_BASIS = {"paid": (ORANGE, "s", "--"), "reported": (BLUE, "o", "-")}
STYLE: Any = {
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["Segoe UI", "Helvetica Neue", "Arial", "Liberation Sans", "DejaVu Sans"],
    "svg.fonttype": "none",
    "svg.hashsalt": "rssm",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "axes.titley": 1.0,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "grid.color": "#e4e8ec",
    "legend.frameon": False,
    "xtick.color": "#4a5561",
    "ytick.color": "#4a5561",
}


def style() -> Any:
    """The context in which charts are drawn."""
    return matplotlib.rc_context(STYLE)


def new_figure(
    panels: int = 1, height: float = 2.9, width: float = 11.0, **margins: float
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height))
    edges = {"left": 0.75 / width, "right": 1 - 0.2 / width, "top": 1 - 0.35 / height, "bottom": 0.5 / height}
    axes = figure.subplots(1, panels, squeeze=False, gridspec_kw=edges | {"wspace": 0.2} | margins)
    return figure, list(axes[0])


def image(figure: Figure, description: str) -> Markup:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return Markup('<img class="chart" alt="{}" src="{}">').format(description, source)


def _percent_ticks() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{100 * value:.4g}%")


def period_axis(axes: Axes, labels: Sequence[str], most: int = 12) -> None:
    quarterly = "Q" in labels[0]
    stride = -(-len(labels) // most)
    stride = 4 * -(-stride // 4) if quarterly and stride > 2 else stride
    axes.set_xticks(range(0, len(labels), stride), labels[::stride])


def legend_above(axes: Axes, columns: int) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=columns, borderaxespad=0)


def loss_ratios(ratios: pd.DataFrame, labels: Sequence[str], origins: int) -> Markup:
    figure, (axes,) = new_figure()
    for basis, rows in ratios.groupby("basis"):
        colour, marker, dashes = _BASIS[str(basis)]
        at = rows["origin_index"]
        axes.plot(
            at,
            rows["observed"],
            marker,
            color=colour,
            ms=3.5,
            alpha=0.55,
            label=f"{label(str(basis))}, observed",
        )
        axes.plot(at, rows["fitted"], dashes, color=colour, lw=1.8, label=f"{label(str(basis))}, fitted")
    axes.axvspan(origins - 0.5, len(labels) - 0.5, color="#eef1f4", zorder=0, label="Forecast")
    axes.set_xlim(-0.7, len(labels) - 0.5)
    axes.yaxis.set_major_formatter(_percent_ticks())
    period_axis(axes, labels)
    legend_above(axes, 5)
    return image(figure, "Observed, fitted and forecast loss ratios by origin")


def ultimates(rows: pd.DataFrame, labels: Sequence[str], units: Formats) -> Markup:
    figure, (amounts, ratios) = new_figure(2, wspace=0.14)
    at = np.arange(len(rows))
    booked = rows["paid"].fillna(rows["reported"]).fillna(0)
    name = "Paid" if rows["paid"].notna().all() else "Booked"
    amounts.bar(at, booked * units.scale, color="#b9c2cc", label=name)
    amounts.bar(
        at,
        (rows["ultimate"] - booked) * units.scale,
        bottom=booked * units.scale,
        color=BLUE,
        label="Reserve",
    )
    amounts.set_title("Ultimate losses")
    amounts.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    ratios.plot(at, rows["loss_ratio"], "o-", color=BLUE, ms=3.5, label="Selected")
    ratios.plot(at, rows["apriori_loss_ratio"], "--", color=ORANGE, label="A priori")
    ratios.set_title("Loss ratio")
    ratios.yaxis.set_major_formatter(_percent_ticks())
    for axes in (amounts, ratios):
        period_axis(axes, labels, 7)
        legend_above(axes, 2)
    return image(figure, "Ultimate losses and loss ratios by origin")


def waterfall(names: Sequence[str], amounts: Sequence[float], units: Formats) -> Markup:
    """The first and last amounts are levels, drawn as lines since the axis does not start at zero."""
    figure, (axes,) = new_figure(height=3.0, left=0.085)
    steps = np.asarray(amounts[1:-1]) * units.scale
    levels = amounts[0] * units.scale + np.r_[0, np.cumsum(steps)]
    margin = 0.18 * (np.ptp(levels) or abs(levels[0]) or 1)
    for at, (step, start) in enumerate(zip(steps, levels, strict=False), start=1):
        look: Any = (
            {"color": ORANGE} if step > 0 else {"facecolor": "#cfe4f2", "edgecolor": BLUE, "hatch": "///"}
        )
        axes.bar(at, step, bottom=start, width=0.6, **look)
        axes.annotate(
            units.change(amounts[at]),
            (at, max(start, start + step)),
            (0, 4),
            textcoords="offset points",
            ha="center",
        )
    axes.hlines(levels, np.arange(len(levels)) + 0.3, np.arange(len(levels)) + 0.7, color=GREY, lw=0.8)
    for at, level, amount in ((0, levels[0], amounts[0]), (len(names) - 1, levels[-1], amounts[-1])):
        axes.hlines(level, at - 0.3, at + 0.3, color=INK, lw=4)
        axes.annotate(
            units.amount(amount), (at, level), (0, 6), textcoords="offset points", ha="center", weight="bold"
        )
    axes.set_xticks(range(len(names)), names)
    axes.set_ylim(levels.min() - margin, levels.max() + margin)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    return image(figure, "Waterfall from the earlier valuation to this one")


def cross_validation(searches: dict[str, pd.DataFrame]) -> Markup:
    figure, panels = new_figure(len(searches))
    for axes, (basis, cv) in zip(panels, searches.items(), strict=True):
        best = cv[cv["selected"]].iloc[0]
        paths = [name for name in cv if name not in ("penalty", "deviance", "selected", "standard_error")]
        for _, path in cv.groupby(paths, dropna=False):
            chosen = path["selected"].any()
            look: Any = {"color": BLUE, "lw": 2, "zorder": 3} if chosen else {"color": GREY, "lw": 0.7}
            axes.plot(path["penalty"], path["deviance"], **look)
        chosen_name = f"Selected: momentum {best['momentum']:g}, penalty {best['penalty']:.3g}"
        axes.plot(best["penalty"], best["deviance"], "D", color=ORANGE, zorder=4, label=chosen_name)
        axes.set(xscale="log", xlabel="Penalty", title=label(basis))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.minorticks_off()
        axes.yaxis.set_major_locator(MaxNLocator(5))
        legend_above(axes, 1)
    return image(figure, "Cross-validated deviance against the penalty, a curve for each momentum")
