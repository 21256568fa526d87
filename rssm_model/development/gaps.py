"""Ages at which the line's data give no factor. A factor of 1 there would pass for evidence."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats
from rssm_model.development.links import Links

# Stands for the infinite factor from an age by which nothing has emerged.
FROM_NOTHING = 1e9
# Carried back to a younger age, the logarithm of a factor grows by at most this multiple a step.
_STEEPEST = 3.0


@dataclass(frozen=True)
class Gaps:
    """(A - 1,) for the line."""

    nothing_yet: Flags  # the first ages, at which every origin stands at zero
    interpolated: Flags  # no factor, but later ages have one
    unreached: Flags  # the last ages, which no link ratio reaches
    filler: Floats  # the factor that stands at each of these

    @property
    def measured(self) -> Flags:
        return ~(self.nothing_yet | self.interpolated | self.unreached)


def gaps_of(links: Links, line: Floats) -> Gaps:
    """`line` (A - 1,) are the line's own factors, NaN where they are undefined."""
    steps, filler = np.arange(len(line)), np.ones(len(line))
    empty = np.logical_and.accumulate(np.isnan(line) & ~(links.before > 0).any(axis=(0, 1)))
    first_amounts = np.flatnonzero(empty & (links.after.sum(axis=(0, 1)) > 0))
    nothing_yet = steps <= first_amounts.max(initial=-1)
    filler[first_amounts[-1:]] = FROM_NOTHING
    known = np.flatnonzero(~np.isnan(line))
    unreached = (steps > known.max(initial=-1)) & ~nothing_yet
    interpolated = np.isnan(line) & ~nothing_yet & ~unreached
    for step in np.flatnonzero(interpolated).tolist():
        after = np.searchsorted(known, step)
        filler[step] = _from_neighbours(step, known[max(after - 1, 0) :][:2], line)
    return Gaps(nothing_yet, interpolated, unreached, filler)


def _from_neighbours(step: int, neighbours: np.ndarray, line: Floats) -> float:
    """Development falls by a constant share from age to age, where both neighbours show some."""
    logs = np.log(line[neighbours])
    if len(neighbours) == 1 or (logs <= 0).any():
        return float(np.exp(np.interp(step, neighbours, logs)))
    fall = (logs[0] / logs[1]) ** (1 / (neighbours[1] - neighbours[0]))
    if step < neighbours[0]:
        return float(np.exp(logs[0] * np.clip(fall ** (neighbours[0] - step), 1, _STEEPEST)))
    return float(np.exp(logs[0] * fall ** (neighbours[0] - step)))
