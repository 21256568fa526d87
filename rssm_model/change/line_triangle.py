"""A line's segments as one triangle, in which a shifting mix of segments does not look like a change."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import to_ultimate, volume_weighted

FEWEST_ORIGINS = 5
# A cell counts as unknown when more than this share of it is unknown or left out by the study file.
_MOST_MISSING = 0.2
# Departures from the chain ladder below this share of the amounts are rounding.
ROUNDING = 2e-4


@dataclass(frozen=True, eq=False)
class LineTriangle:
    """Times are in years, and dates count from the valuation."""

    cumulative: Floats  # (O, A) NaN where unknown
    usable: Flags  # (O, A) the movement into the cell is known, and not left out
    exposure: Floats  # (O,) in proportion to what each origin would cost, were nothing to change
    starts: Floats  # (O,) the date on which each origin begins
    ages: Floats  # (A,)
    has_premium: bool

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LineTriangle) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[bytes, ...]:
        return tuple(np.asarray(getattr(self, field.name)).tobytes() for field in fields(self))

    @cached_property
    def dates(self) -> Floats:
        """(O, A) when each cell is evaluated."""
        return np.round(np.add.outer(self.starts, self.ages), 9)

    @property
    def step(self) -> float:
        return float(self.ages[-1] - self.ages[-2])

    @property
    def payment_dates(self) -> Floats:
        """(O, A) the middle of the period that ends at each cell."""
        return self.dates - np.diff(self.ages, prepend=0.0) / 2

    @cached_property
    def pattern(self) -> Floats:
        """(A,) the chain ladder's share of the amount at the oldest age."""
        return _shares(self.cumulative)

    @cached_property
    def is_steady(self) -> bool:
        """Whether every origin follows the one pattern, but for rounding."""
        off = np.diff(self.cumulative - _on_pattern(self.cumulative, self.pattern), prepend=0.0)
        moved = np.diff(self.cumulative, prepend=0.0)
        return bool(np.abs(off[self.usable]).sum() <= ROUNDING * np.abs(moved[self.usable]).sum())

    def shares(self, timing: Floats | None = None) -> Floats:
        """(O, A) each origin's share of its amount at the oldest age, for origins of this timing (O, A)."""
        timing = np.ones(self.cumulative.shape) if timing is None else timing
        return _shares(self.cumulative / timing) * timing

    def chain_ladder(self, timing: Floats | None = None) -> Floats:
        """(O,) at the oldest age."""
        return _on_pattern(self.cumulative, self.shares(timing))[:, -1]

    def ultimate(self, timing: Floats | None = None) -> float:
        """The total at the oldest age by the generalized Cape Cod, for origins of this timing (O, A)."""
        position = latest_position(self.cumulative)[:, None]
        emerged = np.take_along_axis(self.shares(timing), position, axis=1)[:, 0]
        latest, near = (
            latest_values(self.cumulative),
            0.5 ** np.abs(np.subtract.outer(self.starts, self.starts)),
        )
        expected = self.exposure * divide(near @ latest, near @ (self.exposure * emerged))
        return float((latest + expected * (1 - emerged)).sum())


def line_triangle(
    triangles: Floats, used: Flags, premium: Floats, starts: Floats, ages: Floats, has_premium: bool
) -> LineTriangle:
    """From segments' cumulative (S, O, A) amounts, the link ratios in use (S, O, A - 1) and premium (S, O).

    Each cell is divided by what the mix alone would make of it: the sum of the segments, each on its own
    pattern, over the same on the line's.
    """
    own = _shares(triangles)[:, None]
    expected = _on_pattern(triangles, own)
    known, past = ~np.isnan(triangles), np.add.outer(starts, ages) < 1e-9
    weight = np.abs(expected) + np.abs(np.nan_to_num(triangles))

    def mostly(flags: Flags) -> Flags:
        return flags.any(axis=0) & ((weight * ~flags).sum(axis=0) <= _MOST_MISSING * weight.sum(axis=0))

    total = np.where(mostly(known) & past, np.where(known, triangles, expected).sum(axis=0), np.nan)
    pattern = _shares(total)
    mix = np.clip(divide(expected.sum(axis=0), _on_pattern(total, pattern), 1.0), 0.2, 5)
    cumulative = total / mix
    usable = mostly(np.concatenate([known[..., :1], used], axis=-1)) & ~np.isnan(np.diff(total, prepend=0.0))

    position = past.sum(axis=1) - 1
    used_premium = premium * own[:, 0, position]
    cost = divide(np.maximum(latest_values(triangles), 0).sum(axis=1), used_premium.sum(axis=1))
    exposure = cost @ used_premium / pattern[position]
    return LineTriangle(cumulative, usable & (exposure > 0)[:, None], exposure, starts, ages, has_premium)


def _shares(triangles: Floats) -> Floats:
    factors = volume_weighted(triangles)
    return 1 / to_ultimate(np.concatenate([factors, np.ones((*factors.shape[:-1], 1))], axis=-1))


def _on_pattern(triangles: Floats, pattern: Floats) -> Floats:
    """Each origin's latest amount, carried backwards and forwards along the pattern."""
    pattern = np.broadcast_to(pattern, triangles.shape)
    so_far = np.take_along_axis(pattern, latest_position(triangles)[..., None], axis=-1)
    return latest_values(triangles)[..., None] * pattern / so_far
