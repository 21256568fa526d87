"""Newton's method for an elastic net whose groupings cross.

A cell is a combination of nodes in a period, and each node adds its own columns' path through time. The
curvature is summed once for each pair of nodes that meet, and a step's elastic net is then solved exactly
on those sums, by active sets. So attributes that are nearly the same cost no more than unrelated ones.
"""

import zlib
from collections.abc import Callable
from inspect import getsource
from typing import Any, NamedTuple

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.state_space import cells as cell_kernels
from rssm_model.state_space import crossed_factor, kernels
from rssm_model.state_space.cells import LONGEST_MOVE, Cells, advance, change_in_loss, differentiate
from rssm_model.state_space.crossed_factor import Factor, append, back_substitute, drop, forward_substitute
from rssm_model.state_space.kernels import add_scaled, dot, entry_point, kernel

CONVERGED, NOT_CONVERGED, NO_ROOM = 0, -1, -2
_STALE = 0.15  # the curvature is summed again once a linear predictor has moved this far


class Web(NamedTuple):
    """C combinations of N nodes from G groupings, in P pairs, with K columns in all over T periods."""

    nodes: Ints  # (C, G) -1 where a combination is in no node of the grouping
    pairs: Ints  # (C, G × (G + 1) / 2) likewise; a node also pairs with itself
    first_link: Ints  # (N + 1,) a node's links are first_link[n] up to first_link[n + 1]
    link_node: Ints  # the node at the other end
    link_pair: Ints
    first_column: Ints  # (N + 1,)
    node: Ints  # (K,)
    shape: Ints  # (K,) the column's row of `shapes`
    shapes: Floats  # (R, T)


class Workspace(NamedTuple):
    by_cell: Floats  # (3, C × T) gradient, curvature and move
    curvature: Floats  # (P, T) it is kept from one penalty to the next
    travelled: Floats  # (1,) how far the linear predictor may have moved since that was summed
    gradient: Floats  # (N, T) of the quadratic, kept up to date as the proposal moves
    move: Floats  # (N, T)
    weighted: Floats  # (N, T) zero between uses
    proposal: Floats  # (K,)
    sign: Floats  # (K,) 0 for a column that is not active
    scratch: Floats  # (4, the factor's rows)

    @classmethod
    def of(cls, web: Web, rows: int) -> "Workspace":
        nodes, periods = len(web.first_link) - 1, web.shapes.shape[1]
        gradient, move, weighted = np.zeros((3, nodes, periods))
        proposal, sign = np.zeros((2, len(web.node)))
        by_cell, curvature = np.zeros((3, len(web.nodes) * periods)), np.zeros((web.pairs.max() + 1, periods))
        scratch = np.zeros((4, rows + 1))
        return cls(by_cell, curvature, np.full(1, np.inf), gradient, move, weighted, proposal, sign, scratch)


@kernel
def _clear(values: Floats) -> None:
    for at in range(len(values)):
        values[at] = 0.0


@kernel
def _add_up(sums: Floats, places: Ints, values: Floats) -> None:
    """Sum the cells' `values` into each of their combination's `places`."""
    periods = sums.shape[1]
    _clear(sums.reshape(-1))
    for combination in range(len(places)):
        own = values[combination * periods : (combination + 1) * periods]
        for place in places[combination]:
            if place >= 0:
                for t in range(periods):
                    sums[place, t] += own[t]


@kernel
def _activate(web: Web, work: Workspace, factor: Factor, size: int, column: int, ridge: float) -> bool:
    node, shape, products = web.node[column], web.shapes[web.shape[column]], work.scratch[0]
    links = range(web.first_link[node], web.first_link[node + 1])
    for link in links:
        weighted, curvature = work.weighted[web.link_node[link]], work.curvature[web.link_pair[link]]
        for t in range(len(shape)):
            weighted[t] = curvature[t] * shape[t]
    for i in range(size):
        other = factor.column[i]
        products[i] = 0.0 if other < 0 else dot(work.weighted[web.node[other]], web.shapes[web.shape[other]])
    diagonal = dot(work.weighted[node], shape)
    for link in links:
        _clear(work.weighted[web.link_node[link]])
    floor = (
        ridge + 1e-11 * diagonal + 1e-30
    )  # keeps a step finite where columns are copies and there is no ridge
    return append(factor, size, column, products, diagonal + floor, floor)


@kernel
def _refactor(web: Web, work: Workspace, factor: Factor, lasso: Floats, ridge: Floats) -> int:
    """Start the factor again from the proposal's columns. Returns its size, or `NO_ROOM`."""
    size = 0
    for column in range(len(lasso)):
        work.sign[column] = 0.0
        if work.proposal[column] != 0 or lasso[column] == 0:
            if not _activate(web, work, factor, size, column, ridge[column]):
                return NO_ROOM
            work.sign[column] = 1.0 if work.proposal[column] > 0 else -1.0
            size += 1
    return size


@kernel
def _descend(web: Web, work: Workspace, factor: Factor, size: int, lasso: Floats, ridge: Floats) -> None:
    """To the least of the quadratic over the active columns, dropping each that meets zero on the way."""
    step, pull, proposal = work.scratch[0], work.scratch[1], work.proposal
    for i in range(size):
        column = factor.column[i]
        if column >= 0:
            slope = dot(web.shapes[web.shape[column]], work.gradient[web.node[column]])
            pull[i] = -slope - lasso[column] * work.sign[column] - ridge[column] * proposal[column]
    _clear(work.move.reshape(-1))
    while True:
        for i in range(size):
            step[i] = pull[i]
        forward_substitute(factor, 0, size, step)
        back_substitute(factor, size, step)
        length, blocked = 1.0, -1
        for i in range(size):
            column = factor.column[i]
            if column >= 0 and lasso[column] * work.sign[column] * (proposal[column] + length * step[i]) < 0:
                length, blocked = max(-proposal[column] / step[i], 0.0), i
        for i in range(size):
            column = factor.column[i]
            if column >= 0 and length > 0:
                proposal[column] += length * step[i]
                pull[i] *= 1 - length
                add_scaled(work.move[web.node[column]], length * step[i], web.shapes[web.shape[column]])
        if blocked < 0:
            break
        proposal[factor.column[blocked]] = work.sign[factor.column[blocked]] = 0.0
        drop(factor, size, blocked, work.scratch[2], work.scratch[3])
    for node in range(len(work.gradient)):
        gradient = work.gradient[node]
        for link in range(web.first_link[node], web.first_link[node + 1]):
            curvature, move = work.curvature[web.link_pair[link]], work.move[web.link_node[link]]
            for t in range(len(gradient)):
                gradient[t] += curvature[t] * move[t]


@kernel
def _propose(web: Web, work: Workspace, factor: Factor, size: int, lasso: Floats, ridge: Floats) -> int:
    """Solve the step's elastic net. Returns the factor's new size, or `NO_ROOM`."""
    joined = size
    for _ in range(4 * len(lasso) + 1):
        _descend(web, work, factor, size, lasso, ridge)
        stayed = joined == size
        for i in range(joined, size):
            stayed = stayed or factor.column[i] >= 0
        if not stayed:
            return joined  # the newcomers violated their conditions by rounding alone
        while size and factor.column[size - 1] < 0:
            size -= 1
        joined = size
        # Neighbouring walk columns are near copies, so only each node's worst violator joins.
        for node in range(len(work.gradient)):
            worst, excess, direction = -1, 0.0, 0.0
            for column in range(web.first_column[node], web.first_column[node + 1]):
                if work.sign[column] == 0:
                    slope = dot(web.shapes[web.shape[column]], work.gradient[node])
                    if abs(slope) - lasso[column] * (1 + 1e-9) > excess:
                        worst, excess, direction = column, abs(slope) - lasso[column], -slope
            if worst >= 0:
                if not _activate(web, work, factor, size, worst, ridge[worst]):
                    return NO_ROOM
                work.sign[worst] = 1.0 if direction > 0 else -1.0
                size += 1
        if size == joined:
            break
    return size


@kernel
def _move_of_cells(web: Web, work: Workspace, coefficients: Floats) -> float:
    """The proposal's move of each cell's linear predictor. Returns the largest."""
    move, periods, largest = work.by_cell[2], web.shapes.shape[1], 0.0
    _clear(work.move.reshape(-1))
    for column in range(len(coefficients)):
        change = work.proposal[column] - coefficients[column]
        if change != 0:
            add_scaled(work.move[web.node[column]], change, web.shapes[web.shape[column]])
    _clear(move)
    for combination in range(len(web.nodes)):
        own = move[combination * periods : (combination + 1) * periods]
        for node in web.nodes[combination]:
            if node >= 0:
                for t in range(periods):
                    own[t] += work.move[node, t]
    for at in range(len(move)):
        largest = max(largest, abs(move[at]))
    return largest


@kernel
def _minimize(
    web: Web,
    work: Workspace,
    factor: Factor,
    cells: Cells,
    lasso: Floats,  # (K,) the penalty on |coefficient|
    ridge: Floats,  # (K,) the penalty on coefficient² / 2
    coefficients: Floats,  # (K,) the start, which `cells` must match, and then the solution
    tolerance: float,  # on the largest move of the linear predictor
    most_steps: int,
) -> int:
    """Returns `CONVERGED` or `NOT_CONVERGED`; or `NO_ROOM`, to be called again with a larger factor."""
    gradient, curvature, move = work.by_cell[0], work.by_cell[1], work.by_cell[2]
    size, length = 0, 0.0
    for _ in range(most_steps):
        differentiate(cells, gradient, curvature)
        _add_up(work.gradient, web.nodes, gradient)
        if work.travelled[0] > _STALE:
            _add_up(work.curvature, web.pairs, curvature)
            work.travelled[0] = length = 0.0
        if length < 1:
            for column in range(len(coefficients)):
                work.proposal[column] = coefficients[column]
            size = _refactor(web, work, factor, lasso, ridge)
        if size != NO_ROOM:
            size = _propose(web, work, factor, size, lasso, ridge)
        if size == NO_ROOM:
            return NO_ROOM
        largest = _move_of_cells(web, work, coefficients)
        length = LONGEST_MOVE / largest if cells.log_link and largest > LONGEST_MOVE else 1.0
        # Within so short a way the curvature hardly changes, so the step is sure to go downhill.
        while cells.log_link and length * largest > _STALE:
            change = change_in_loss(cells, length, move, gradient)  # the gradient has served
            for column in range(len(coefficients)):
                old = coefficients[column]
                step = length * (work.proposal[column] - old)
                change += lasso[column] * (abs(old + step) - abs(old)) + ridge[column] * step * (
                    old + step / 2
                )
            if change < 0:
                break
            length /= 2
        advance(cells, length, move)
        for column in range(len(coefficients)):
            old, new = coefficients[column], work.proposal[column]
            coefficients[column] = new if length == 1 else old + length * (new - old)
        work.travelled[0] += largest if cells.log_link else 0.0
        if largest <= tolerance:
            return CONVERGED
    return NOT_CONVERGED


def _compiled(stamp: int) -> Callable[..., int]:
    """numba checks its cache against this file and a function's closure, so the stamp covers the others."""

    @entry_point
    def minimize(*arguments: Any) -> int:
        return _minimize(*arguments) + 0 * stamp

    return minimize


minimize = _compiled(zlib.crc32("".join(map(getsource, (kernels, cell_kernels, crossed_factor))).encode()))
