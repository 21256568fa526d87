"""Charts of the companion models and of the backtest."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, PercentFormatter

from reports_templates.charts import BLUE, GREY, INK, ORANGE, image, legend_above, new_figure, period_axis
from reports_templates.formats import label

_RESIDUAL_AXES = {
    "linear_predictor": "Linear predictor",
    "origin": "Origin",
    "development": "Development",
    "calendar": "Calendar",
}


def kalman_runs(runs_by_basis: Mapping[str, pd.DataFrame], labels: Sequence[str]) -> Markup:
    figure, panels = new_figure(len(runs_by_basis))
    for axes, (basis, runs) in zip(panels, runs_by_basis.items(), strict=True):
        paths = runs.pivot(index="origin_index", columns="run", values="loss_ratio")
        lines = [np.c_[paths.index, paths[run]] for run in paths]
        axes.add_collection(LineCollection(lines, color=GREY, lw=0.5, alpha=0.5, label="Each run"))
        axes.plot(paths.index, paths.mean(axis=1), color=BLUE, lw=2.2, label="Their mean")
        axes.set_title(label(basis))
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=None))
        period_axis(axes, labels, 6)
        legend_above(axes, 2)
    return image(figure, "The Kalman filter's bagged runs behind their mean", raster=True)


def glm_residuals(residuals: pd.DataFrame) -> Markup:
    """Standardized deviance residuals four ways, then actual over fitted from 50% to 200%."""
    figure, (*scatters, heat) = new_figure(5, height=2.5, left=0.04, right=0.95, wspace=0.28)
    rows = residuals.assign(origin=residuals["origin_index"] + 1)
    for axes, (column, title) in zip(scatters, _RESIDUAL_AXES.items(), strict=True):
        axes.plot(rows[column], rows["residual"], "o", color=BLUE, ms=2.5, mew=0, alpha=0.6)
        axes.axhline(0, color=INK, lw=0.7)
        axes.set_title(title)
    grid = np.full((rows["origin"].max(), rows["development"].max()), np.nan)
    grid[rows["origin"] - 1, rows["development"] - 1] = np.log2(
        (rows["actual"] / rows["fitted"]).clip(0.5, 2)
    )
    extent = (0.5, grid.shape[1] + 0.5, grid.shape[0] + 0.5, 0.5)
    cells = heat.imshow(
        grid, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", extent=extent, interpolation="nearest"
    )
    heat.set(title="Actual / fitted", xlabel="Development")
    heat.grid(False)
    figure.colorbar(cells, cax=heat.inset_axes((1.04, 0, 0.05, 1))).set_ticks(
        [-1, 0, 1], labels=["50%", "100%", "200%"]
    )
    for axes in (*scatters, heat):
        axes.xaxis.set_major_locator(MaxNLocator(4, integer=True))
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    return image(figure, "GLM residuals and the heat map of actual over fitted", raster=True)


def shrinkage_factors(factors: pd.DataFrame) -> Markup:
    directions = factors.groupby("direction", sort=False)
    figure, panels = new_figure(len(directions), height=2.5)
    for axes, (direction, rows) in zip(panels, directions, strict=True):
        axes.fill_between(rows["position"], rows["lower"], rows["upper"], color=BLUE, alpha=0.15, lw=0)
        axes.plot(rows["position"], rows["factor"], "o-", color=BLUE, ms=3)
        axes.set_title(label(str(direction)))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return image(figure, "Shrinkage factors in each direction, with their intervals")


def pp_plot(points: pd.DataFrame) -> Markup:
    figure, (axes,) = new_figure(height=4.6, width=5.4)
    axes.plot([0, 1], [0, 1], color=GREY, lw=0.8)
    looks = cycle([(ORANGE, "s"), ("#009e73", "^"), (BLUE, "o")])
    for ((method, basis), rows), (colour, marker) in zip(
        points.groupby(["method", "basis"]), looks, strict=False
    ):
        axes.plot(rows["expected"], rows["observed"], marker, color=colour, ms=3, label=f"{method}, {basis}")
    axes.set(xlabel="Expected percentile", ylabel="Percentile of the outcome", xlim=(0, 1), ylim=(0, 1))
    axes.legend(loc="upper left")
    return image(figure, "PP plot: a calibrated range follows the diagonal")
