"""A rectangle of W rows and U columns, strung out into observations that a gamma can have produced."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.method import CannotFit
from schemas.refusal import Refusal

_FEWEST_OBSERVATIONS = 6


@dataclass(frozen=True)
class Rectangle:
    """Build one with `rectangle_of`."""

    values: Floats  # (W, U) NaN where unknown
    exposure: Floats  # (W, U) multiplies each mean
    diagonal: Ints  # (W, U) numbered from 1
    observation: Ints  # (W, U) the observation that a cell is part of; -1 for none

    @property
    def seen(self) -> Flags:
        return self.observation >= 0

    @property
    def observed(self) -> Floats:
        """Each observation's amount; all are positive."""
        return np.bincount(self.observation[self.seen], self.values[self.seen])


def rectangle_of(
    values: ArrayLike, exposure: ArrayLike = 1.0, diagonal: Literal["sum", "difference"] = "sum"
) -> Rectangle:
    """Increments by origin and lag, deaths by year and age, or the like; NaN where unknown.

    `exposure` is one number, (W,) or (W, U); a cell without any is left out. Diagonals run along
    row + column (the payment year of a triangle) or row − column (the cohort of a year and an age).

    A gamma cannot be zero or negative, so such a cell is pooled with those before it in its row (or
    after, at the start) until their sum is positive. Gammas of one scale add up to a gamma, so the
    model is unchanged and the row keeps its total. A row with no positive total is left out.
    """
    amounts, sizes = np.array(values, float), np.array(exposure, float)
    if amounts.ndim != 2 or np.isinf(amounts).any():
        raise Refusal("The values must be finite and in two dimensions; write NaN for an unknown one.")
    if sizes.shape not in ((), amounts.shape[:1], amounts.shape) or not np.isfinite(sizes).all():
        raise Refusal(f"The exposure must be finite: one number, one for each row, or {amounts.shape}.")
    if diagonal not in ("sum", "difference"):
        raise Refusal(f"diagonal is 'sum' or 'difference', not {diagonal!r}.")
    sizes = np.maximum(np.broadcast_to(sizes[:, None] if sizes.ndim == 1 else sizes, amounts.shape), 0)

    observation, count = np.full(amounts.shape, -1), 0
    for row, usable in enumerate(~np.isnan(amounts) & (sizes > 0)):
        for pool in _positive_pools(amounts[row], np.flatnonzero(usable)):
            observation[row, pool], count = count, count + 1
    if count < _FEWEST_OBSERVATIONS:
        raise CannotFit(
            f"it needs {_FEWEST_OBSERVATIONS} positive cells with exposure, and there are {count}"
        )
    rows, columns = np.indices(amounts.shape)
    along = rows + columns + 1 if diagonal == "sum" else rows - columns + amounts.shape[1]
    return Rectangle(amounts, sizes, np.asarray(along), observation)


def _positive_pools(amounts: Floats, cells: Ints) -> list[list[int]]:
    pools: list[list[int]] = []
    waiting: list[int] = []
    rounding = 1e-12 * np.abs(amounts[cells]).sum()  # a payment and its reversal may not cancel exactly
    for cell in cells:
        waiting.append(int(cell))
        while pools and amounts[waiting].sum() <= rounding:
            waiting = pools.pop() + waiting
        if amounts[waiting].sum() > rounding:
            pools.append(waiting)
            waiting = []
    return pools
