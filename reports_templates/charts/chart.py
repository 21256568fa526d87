"""A chart as plain data. The report draws it as SVG and a notebook with matplotlib.

Colours are Okabe and Ito's, and no two series differ by colour alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from numpy.typing import ArrayLike

BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#8a94a0", "#1c2733"
PALE_BLUE, PALE_GREY, WASH, RULE = "#a9d0e8", "#b9c2cc", "#eef1f4", "#e4e8ec"
BAR = 0.68  # the usual width of a bar, against the distance between bars


@dataclass(frozen=True)
class Series:
    kind: Literal["line", "dashes", "dots", "squares", "bars", "band"]
    x: ArrayLike
    y: ArrayLike  # NaN leaves a gap
    colour: str
    name: str = ""  # for the legend
    base: ArrayLike = 0.0  # where bars and bands start
    size: float = 1.0  # of lines, markers and bars, against the usual


@dataclass(frozen=True)
class Panel:
    title: str
    series: Sequence[Series]
    write: Callable[[float], str]  # a value on the vertical axis
    ticks: dict[float, str]  # on the horizontal axis
    x_title: str = ""
    forecast_from: float | None = None  # shaded from here on
    captions: Sequence[tuple[float, float, str]] = field(default_factory=list)  # words above a point
    turned: bool = False  # x runs down the page: the ticks name rows 0, 1, 2..., with captions on the right
    reach: Sequence[float] = ()  # values that the vertical axis must take in


@dataclass(frozen=True)
class Chart:
    description: str
    panels: Sequence[Panel]
    height: int = 280  # in pixels
    width: int = 1150  # in a notebook. In the report, a chart of 401 to 700 is kept from the full width


def period_ticks(labels: Sequence[str], per_year: int, most: int = 12) -> dict[float, str]:
    """At most `most` of the labels; a whole number of years apart, if they must be far apart."""
    stride = -(-len(labels) // most)
    if stride > per_year / 2:
        stride = per_year * -(-stride // per_year)
    return {at: labels[at] for at in range(0, len(labels), stride)}


def percent_tick(value: float) -> str:
    return f"{round(100 * value, 6) + 0:,.5g}%".replace("-", "−")


def plain_tick(value: float) -> str:
    return (f"{value:,.0f}" if abs(value) >= 1e4 else f"{round(value, 9) + 0:,.5g}").replace("-", "−")
