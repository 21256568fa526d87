"""A Cholesky factor that gains and loses rows, for the active columns of a crossed design.

Each row is stored from its first entry that is not zero. Nodes of one grouping share no cell, so with the
largest grouping first most rows are short, and the cost is linear in its number of nodes.
"""

from typing import NamedTuple

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.state_space.kernels import add_scaled, dot, kernel


class Factor(NamedTuple):
    values: Floats  # the rows, one after another
    ends: Ints  # (R + 1,) row i is values[ends[i] : ends[i + 1]], and its last entry is the diagonal
    column: Ints  # (R,) the design's column in each row; -1 once it has been dropped

    @classmethod
    def with_room(cls, rows: int, entries: int) -> "Factor":
        return cls(np.empty(entries), np.zeros(rows + 1, dtype=np.int64), np.zeros(rows, dtype=np.int64))


@kernel
def forward_substitute(factor: Factor, first: int, size: int, vector: Floats) -> None:
    """Overwrite `vector`, which is zero before `first`, with L⁻¹ times it."""
    for i in range(first, size):
        if factor.column[i] < 0:
            vector[i] = 0.0
            continue
        last = factor.ends[i + 1] - 1
        length = min(last - factor.ends[i], i - first)
        overlap = dot(factor.values[last - length : last], vector[i - length : i])
        vector[i] = (vector[i] - overlap) / factor.values[last]


@kernel
def back_substitute(factor: Factor, size: int, vector: Floats) -> None:
    """Overwrite `vector` with L⁻ᵀ times it."""
    for i in range(size - 1, -1, -1):
        if factor.column[i] >= 0:
            start, last = factor.ends[i], factor.ends[i + 1] - 1
            vector[i] /= factor.values[last]
            add_scaled(vector[i - last + start : i], -vector[i], factor.values[start:last])


@kernel
def append(factor: Factor, size: int, column: int, products: Floats, diagonal: float, floor: float) -> bool:
    """Add a row, from the new column's `products` with those of the other rows. False if there is no room."""
    first = 0
    while first < size and products[first] == 0:
        first += 1
    start = factor.ends[size] if size < len(factor.column) else len(factor.values)
    last = start + size - first
    if last >= len(factor.values):
        return False
    forward_substitute(factor, first, size, products)
    for i in range(first, size):
        factor.values[start + i - first] = products[i]
    # The true pivot is at least `floor`; only rounding takes it lower.
    factor.values[last] = np.sqrt(max(diagonal - dot(products[first:size], products[first:size]), floor))
    factor.ends[size + 1], factor.column[size] = last + 1, column
    return True


@kernel
def drop(factor: Factor, size: int, row: int, cosines: Floats, sines: Floats) -> None:
    """Rotate a row's share of the later rows into their other entries. The row keeps its place, unused."""
    factor.column[row] = -1
    for i in range(row + 1, size):
        cosines[i], sines[i] = 1.0, 0.0
        last = factor.ends[i + 1] - 1
        if factor.column[i] < 0 or last - factor.ends[i] < i - row:
            continue
        values = factor.values[last - (i - row) : last + 1]
        share, values[0] = values[0], 0.0
        for j in range(1, i - row):
            cosine, sine, value = cosines[row + j], sines[row + j], values[j]
            values[j], share = cosine * value + sine * share, cosine * share - sine * value
        diagonal = np.sqrt(values[i - row] ** 2 + share**2)
        cosines[i], sines[i], values[i - row] = values[i - row] / diagonal, share / diagonal, diagonal
