"""Draws a `Chart` as an SVG image. matplotlib would take a hundred times as long, at every run."""

import base64
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape

from reports_templates.charts.chart import GREY, INK, RULE, SOFT, WASH, Chart, Panel, Series
from rssm_model.arrays import Floats

_LEFT, _RIGHT, _TOP = 68, 22, 34  # margins of a panel, in pixels
_LETTER = 6.4  # the width of a letter, near enough to lay out a legend
_FONT = "Segoe UI,Helvetica Neue,Arial,Liberation Sans,sans-serif"


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float
    first_pixel: float
    last_pixel: float

    def __call__(self, values: Floats | float) -> Floats:
        along = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return np.round(self.first_pixel + along * (self.last_pixel - self.first_pixel), 1)


def image(chart: Chart) -> Markup:
    width = chart.width / len(chart.panels)
    panels = (_panel(panel, at * width, width, chart.height) for at, panel in enumerate(chart.panels))
    size = f'width="{chart.width}" height="{chart.height}" viewBox="0 0 {chart.width} {chart.height}"'
    text = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="{_FONT}" font-size="12" fill="{SOFT}">'
        f"{''.join(part for panel in panels for part in panel)}</svg>"
    )
    source = f"data:image/svg+xml;base64,{base64.b64encode(text.encode()).decode()}"
    return Markup('<img class="chart" alt="{}" src="{}">').format(chart.description, source)


def _panel(panel: Panel, offset: float, width: float, height: int) -> Iterator[str]:
    left, right, bottom = offset + _LEFT, offset + width - _RIGHT, height - (42 if panel.x_title else 26)
    across = np.concatenate([list(panel.ticks), *(np.ravel(series.x) for series in panel.series)])
    x = _Scale(*_padded(across, 0.6 if any(each.kind == "bars" for each in panel.series) else 0), left, right)
    heights = [np.ravel(series.y) for series in panel.series]
    heights += [np.ravel(series.base) for series in panel.series if series.kind in ("bars", "band")]
    y = _Scale(*_padded(np.concatenate([[], *heights]), 0, 0.12 if panel.captions else 0.04), bottom, _TOP)

    if panel.forecast_from is not None:
        start = x(panel.forecast_from)
        yield f'<path fill="{WASH}" d="M{start} {_TOP}H{right}V{bottom}H{start}z"/>'
        yield _text(right - 4, bottom - 6, "Forecast", "end")
    for level in _round_values(y.low, y.high):
        yield f'<path stroke="{GREY if level == 0 else RULE}" d="M{left} {y(level)}H{right}"/>'
        yield _text(left - 6, y(level) + 4, panel.write(level), "end")
    yield f'<path stroke="{GREY}" d="M{left} {bottom}H{right}"/>'
    for at, words in panel.ticks.items():
        yield f'<path stroke="{GREY}" d="M{x(at)} {bottom}v4"/>' + _text(x(at), bottom + 17, words)
    yield _text((left + right) / 2, bottom + 35, panel.x_title)
    yield from (_marks(series, x, y, float(abs(x(0.34) - x(0)))) for series in panel.series)
    yield from (
        _text(x(at), y(level) - 6, words, look=f'fill="{INK}"') for at, level, words in panel.captions
    )
    yield _text(left, 20, panel.title, "start", f'font-weight="600" fill="{INK}"')
    yield from _legend(panel, right)


def _legend(panel: Panel, right: float) -> Iterator[str]:
    for series in reversed([each for each in panel.series if each.name]):
        right -= _LETTER * len(series.name)
        yield _text(right, 20, series.name, "start")
        if series.kind in ("line", "dashes"):
            sample = Series(series.kind, [right - 24, right - 5], [16, 16], series.colour, size=series.size)
        else:
            kind = "dots" if series.kind == "dots" else "squares"
            sample = Series(kind, [right - 10], [16], series.colour, size=1.4)  # type: ignore[arg-type]
        yield _marks(sample, np.asarray, np.asarray, 0)
        right -= 36


def _marks(series: Series, x: Callable, y: Callable, half_bar: float) -> str:
    across, up, base = np.broadcast_arrays(x(series.x), y(series.y), y(series.base))
    known = np.isfinite(across) & np.isfinite(up) & np.isfinite(base)
    points = list(zip(across[known].tolist(), up[known].tolist(), base[known].tolist(), strict=True))
    if not points:
        return ""
    if series.kind == "bars":
        side = min(half_bar, 45)
        path = "".join(f"M{a - side:.1f} {c}V{b}h{2 * side:.1f}V{c}z" for a, b, c in points)
        return f'<path fill="{series.colour}" stroke="{series.colour}" stroke-width=".6" d="{path}"/>'
    if series.kind == "band":
        outline = [f"{a} {b}" for a, b, _ in points] + [f"{a} {c}" for a, _, c in reversed(points)]
        return f'<path fill="{series.colour}" d="M{" ".join(outline)}z"/>'
    if series.kind in ("dots", "squares"):
        cap, path = (
            "round" if series.kind == "dots" else "square",
            "".join(f"M{a} {b}h.01" for a, b, _ in points),
        )
        look = f'stroke-width="{5.5 * series.size:.1f}" stroke-linecap="{cap}" opacity=".7"'
    else:
        after_gap = np.diff(np.flatnonzero(known), prepend=-2) > 1
        path = "".join(
            f"{'M' if gap else 'L'}{a} {b}" for gap, (a, b, _) in zip(after_gap, points, strict=True)
        )
        look = f'stroke-width="{2.2 * series.size:.1f}"' + ' stroke-dasharray="7 4"' * (
            series.kind == "dashes"
        )
    return f'<path fill="none" stroke="{series.colour}" {look} d="{path}"/>'


def _text(x: Floats | float, y: Floats | float, words: str, anchor: str = "middle", look: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}" {look}>{escape(words)}</text>' * bool(words)


def _padded(values: Floats, least: float, share: float = 0.02) -> tuple[float, float]:
    """The span of an axis. Values that differ only by rounding are drawn as one."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    level = high - low <= 1e-9 * abs(high)
    margin = max(least, 0.1 * abs(high) or 1.0) if level else max(least, share * (high - low))
    return low - margin, high + margin


def _round_values(low: float, high: float) -> list[float]:
    """Three to six round numbers between the two."""
    unit = 10 ** np.floor(np.log10((high - low) / 6))
    step = next(each * unit for each in (1, 2, 5, 10) if (high - low) / (each * unit) <= 6)
    return (np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step).tolist()
