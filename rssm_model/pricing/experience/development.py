"""How each level develops against the rest of its line. Claims that grow late are no fall in cost.

A level's link ratios up to each of some recent dates are set against the line's for the same periods. Its
departures are credibility-weighted along the ages, as a segment's are: see `development.credibility`.
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.development.credibility import YEARLY_CORRELATIONS, likeliest_prior, pooled_departures
from schemas.development import DevelopmentSettings

_FEWEST_REPEATS = 4  # of a level's link ratio at another date; with fewer, nothing shows the noise


class Levels(Protocol):
    @property
    def level(self) -> Ints: ...
    def sums(self, values: Floats) -> Floats: ...


def own_development(
    factors: Sequence[Levels],
    amounts: Floats,
    stride: int,
    *,
    usual: Floats | float = 1.0,
    counts: Floats | None = None,
) -> Floats:
    """(C, T) each combination's share emerged: the `usual` one, moved by its levels' own paces.

    `amounts` are (C, K, T): today's, and those at earlier dates `stride` periods apart. With `counts` of the
    same shape, it is the average claim that is developed. The line's ultimate in each period does not move.
    """
    usual, (dates, periods) = usual + 0 * amounts[:, 0], amounts.shape[1:]
    # The period that is as old today as each one was then; beyond the last if it had not begun.
    as_old = np.arange(periods) + stride * np.arange(dates)[:, None]
    begun, as_old = as_old < periods, np.minimum(as_old, periods - 1)
    own = [np.ones(usual.shape) for _ in factors]
    for number, factor in enumerate(factors):
        if factor.level.max(initial=0) > 0 and periods > stride:
            others = np.prod([usual, *own], axis=0)[:, as_old]
            sums = np.maximum(factor.sums(divide(amounts, others) * begun), 0)
            claims = None if counts is None else factor.sums(counts)
            own[number] = _emerged(_departures(sums, claims, as_old, stride), stride)[factor.level]
    emerged, today = np.prod([usual, *own], axis=0), np.maximum(amounts[:, 0], 0)
    return emerged * divide((today / emerged).sum(axis=0), (today / usual).sum(axis=0), 1.0)


def _departures(sums: Floats, claims: Floats | None, as_old: Ints, stride: int) -> Floats:
    """(L, T) each level's factor over the line's, for the stride ahead. `sums` are (L, K, T)."""
    before, after = sums[:, 1:], sums[:, :-1] * (sums[:, 1:] > 0)
    if claims is not None:
        before = before * divide(claims[:, :-1], claims[:, 1:])
    expected = before * divide(after.sum(axis=0), before.sum(axis=0))
    at_age = np.eye(sums.shape[-1])[as_old[1:]]

    def by_age(values: Floats) -> Floats:
        return np.tensordot(values, at_age, 2)

    volume = by_age(expected)
    ratio = divide(by_age(after), volume, 1.0)
    movement = divide(
        by_age(np.abs(after - before)).sum(axis=0), by_age(np.maximum(after, before)).sum(axis=0)
    )
    # The noise is the scatter between the dates, about each level's own ratio.
    unit = by_age(expected * (1 - divide(expected, volume[:, as_old[1:]]))) * movement
    if ((by_age(1.0 * (expected > 0)) - 1).clip(0) * (movement > 0)).sum() < _FEWEST_REPEATS:
        return np.ones(volume.shape)
    scatter = np.square(after - expected * ratio[:, as_old[1:]]).sum() / unit.sum()
    seen, precision = divide(ratio - 1, movement), volume * movement / max(scatter, 1e-12 * volume.max())
    freedom = DevelopmentSettings().credibility_freedom
    prior = likeliest_prior(seen, precision, YEARLY_CORRELATIONS ** (1 / stride), freedom)
    suggested, credibility = pooled_departures(seen, precision, prior)
    credible = 1 + (suggested + credibility * (seen - suggested)) * movement
    return np.clip(credible, np.minimum(ratio.min(axis=0), 1).clip(1e-3), np.maximum(ratio.max(axis=0), 1))


def _emerged(departures: Floats, stride: int) -> Floats:
    """(L, T) a period has its own departure ahead of it, and those of the periods whole strides older."""
    emerged = 1 / departures
    for period in range(stride, emerged.shape[1]):
        emerged[:, period] *= emerged[:, period - stride]
    return emerged
