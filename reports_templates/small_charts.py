"""Charts drawn once for each segment or row. A book has hundreds, so each is a few lines of SVG."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from rssm_model.arrays import Floats

_WIDTH, _HEIGHT, _LEFT, _TOP, _BOTTOM = 520, 170, 44, 22, 20


def observed_and_fitted(
    title: str, observed: Floats, weight: Floats, fitted: Floats, labels: Sequence[str]
) -> Markup:
    """An observation far above the rest is drawn as a triangle on the top edge."""
    shown = np.flatnonzero(weight > 0)
    usual = np.quantile(observed[shown], 0.9) if len(shown) else 0.0
    highest = max(fitted.max(), min(observed[shown].max(initial=0), 2 * max(usual, fitted.max())), 0.05)
    step = 10 ** np.floor(np.log10(highest)) / 5
    top = np.ceil(highest / step) * step

    def x(period: float) -> int:
        return round(_LEFT + (period + 0.5) / len(fitted) * (_WIDTH - _LEFT))

    def y(ratio: float) -> int:
        return round(_HEIGHT - _BOTTOM - np.clip(ratio / top, 0, 1) * (_HEIGHT - _BOTTOM - _TOP))

    edge, levels = x(len(observed) - 0.5), (0, top / 2, top)
    dots = "".join(f"M{x(at)} {y(observed[at])}h0" for at in shown if observed[at] <= top)
    above = "".join(f"M{x(at)} {_TOP - 6}l4 7h-8z" for at in shown if observed[at] > top)
    line = " ".join(f"{x(at)},{y(ratio)}" for at, ratio in enumerate(fitted))
    return Markup(
        f'<svg class=small viewBox="0 0 {_WIDTH} {_HEIGHT}" role=img aria-label="{{title}}">'
        f'<path class=future d="M{edge} {_TOP}H{_WIDTH}V{y(0)}H{edge}z"/>'
        f'<path class=rule d="{"".join(f"M{_LEFT} {y(level)}H{_WIDTH}" for level in levels)}"/>'
        + "".join(f"<text class=end x={_LEFT - 5} y={y(level) + 4}>{level:.0%}</text>" for level in levels)
        + f"<text class=title x={_LEFT} y=12>{{title}}</text><text x={_LEFT} y={_HEIGHT - 4}>{{first}}</text>"
        f"<text class=end x={edge} y={_HEIGHT - 4}>{{last}}</text>"
        f'<path class=dots d="{dots}"/><path class=above d="{above}"/><polyline points="{line}"/></svg>'
    ).format(title=title, first=labels[0], last=labels[len(observed) - 1])
