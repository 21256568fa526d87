"""Charts of the shrinkage model and of the backtest."""

from itertools import cycle

import pandas as pd
from markupsafe import Markup
from matplotlib.ticker import MaxNLocator

from reports_templates.charts.figures import BLUE, GREY, ORANGE, image, new_figure
from reports_templates.formats import label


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
