"""One node's share of a Newton step: a small elastic net, solved exactly by active sets.

The node sees a quadratic in its T periods, with a gradient and a curvature W. W has one row (its
diagonal) at a leaf and T rows elsewhere. For the active columns Z, with L Lᵀ = Zᵀ W Z + ridge, a
row of `factor` holds a row of L and the same row of `reach` holds that of L⁻¹ Zᵀ W. All nodes share
these arrays; a node's rows begin at `start`.
"""

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.state_space.kernels import add_scaled, assign, dot, kernel


@kernel
def apply_curvature(target: Floats, curvature: Floats, vector: Floats) -> None:
    if len(curvature) == 1:
        for t in range(len(target)):
            target[t] = curvature[0, t] * vector[t]
    else:
        for t in range(len(target)):
            target[t] = dot(curvature[t], vector)


@kernel
def back_substitute(factor: Floats, start: int, size: int, vector: Floats) -> None:
    """Overwrite `vector` with L⁻ᵀ times it."""
    for i in range(size - 1, -1, -1):
        vector[i] /= factor[start + i, i]
        for j in range(i):
            vector[j] -= factor[start + i, j] * vector[i]


@kernel
def _append(
    column: Floats, curvature: Floats, ridge: float, factor: Floats, reach: Floats, start: int, size: int
) -> None:
    row = start + size
    apply_curvature(reach[row], curvature, column)
    pivot = dot(reach[row], column) + ridge
    for i in range(size):
        overlap = dot(reach[start + i], column)
        factor[row, i] = overlap
        pivot -= overlap * overlap
        add_scaled(reach[row], -overlap, reach[start + i])
    # The true pivot is at least the ridge; only rounding takes it lower.
    factor[row, size] = np.sqrt(max(pivot, ridge))
    assign(reach[row], 1.0 / factor[row, size], reach[row])


@kernel
def solve_node(
    basis: Floats,  # (K, T)
    lasso: Floats,  # (K,)
    ridge: Floats,  # (K,)
    jitter: float,  # curvature that keeps a step finite where the data and the ridge give none
    curvature: Floats,
    gradient: Floats,  # (T,) kept up to date as the coefficients move
    coefficients: Floats,  # (K,) the start, and then the solution
    factor: Floats,
    reach: Floats,
    active: Ints,
    start: int,
    scratch: Floats,
) -> int:
    """Returns the number of active columns."""
    sign, forward, step = scratch[0], scratch[1], scratch[2]
    size = factored = 0
    for column in range(len(basis)):
        if coefficients[column] != 0 or lasso[column] == 0:
            active[start + size] = column
            sign[column] = 1.0 if coefficients[column] > 0 else -1.0
            size += 1
        else:
            sign[column] = 0.0

    for _ in range(4 * len(basis) + 1):
        for i in range(size):
            column = active[start + i]
            if i >= factored:
                _append(basis[column], curvature, ridge[column] + jitter, factor, reach, start, i)
            pull = lasso[column] * sign[column] + ridge[column] * coefficients[column]
            value = -dot(basis[column], gradient) - pull
            for j in range(i):
                value -= factor[start + i, j] * forward[j]
            forward[i] = step[i] = value / factor[start + i, i]
        factored = size
        back_substitute(factor, start, size, step)

        length, blocked = 1.0, -1
        for i in range(size):
            column = active[start + i]
            if lasso[column] > 0 and sign[column] * (coefficients[column] + length * step[i]) < 0:
                length, blocked = -coefficients[column] / step[i], i
        for i in range(size):
            coefficients[active[start + i]] += length * step[i]
            add_scaled(gradient, length * forward[i], reach[start + i])

        if blocked >= 0:
            column = active[start + blocked]
            coefficients[column] = sign[column] = 0.0
            size, factored = size - 1, blocked
            for i in range(blocked, size):
                active[start + i] = active[start + i + 1]
            if length == 0 and blocked == size:
                break  # the newcomer violated its condition by rounding alone
            continue

        # Neighbouring walk columns are near copies, so only the worst violator joins.
        worst, excess, direction = -1, 0.0, 0.0
        for column in range(len(basis)):
            slope = dot(basis[column], gradient)
            if abs(slope) - lasso[column] * (1 + 1e-9) > excess and sign[column] == 0:
                worst, excess, direction = column, abs(slope) - lasso[column], -slope
        if worst < 0:
            break
        active[start + size] = worst
        sign[worst] = 1.0 if direction > 0 else -1.0
        size += 1
    return factored
