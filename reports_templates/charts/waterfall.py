"""From one level to another, a step at a time."""

from collections.abc import Callable, Sequence

import numpy as np

from reports_templates.charts.chart import GREY, INK, ORANGE, PALE_BLUE, Chart, Panel, Series


def waterfall(
    description: str,
    names: Sequence[str],
    amounts: Sequence[float],
    write_level: Callable[[float], str],
    write_step: Callable[[float], str],
    write_tick: Callable[[float], str] | None = None,
) -> Chart:
    """A row for each name. The first and last amounts are levels, and those between them are steps.

    The levels are drawn as lines, since the axis does not start at zero. A rise is orange.
    """
    steps = np.asarray(amounts[1:-1], float)
    levels = amounts[0] + np.r_[0, np.cumsum(steps)]
    at, last = np.arange(1, len(steps) + 1), len(names) - 1
    series = [Series("line", [n, n + 1], [level] * 2, GREY, size=0.35) for n, level in enumerate(levels)]
    for colour, shown in ((ORANGE, steps > 0), (PALE_BLUE, steps <= 0)):
        series.append(Series("bars", at[shown], levels[1:][shown], colour, base=levels[:-1][shown]))
    captions = [(float(n), max(levels[n - 1 : n + 1]), write_step(amounts[n])) for n in range(1, last)]
    for n in (0, last):
        series.append(Series("line", [n - 0.35, n + 0.35], [amounts[n]] * 2, INK, size=1.8))
        captions.append((n, amounts[n], write_level(amounts[n])))
    panel = Panel(
        "", series, write_tick or write_level, dict(enumerate(names)), captions=captions, turned=True
    )
    return Chart(description, [panel], width=700)
