"""Sums that do not depend on the order of their terms.

An amount is held as two integers, whole units and billionths, stacked on a first axis of length 2.
It keeps 15 significant digits or nine decimals, so amounts written in decimals add up exactly.
"""

import numpy as np
from numpy.typing import NDArray

from rssm_model.arrays import Floats, Ints

_BILLION = 10**9
_BLOCK = 1 << 15  # small enough to stay in the processor's cache


def split(values: Floats) -> Ints:
    """(n,) to (2, n)."""
    whole = np.rint(values)
    billionths = np.rint((values - whole) * _BILLION)
    large = np.flatnonzero(np.abs(whole) >= 1e6)
    if len(large):
        unit = 10.0 ** np.minimum(np.floor(np.log10(np.abs(whole[large]))) - 5, 7)
        billionths[large] = np.rint(billionths[large] / unit) * unit
    return np.array([whole, billionths], dtype=np.int64)


def joined(parts: Ints) -> Floats:
    """(2, ...) to (...)."""
    carry, billionths = np.divmod(parts[1], _BILLION)
    whole = parts[0] + carry
    # One division rounds once, to the float that reading the decimal gives; it is exact below 2**53.
    small = np.abs(whole) < 9_000_000
    return np.where(small, (whole * float(_BILLION) + billionths) / _BILLION, whole + billionths / _BILLION)


def sums(groups: NDArray[np.integer], values: Floats, size: int) -> Ints:
    """(2, size) the sum of the values in each group."""
    totals = np.zeros((2, size), np.int64)
    for start in range(0, len(values), _BLOCK):
        block = slice(start, start + _BLOCK)
        for into, part in zip(totals, split(values[block]), strict=True):
            np.add.at(into, groups[block], part)
    return totals


def added(first: Floats, second: Floats) -> Floats:
    """Term by term; unknown where either is."""
    parts = split(np.nan_to_num(first)) + split(np.nan_to_num(second))
    return np.where(np.isnan(first + second), np.nan, joined(parts))


def total(values: Floats) -> float:
    """The sum of the values that are known."""
    parts = np.zeros(2, np.int64)
    for start in range(0, len(values), _BLOCK):
        block = values[start : start + _BLOCK]
        parts += split(block[~np.isnan(block)]).sum(axis=1)
    return float(joined(parts))
