"""Shifts in the selected loss ratio that stand out from the noise.

For the line and for each of its segments, the latest one, two or three years of origins are set against
the three years before them. The loss ratios that are quoted are sums of `reserves.csv`: ultimate over
earned premium. Whether the change is more than noise is judged on the claims alone, since the selected
loss ratios of young origins lean on a model that has smoothed the noise away.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.development.links import divide

_LATEST_YEARS, _EARLIER_YEARS = (1, 2, 3), 3
SMALLEST_SHIFT = 0.1  # as a share of the earlier loss ratio
_STANDARD_ERRORS = 2.8
_WITHOUT_ANY_ONE_ORIGIN = 1.8  # standard errors that must be left, so that one large claim is no shift
_FEWEST_ORIGINS = 5  # with fewer, the noise cannot be measured
# The line's noise counts for this many origins in the measure of each segment's own.
_LINE_ORIGINS = 20


@dataclass(frozen=True)
class Shift:
    path: tuple[str, ...]  # () for the whole line
    earlier: range  # of origin indices
    latest: range
    earlier_ratio: float
    latest_ratio: float
    annual_amount: float  # the change in the loss ratio, on the premium of the latest year's origins

    @property
    def change(self) -> float:
        """0.1 when the loss ratio has gone from 60% to 66%."""
        return self.latest_ratio / self.earlier_ratio - 1


@dataclass(frozen=True)
class OriginAmounts:
    """(N, O) for each of N segments, or groups of them."""

    paths: tuple[tuple[str, ...], ...]
    premium: Floats
    ultimate: Floats
    to_date: Floats  # losses
    used_premium: Floats  # the premium that those losses stand for: premium / CDF

    def at_every_level(self) -> "OriginAmounts":
        """The line, then each group of segments from the broadest down. An only child is left out."""
        members: dict[tuple[str, ...], list[int]] = {}
        for depth in range(len(self.paths[0]) + 1):
            for number, path in enumerate(self.paths):
                members.setdefault(path[:depth], []).append(number)
        paths = tuple(path for path in members if not path or members[path] != members[path[:-1]])
        amounts = (self.premium, self.ultimate, self.to_date, self.used_premium)
        return OriginAmounts(
            paths, *(np.array([each[members[path]].sum(axis=0) for path in paths]) for each in amounts)
        )


def find_shifts(segments: OriginAmounts, per_year: int) -> list[Shift]:
    """At most one shift for the line and for each segment, the largest in money first."""
    nodes, size = segments.at_every_level(), segments.premium.shape[1]
    noise = _noise(nodes, segments)
    clearest: dict[int, tuple[float, Shift]] = {}
    for years in _LATEST_YEARS:
        split = size - years * per_year
        if split < per_year:
            break
        earlier, latest = range(max(split - _EARLIER_YEARS * per_year, 0), split), range(split, size)
        before, after = (_ratio(nodes.ultimate, nodes.premium, span) for span in (earlier, latest))
        change = divide(after, before, np.nan) - 1
        tests = [_standard_errors(nodes, noise, *spans) for spans in _each_left_out(earlier, latest)]
        evidence, least = tests[0] * np.sign(change), np.min(tests * np.sign(change), axis=0)
        volume = nodes.premium[:, -per_year:].sum(axis=1)
        clear = (evidence >= _STANDARD_ERRORS) & (least >= _WITHOUT_ANY_ONE_ORIGIN)
        clear &= (np.abs(change) >= SMALLEST_SHIFT) & (after > 0) & (volume > 0)
        for node in np.flatnonzero(clear).tolist():
            if node not in clearest or evidence[node] > clearest[node][0]:
                figures = before[node], after[node], (after[node] - before[node]) * volume[node]
                clearest[node] = (
                    evidence[node],
                    Shift(nodes.paths[node], earlier, latest, *map(float, figures)),
                )
    return sorted((shift for _, shift in clearest.values()), key=lambda shift: -abs(shift.annual_amount))


def _ratio(losses: Floats, premium: Floats, origins: Sequence[int]) -> Floats:
    return divide(losses[:, origins].sum(axis=1), premium[:, origins].sum(axis=1), np.nan)


def _standard_errors(nodes: OriginAmounts, noise: Floats, earlier: list[int], latest: list[int]) -> Floats:
    """(N,) the change in losses to date over used premium, in standard errors."""
    before, after, level = (
        _ratio(nodes.to_date, nodes.used_premium, span) for span in (earlier, latest, earlier + latest)
    )
    thinness = sum(divide(np.ones(1), nodes.used_premium[:, span].sum(axis=1)) for span in (earlier, latest))
    # On a book without noise any change is real.
    return (after - before) / np.sqrt(np.maximum(noise * level * thinness, 1e-18))


def _each_left_out(earlier: range, latest: range) -> list[tuple[list[int], list[int]]]:
    """The two spans, whole and then without each origin that is not all of its span."""
    pairs = [
        ([at for at in earlier if at != out], [at for at in latest if at != out])
        for out in (-1, *earlier, *latest)
    ]
    return [pair for pair in pairs if all(pair)]


def _noise(nodes: OriginAmounts, segments: OriginAmounts) -> Floats:
    """(N,) the variance of losses for each unit of expected loss; NaN where it cannot be measured."""
    squares, count = _steps_squared(nodes)
    all_squares, all_count = _steps_squared(segments)
    of_line = all_squares.sum() / max(all_count.sum(), 1)
    weighted = (squares + _LINE_ORIGINS * of_line) / (count + _LINE_ORIGINS)
    # A segment that is wilder than its line, as one with a large claim is, keeps its own measure.
    return np.where(count + 1 >= _FEWEST_ORIGINS, np.maximum(weighted, divide(squares, count)), np.nan)


def _steps_squared(nodes: OriginAmounts) -> tuple[Floats, Floats]:
    """(N,) the sum and the number of squared steps between adjacent origins, which a shift hardly moves."""
    used = nodes.used_premium
    ratio, thinness = divide(nodes.to_date, used), divide(np.ones(1), used)
    level = _ratio(nodes.to_date, used, range(used.shape[1]))[:, None]
    paired = (used[:, 1:] > 0) & (used[:, :-1] > 0) & (level > 0)
    squares = divide(np.diff(ratio, axis=1) ** 2, level * (thinness[:, 1:] + thinness[:, :-1]))
    return (squares * paired).sum(axis=1), paired.sum(axis=1) * 1.0
