"""Draws a `Chart` in the page. matplotlib would take a hundred times as long, at every run.

Marks stretch with the page and words keep their size, so a chart reads as well on a phone as on paper.
`templates/charts.css` lays the parts out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from reports_templates.charts.chart import BAR, GREY, RULE, WASH, Chart, Panel, Series
from rssm_model.arrays import Floats

_ACROSS = 2000  # units from a panel's left edge to its right, however wide the page is
_TOP, _ROW, _HEADING = 8, 22, 24  # pixels above the plot, in a row of a turned panel, and for the title
_LETTER = 7.6  # the width of a letter, near enough to tell when labels would collide
_WIDTHS = (150, 250, 400, 600, 850)  # the stylesheet hides a label of class `w400` in a narrower panel


@dataclass(frozen=True)
class _Scale:
    low: float
    high: float
    first: float
    last: float

    def __call__(self, values: ArrayLike) -> Floats:
        along = (np.asarray(values, float) - self.low) / (self.high - self.low)
        return np.round(self.first + along * (self.last - self.first))


def image(chart: Chart) -> Markup:
    panels = "".join(
        _turned(panel) if panel.turned else _upright(panel, chart.height - _HEADING) for panel in chart.panels
    )
    half = " half" * (400 < chart.width <= 700)
    return Markup(f'<div class="plot{half}" role=img aria-label="{escape(chart.description)}">{panels}</div>')


def _upright(panel: Panel, height: int) -> str:
    bottom = height - (40 if panel.x_title else 22)
    across = np.concatenate([list(panel.ticks), *(np.ravel(series.x) for series in panel.series)])
    x = _Scale(*_padded(across, 0.6 * any(each.kind == "bars" for each in panel.series)), 0, _ACROSS)
    y = _Scale(*_padded(_values(panel), 0, 0.12 if panel.captions else 0.04), bottom, _TOP)
    levels = _round_values(y.low, y.high, 6 if height > 160 else 4)
    marks, words = [], [_text(0, y(level) + 4, panel.write(level), "class=up dx=-6") for level in levels]
    if panel.forecast_from is not None:
        start = x(panel.forecast_from)
        marks.append(f'<path fill={WASH} d="M{start:g} {_TOP}H{_ACROSS}V{bottom}H{start:g}z"/>')
        words.append(_text(_ACROSS, bottom - 6, "Forecast", "class=up dx=-4"))
    marks.append(_stroke(RULE, "".join(f"M0 {y(level):g}H{_ACROSS}" for level in levels if level)))
    axes = [bottom, *(y(level) for level in levels if not level)]
    ticks = "".join(f"M{x(at):g} {bottom}v4" for at in panel.ticks)
    marks.append(_stroke(GREY, "".join(f"M0 {at:g}H{_ACROSS}" for at in axes) + ticks))
    marks += [_marks(series, x, y) for series in panel.series]
    words += _labels({float(x(at)): label for at, label in panel.ticks.items()}, bottom + 17)
    words.append(_text(_ACROSS / 2, bottom + 35, panel.x_title))
    words += [_text(x(at), y(level) - 6, said, "class=said") for at, level, said in panel.captions]
    return f"<div class=upright>{_heading(panel)}{_drawing(marks, words, height)}</div>"


def _turned(panel: Panel) -> str:
    """Names down the left, captions down the right, and values across."""
    bottom = _ROW * len(panel.ticks)
    x = _Scale(-0.5, len(panel.ticks) - 0.5, 0, bottom)
    y = _Scale(*_padded(_values(panel), 0, 0.04), 0, _ACROSS)
    levels = _round_values(y.low, y.high, 6)
    marks = [_stroke(RULE if level else GREY, f"M{y(level):g} 0V{bottom}") for level in levels]
    marks += [_marks(series, x, y, turned=True) for series in panel.series]
    words = list(_labels({float(y(level)): panel.write(level) for level in levels}, bottom + 15))
    said = {at: caption for at, _, caption in panel.captions}
    names = "".join(f'<p title="{escape(name)}">{escape(name)}' for name in panel.ticks.values())
    figures = "".join(f"<p>{escape(said.get(at, ''))}" for at in panel.ticks)
    return (
        f"<div class=turned>{_heading(panel)}<div class=names>{names}</div>"
        f"{_drawing(marks, words, bottom + 20)}<div class=figures>{figures}</div></div>"
    )


def _drawing(marks: list[str], words: list[str], height: int) -> str:
    stretched = f'overflow=visible viewBox="0 0 {_ACROSS} {height}" preserveAspectRatio=none fill=none'
    inside = f"<svg {stretched}>{''.join(marks)}</svg>{''.join(words)}"
    return f"<div class=drawing><svg width=100% height={height} overflow=visible>{inside}</svg></div>"


def _heading(panel: Panel) -> str:
    keys = "".join(
        f"<span><svg width=20 height=8 fill=none>{_sample(series)}</svg>{escape(series.name)}</span>"
        for series in panel.series
        if series.name
    )
    return f"<div class=heading><b>{escape(panel.title)}</b>{keys}</div>"


def _sample(series: Series) -> str:
    same = _Scale(0, 1, 0, 1)
    if series.kind in ("line", "dashes"):
        return _marks(Series(series.kind, [0, 20], [4, 4], series.colour, size=series.size), same, same)
    shape = Series("dots" if series.kind == "dots" else "squares", [14], [4], series.colour, size=1.4)
    return _marks(shape, same, same)


def _marks(series: Series, x: _Scale, y: _Scale, turned: bool = False) -> str:
    along, up, base = np.broadcast_arrays(np.asarray(series.x, float), y(series.y), y(series.base))
    known = np.isfinite(along) & np.isfinite(up) & np.isfinite(base)
    if not known.any():
        return ""

    def points(offset: float, values: Floats) -> list[str]:
        pairs = zip(x(along[known] + offset).tolist(), values[known].tolist(), strict=True)
        return [f"{b:g} {a:g}" if turned else f"{a:g} {b:g}" for a, b in pairs]

    if series.kind == "bars":
        side = BAR * series.size / 2
        corners = points(-side, base), points(-side, up), points(side, up), points(side, base)
        path = "".join(f"M{' '.join(bar)}z" for bar in zip(*corners, strict=True))
        return _stroke(series.colour, path, f"fill={series.colour} stroke-width=.6")
    if series.kind == "band":
        return f'<path fill={series.colour} d="M{" ".join(points(0, up) + points(0, base)[::-1])}z"/>'
    if series.kind in ("dots", "squares"):
        cap = "round" if series.kind == "dots" else "square"
        look = f"stroke-width={5.5 * series.size:.1f} stroke-linecap={cap} opacity=.75"
        return _stroke(series.colour, "".join(f"M{at}h.1" for at in points(0, up)), look)
    after_gap = np.diff(np.flatnonzero(known), prepend=-2) > 1
    path = "".join(("M" if gap else " ") + at for gap, at in zip(after_gap, points(0, up), strict=True))
    dashes = ' stroke-dasharray="7 4"' * (series.kind == "dashes")
    return _stroke(series.colour, path, f"stroke-width={2.2 * series.size:.1f}{dashes}")


def _stroke(colour: str, path: str, look: str = "") -> str:
    return f'<path stroke={colour} {look} d="{path}"/>'


def _labels(labels: dict[float, str], height: float) -> Iterator[str]:
    """Along the horizontal axis. As the panel narrows, every second one gives way, and so on."""
    gap = np.abs(np.diff(list(labels))).min(initial=_ACROSS) / _ACROSS
    needed = (_LETTER * max(map(len, labels.values()), default=0) + 8) / max(gap, 1e-3)
    for number, (at, words) in enumerate(labels.items()):
        stride = number & -number  # the largest power of two that divides the number
        least = next((width for width in _WIDTHS if width * stride >= needed), _WIDTHS[-1])
        yield _text(at, height, words, f"class=w{least}" if number and needed > 90 * stride else "")


def _text(x: Floats | float, y: Floats | float, words: str, look: str = "") -> str:
    return f"<text x={100 * x / _ACROSS:.4g}% y={y:g} {look}>{escape(words)}</text>" * bool(words)


def _values(panel: Panel) -> Floats:
    values = [np.ravel(series.y) for series in panel.series]
    values += [np.ravel(series.base) for series in panel.series if series.kind in ("bars", "band")]
    return np.concatenate([panel.reach, *values])


def _padded(values: Floats, least: float, share: float = 0.02) -> tuple[float, float]:
    """The span of an axis. Values that differ only by rounding are drawn as one."""
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    level = high - low <= 1e-9 * abs(high)
    margin = max(least, 0.1 * abs(high) or 1.0) if level else max(least, share * (high - low))
    return low - margin, high + margin


def _round_values(low: float, high: float, most: int) -> list[float]:
    """At most about `most` round numbers between the two."""
    unit = 10 ** np.floor(np.log10((high - low) / most))
    step = next(each * unit for each in (1, 2, 5, 10) if (high - low) / (each * unit) <= most)
    return (np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step).tolist()
