"""Small charts that a book needs by the hundred. They share the page's styles, to take few bytes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from reports_templates.formats import Formats, number
from rssm_model.arrays import Floats

_LEFT, _TOP, _BOTTOM = 40, 22, 20
_DIRECTIONS = {
    "linear_predictor": "Linear predictor",
    "origin": "Origin",
    "development": "Development",
    "calendar": "Calendar",
}
# Blue through white to red, which colour-blind readers can tell apart.
_HEAT = ("#2166ac", "#67a9cf", "#d1e5f0", "#f2f2f2", "#fddbc7", "#ef8a62", "#b2182b")


@dataclass(frozen=True)
class _Panel:
    across: tuple[float, float]
    up: tuple[float, float]
    width: int = 520
    height: int = 170

    def x(self, value: float) -> int:
        return round(_LEFT + _along(value, self.across) * (self.width - 4 - _LEFT))

    def y(self, value: float) -> int:
        return round(_TOP + (1 - _along(value, self.up)) * (self.height - _BOTTOM - _TOP))

    def points(self, across: Floats | range, up: Floats) -> list[str]:
        x = np.interp(across, self.across, (_LEFT, self.width - 4))
        y = np.interp(up, self.up, (self.height - _BOTTOM, _TOP))
        return [f"{a:.0f} {b:.0f}" for a, b in zip(x.tolist(), y.tolist(), strict=True)]

    def dots(self, across: Floats, up: Floats, look: str) -> str:
        return f'<path class={look} d="{"".join(f"M{at}h0" for at in self.points(across, up))}"/>'

    def line(self, values: Floats, look: str) -> str:
        return f'<path class={look} d="M{" ".join(self.points(range(len(values)), values))}"/>'

    def draw(self, title: str, levels: dict[float, str], ends: dict[float, str], marks: str) -> Markup:
        """`levels` are the labelled rules; `ends` label the horizontal axis's first and last value."""
        rules = "".join(f"M{_LEFT} {self.y(level)}H{self.width}" for level in levels)
        texts = [(1, _LEFT - 5, self.y(level) + 4, words) for level, words in levels.items()]
        texts += [(last, self.x(at), self.height - 4, words) for last, (at, words) in enumerate(ends.items())]
        labels = "".join(
            f"<text{' class=end' * end} x={x} y={y}>{escape(words)}</text>" for end, x, y, words in texts
        )
        return Markup(
            f'<svg class=small viewBox="0 0 {self.width} {self.height}" role=img '
            f'aria-label="{escape(title)}">'
            f'<path class=rule d="{rules}"/><text class=title x={_LEFT} y=12>{escape(title)}</text>'
            f"{labels}{marks}</svg>"
        )


def observed_and_fitted(
    title: str, observed: Floats, weight: Floats, fitted: Floats, labels: Sequence[str], units: Formats
) -> Markup:
    """An observation far above the rest is drawn as a triangle on the top edge."""
    shown, last = np.flatnonzero(weight > 0), len(observed) - 1
    usual = np.sort(observed[shown])[int(0.9 * (len(shown) - 1))] if len(shown) else 0.0
    top = _rounded_up(
        max(fitted.max(), min(observed[shown].max(initial=0), 2 * max(usual, fitted.max())), 0.1)
    )
    panel = _Panel((-0.5, len(fitted) - 0.5), (0, top))
    inside, above = shown[observed[shown] <= top], shown[observed[shown] > top]
    edge = panel.x(last + 0.5)
    marks = (
        f'<path class=future d="M{edge} {_TOP}H{panel.width}V{panel.y(0)}H{edge}z"/>'
        f'<path class=above d="{"".join(f"M{panel.x(at)} {_TOP - 6}l4 7h-8z" for at in above)}"/>'
        + panel.dots(inside.astype(float), observed[inside], "dots")
        + panel.line(fitted, "fitted")
    )
    return panel.draw(title, _levels(0, top, units), {-0.5: labels[0], last + 0.5: labels[last]}, marks)


def bagged_runs(title: str, runs: pd.DataFrame, labels: Sequence[str], units: Formats) -> Markup:
    paths = runs.pivot(index="run", columns="origin_index", values="loss_ratio").to_numpy()
    low = np.floor(paths.min() * 10) / 10
    high = max(np.ceil(paths.max() * 10) / 10, low + 0.1)
    panel = _Panel((0, max(len(labels) - 1, 1)), (low, high), height=200)
    marks = "".join(panel.line(path, "run") for path in paths) + panel.line(paths.mean(axis=0), "fitted")
    return panel.draw(
        title, _levels(low, high, units), dict(zip(panel.across, (labels[0], labels[-1]), strict=True)), marks
    )


def glm_residuals(residuals: pd.DataFrame) -> list[Markup]:
    """Standardized deviance residuals four ways, then the heat map of actual over fitted."""
    rows = residuals.assign(origin=residuals["origin_index"] + 1)
    reach = max(np.ceil(rows["residual"].abs().max()), 2)
    charts = []
    for column, title in _DIRECTIONS.items():
        across = (
            np.floor(rows[column].min()),
            max(np.ceil(rows[column].max()), np.floor(rows[column].min()) + 1),
        )
        panel = _Panel(across, (-reach, reach), width=230, height=190)
        marks = panel.dots(rows[column].to_numpy(), rows["residual"].to_numpy(), "cloud")
        levels, ends = ({value: number(value) for value in values} for values in ((-reach, 0, reach), across))
        charts.append(panel.draw(title, levels, ends, marks))
    return [*charts, _heat_map(rows)]


def _heat_map(rows: pd.DataFrame) -> Markup:
    """Origins down and development across, from 50% (blue) to 200% (red)."""
    origins, ages = int(rows["origin"].max()), int(rows["development"].max())
    panel = _Panel((0, ages), (-origins, 0), width=230, height=190)
    shade = ((np.log2((rows["actual"] / rows["fitted"]).clip(0.5, 2)) + 1) / 2 * (len(_HEAT) - 1)).round()
    cells = "".join(
        f'<path fill={_HEAT[int(level)]} d="'
        + "".join(
            f"M{age - 1} {origin - 1}h1v1h-1z"
            for age, origin in zip(of["development"], of["origin"], strict=True)
        )
        + '"/>'
        for level, of in rows.groupby(shade)
    )
    scale = f"{(panel.x(ages) - _LEFT) / ages:.3f} {(panel.y(-origins) - _TOP) / origins:.3f}"
    marks = f'<g transform="translate({_LEFT} {_TOP}) scale({scale})">{cells}</g>'
    return panel.draw("Actual / fitted", {0: "1", -origins: str(origins)}, {0: "1", ages: str(ages)}, marks)


def _along(value: float, ends: tuple[float, float]) -> float:
    return min(max((value - ends[0]) / (ends[1] - ends[0]), 0.0), 1.0)


def _rounded_up(value: float) -> float:
    step = 10 ** np.floor(np.log10(value)) / 5
    return float(np.ceil(value / step) * step)


def _levels(low: float, high: float, units: Formats) -> dict[float, str]:
    write = units.ratio if units.by_exposure else lambda level: number(level, ",.0%")
    return {level: write(level) for level in (low, (low + high) / 2, high)}
