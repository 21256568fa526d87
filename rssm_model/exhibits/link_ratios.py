"""The triangle of link ratios, with the usual averages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.development.links import (
    Links,
    average_factors,
    chosen_links,
    earned_by_age,
    links_of,
    without_extremes,
)
from rssm_model.grid.interpolation import between_ages
from rssm_model.triangles import Experience
from rssm_model.triangles.incomplete import delay_of
from schemas.base import Basis
from schemas.development import DevelopmentSettings

# A ratio takes the first, second or third shade when it is this many typical gaps from its age's median.
_SHADES = (1.0, 2.0, 4.0)
# Ratios that agree to the three decimals shown are not told apart.
_LEAST_GAP = 0.001


@dataclass(frozen=True)
class Average:
    label: str
    settings: dict[str, Any]  # the keys of `[development]` that ask for it


AVERAGES = {
    "volume": Average("Volume, all", {"average": "volume"}),
    "volume_5": Average("Volume, last 5", {"average": "volume", "periods": 5}),
    "volume_3": Average("Volume, last 3", {"average": "volume", "periods": 3}),
    "simple": Average("Simple, all", {"average": "simple"}),
    "simple_5": Average("Simple, last 5", {"average": "simple", "periods": 5}),
    "simple_3": Average("Simple, last 3", {"average": "simple", "periods": 3}),
    "without_high_low": Average(
        "Simple, no high or low", {"average": "simple", "drop_high": True, "drop_low": True}
    ),
}


@dataclass(frozen=True)
class LinkRatios:
    """One triangle's ratios (O, A - 1), or a stack of N triangles' (N, O, A - 1)."""

    ages: Ints  # (A,) a ratio runs from its age to the next
    before: Floats
    ratio: Floats  # NaN where an end is unknown, or the start is not positive
    used: Flags  # it counts in the selected average
    excluded: Flags  # the study file or a pick names it
    partly_excluded: Flags  # of the line's total: the ratio of some of its segments is excluded
    averages: dict[str, Floats]  # (A - 1,) or (N, A - 1) for each of `AVERAGES`, without those excluded

    def of(self, row: int) -> "LinkRatios":
        """One triangle of the stack."""
        averages = {name: values[row] for name, values in self.averages.items()}
        before, ratio = self.before[row], self.ratio[row]
        used, excluded, partly = (each[row] for each in (self.used, self.excluded, self.partly_excluded))
        return LinkRatios(self.ages, before, ratio, used, excluded, partly, averages)

    @property
    def shade(self) -> Ints:
        """From -3, far below the other ratios of its age, to 3, far above them."""
        return shades(self.ratio)


def shades(cells: Floats) -> Ints:
    """(..., O, A) from -3 for a cell far below the others of its age, to 3 for one far above them."""
    gap = cells - _median(cells)
    distance = np.nan_to_num(gap / np.fmax(_median(np.abs(gap)), _LEAST_GAP))
    return np.sign(distance).astype(np.int64) * np.searchsorted(_SHADES, np.abs(distance) - 1e-9)


def link_ratios(
    experience: Experience, basis: Basis, settings: DevelopmentSettings, segment: int = -1
) -> LinkRatios:
    """The link ratios of one segment, or with -1 of the line's total, on the losses that the models see."""
    return all_link_ratios(experience, basis, settings).of(segment)


def all_link_ratios(experience: Experience, basis: Basis, settings: DevelopmentSettings) -> LinkRatios:
    """A stack of each segment's link ratios and, last, the line's."""
    every = _with_line(links_of(experience, basis))
    chosen = _with_line(chosen_links(experience, basis, settings)[0])
    eligible = _with_line(chosen_links(experience, basis, DevelopmentSettings(exclude=settings.exclude))[0])
    # Links are grossed up to a whole period's exposure; they are shown as the triangle runs.
    earned = earned_by_age(experience)
    growth = earned[1:] / earned[:-1]
    averages = {}
    for name, average in AVERAGES.items():
        asked = DevelopmentSettings(exclude=settings.exclude, **average.settings)
        links = _with_line(chosen_links(experience, basis, asked)[0]) if asked.periods else eligible
        averages[name] = average_factors(without_extremes(links, asked), asked, np.ones(1)) * growth
    before, excluded = every.before * earned[:-1], every.used & ~eligible.used
    partly = np.zeros_like(excluded)
    partly[-1] = excluded[:-1].any(axis=0) & ~excluded[-1]
    return LinkRatios(
        ages=experience.ages,
        before=before,
        ratio=divide(every.after * earned[1:], before, np.nan),
        used=without_extremes(chosen, settings).used & every.used,
        excluded=excluded,
        partly_excluded=partly,
        averages=averages,
    )


def earlier_selected(
    factors: pd.DataFrame | None, experience: Experience, basis: Basis, segment: int
) -> Floats:
    """(A,) the factors selected at the earlier valuation, from each of today's ages to the next.

    `factors` has `path` (a tuple; empty for the line), `basis`, `age` and `cdf`. Where the ages have moved,
    as those of annual origins do each quarter, its pattern is read between them along the delay curve, which
    allows for the exposure that an unfinished origin had still to earn.
    """
    ages, path = experience.ages, () if segment < 0 else experience.segments[segment]
    rows = None if factors is None else factors[(factors["basis"] == basis) & factors["path"].isin([path])]
    if rows is None or rows.empty:
        return np.full(len(ages), np.nan)
    then, shares = rows["age"].to_numpy(), 1 / rows["cdf"].to_numpy()[None]
    guides = []
    if not np.isin(ages[ages <= then[-1]], then).all():
        guides = [
            delay_of(experience, basis).emerged(experience.exposure.usual, np.arange(then[-1] + 1))[None]
        ]
    known = (then[0] <= ages) & (ages <= then[-1])
    developed = np.where(known, between_ages(then, shares, guides)[0, np.minimum(ages, then[-1])], np.nan)
    selected = np.append(developed[1:], np.nan) / developed
    # That valuation's tail began at its own last age, and is shown there.
    return np.where(ages == rows["age"].iloc[-1], rows["cdf"].iloc[-1], selected)


def _with_line(links: Links) -> Links:
    line = links.summed(np.zeros(len(links.used), np.int64))
    parts = ((links.before, line.before), (links.after, line.after), (links.used, line.used))
    before, after, used = (np.concatenate(pair) for pair in parts)
    return Links(before, after, used, links.grid)


def _median(values: Floats) -> Floats:
    """Over the origins, of those that are known; NaN where none is."""
    ordered, count = np.sort(values, axis=-2), (~np.isnan(values)).sum(axis=-2, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, at, axis=-2) for at in (np.maximum(count - 1, 0) // 2, count // 2)
    )
    return (low + high) / 2
