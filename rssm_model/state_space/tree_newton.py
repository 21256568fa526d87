"""Newton's method for an elastic net on a tree, at a cost linear in the number of nodes.

Every node adds `coefficients[node] @ basis[depth]` to the linear predictor of the leaves below it.
A step is found by elimination. From the leaves up, each node solves its own elastic net and hands
its parent the gradient and the curvature that it could not absorb. From the root down, each node
then answers the move of its ancestors. The design matrix is never formed.
"""

import zlib
from collections.abc import Callable
from inspect import getsource
from typing import Any, NamedTuple

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.state_space import cells as cell_kernels
from rssm_model.state_space import kernels, node_lasso
from rssm_model.state_space.cells import LONGEST_MOVE, Cells, advance, change_in_loss, differentiate
from rssm_model.state_space.kernels import add_scaled, assign, dot, entry_point, kernel
from rssm_model.state_space.node_lasso import apply_curvature, back_substitute, solve_node

NOT_CONVERGED = -1
_MOST_CORNERS = 100


class Tree(NamedTuple):
    """N nodes by depth, siblings together; the I inner ones come first and the S leaves last."""

    parent: Ints  # (N,)
    depth: Ints  # (N,)
    children: Ints  # (I + 1,) those of node n are children[n] up to children[n + 1]
    width: Ints  # (D,) columns at each depth
    basis: Floats  # (D, K, T)


class Workspace(NamedTuple):
    curvature: Floats  # (I × T + S, T) T rows for an inner node, one for a leaf
    rows: Ints  # (N + 1,) where each node's begin
    gradient: Floats  # (N, T)
    mass: Floats  # (N,) the total curvature of the cells below
    move: Floats  # (N, T) of the linear predictor, from this node and its ancestors
    proposal: Floats  # (N, K)
    factor: Floats  # see `node_lasso`
    reach: Floats
    active: Ints
    start: Ints  # (N,) a node's rows in those three
    size: Ints  # (N,)
    settled: Floats  # (K,) the root's coefficients, as far as its children have answered them
    answered: Floats  # (T,) the root's move to those
    scratch: Floats

    @classmethod
    def of(cls, tree: Tree) -> "Workspace":
        nodes, inner, (_, width, periods) = len(tree.parent), len(tree.children) - 1, tree.basis.shape
        rows = (nodes + 1) * width
        return cls(
            np.zeros((inner * periods + nodes - inner, periods)),
            np.cumsum([0] + [periods] * inner + [1] * (nodes - inner), dtype=np.int64),
            np.zeros((nodes, periods)),
            np.zeros(nodes),
            np.zeros((nodes, periods)),
            np.zeros((nodes, width)),
            np.zeros((rows, width)),
            np.zeros((rows, periods)),
            np.zeros(rows, dtype=np.int64),
            np.zeros(nodes, dtype=np.int64),
            np.zeros(nodes, dtype=np.int64),
            np.zeros(width),
            np.zeros(periods),
            np.zeros((5, max(width, periods))),
        )


@kernel
def _solve(tree: Tree, work: Workspace, lasso: Floats, ridge: Floats, node: int, start: int) -> int:
    depth = tree.depth[node]
    return solve_node(
        tree.basis[depth][: tree.width[depth]], lasso[depth], ridge[depth], 1e-12 * work.mass[node] + 1e-30,
        work.curvature[work.rows[node] : work.rows[node + 1]], work.gradient[node], work.proposal[node],
        work.factor, work.reach, work.active, start, work.scratch,
    )  # fmt: skip


@kernel
def _gather(tree: Tree, work: Workspace, node: int, end: int, trust: float) -> None:
    """Add up the children, less `trust` times the curvature that their own terms absorb."""
    curvature, gradient, reach = (
        work.curvature[work.rows[node] : work.rows[node + 1]],
        work.gradient[node],
        work.reach,
    )
    periods = len(gradient)
    for t in range(periods):
        gradient[t] = 0.0
        for s in range(periods):
            curvature[t, s] = 0.0
    work.mass[node] = 0.0
    for child in range(tree.children[node], tree.children[node + 1]):
        add_scaled(gradient, 1.0, work.gradient[child])
        work.mass[node] += work.mass[child]
        own = work.curvature[work.rows[child] : work.rows[child + 1]]
        for t in range(periods):
            if len(own) == 1:
                curvature[t, t] += own[0, t]
            else:
                add_scaled(curvature[t], 1.0, own[t])
    first = work.start[tree.children[node + 1] - 1]
    for row in range(first, end - 3, 4):
        a, b, c, d = reach[row], reach[row + 1], reach[row + 2], reach[row + 3]
        for t in range(periods):
            at, bt, ct, dt, line = trust * a[t], trust * b[t], trust * c[t], trust * d[t], curvature[t]
            for s in range(periods):
                line[s] -= at * a[s] + bt * b[s] + ct * c[s] + dt * d[s]
    for row in range(end - (end - first) % 4, end):
        for t in range(periods):
            add_scaled(curvature[t], -trust * reach[row, t], reach[row])


@kernel
def _eliminate(
    tree: Tree, work: Workspace, lasso: Floats, ridge: Floats, coefficients: Floats, trust: float
) -> int:
    """From the leaves up. Returns the first free row of the shared arrays."""
    inner, free = len(tree.children) - 1, 0
    for node in range(len(tree.parent) - 1, -1, -1):
        if node < inner:
            eldest = tree.children[node]
            _gather(tree, work, node, work.start[eldest] + work.size[eldest], trust)
        else:
            mass, own = 0.0, work.curvature[work.rows[node]]
            for t in range(len(own)):
                mass += own[t]
            work.mass[node] = mass
        assign(work.proposal[node], 1.0, coefficients[node])
        work.start[node] = free
        work.size[node] = _solve(tree, work, lasso, ridge, node, free)
        free += work.size[node]
    return free


@kernel
def _follow(work: Workspace, lasso: Floats, node: int, move: Floats, answer: Floats) -> float:
    """Put in `answer` how a node's active coefficients would follow a move from above.

    Returns the share of the move at which one of them meets zero; 2 if none does.
    """
    start, size, share = work.start[node], work.size[node], 2.0
    for i in range(size):
        answer[i] = -dot(work.reach[start + i], move)
    back_substitute(work.factor, start, size, answer)
    for i in range(size):
        column = work.active[start + i]
        value = work.proposal[node, column]
        if lasso[column] > 0 and value * (value + answer[i]) <= 0:
            share = min(share, abs(value) / (abs(answer[i]) + 1e-300))
    return share


@kernel
def _push(work: Workspace, node: int, move: Floats) -> None:
    """Bring a node's gradient up to date with a move from above."""
    change = work.scratch[3][: len(move)]
    apply_curvature(change, work.curvature[work.rows[node] : work.rows[node + 1]], move)
    add_scaled(work.gradient[node], 1.0, change)


@kernel
def _settle_root(tree: Tree, work: Workspace, lasso: Floats, ridge: Floats, free: int, trust: float) -> int:
    """Take the root from corner to corner until its segments can follow the rest of its move.

    The root counts on their active columns, which are near copies of its own, to absorb most of a move.
    Past the point where one of them meets zero it would overshoot, and shorter steps would creep up to
    that corner without reaching it. The leaves play no part here, so a corner costs little.
    """
    move, proposal, last = work.scratch[4][: len(work.answered)], work.proposal[0], tree.children[1] - 1
    for _ in range(_MOST_CORNERS):
        assign(move, 0.0, work.answered)
        for column in range(tree.width[0]):
            if proposal[column] != work.settled[column]:
                add_scaled(move, proposal[column] - work.settled[column], tree.basis[0, column])
        share = 2.0
        for child in range(1, last + 1):
            share = min(share, _follow(work, lasso[1], child, move, work.scratch[3]))
        share = 1.01 * share + 1e-6  # just past the corner
        if share >= 1:
            break
        for column in range(len(proposal)):
            work.settled[column] += share * (proposal[column] - work.settled[column])
        assign(proposal, 1.0, work.settled)
        assign(move, share, move)
        add_scaled(work.answered, 1.0, move)
        free = work.start[last]
        for node in range(last, -1, -1):
            if node:
                _push(work, node, move)
            else:
                _gather(tree, work, 0, free, trust)
            work.start[node] = free
            work.size[node] = _solve(tree, work, lasso, ridge, node, free)
            free += work.size[node]
    return free


@kernel
def _substitute(
    tree: Tree, work: Workspace, lasso: Floats, ridge: Floats, coefficients: Floats, free: int
) -> None:
    """From the root down: each node's answer to the move of its ancestors."""
    answer, unanswered = work.scratch[3], work.scratch[4][: len(work.answered)]
    for node in range(len(tree.parent)):
        depth, move, proposal = tree.depth[node], work.move[node], work.proposal[node]
        if node == 0:
            assign(move, 0.0, work.answered)
        else:
            assign(move, 1.0, work.move[tree.parent[node]])
            assign(unanswered, 1.0, move)
            if depth == 1:
                add_scaled(unanswered, -1.0, work.answered)
            if _follow(work, lasso[depth], node, unanswered, answer) <= 1:
                _push(work, node, unanswered)
                _solve(tree, work, lasso, ridge, node, free)
            else:
                for i in range(work.size[node]):
                    proposal[work.active[work.start[node] + i]] += answer[i]
        for column in range(tree.width[depth]):
            if proposal[column] != coefficients[node, column]:
                add_scaled(move, proposal[column] - coefficients[node, column], tree.basis[depth, column])


@kernel
def _change_in_penalty(
    tree: Tree, work: Workspace, lasso: Floats, ridge: Floats, coefficients: Floats, length: float
) -> float:
    total = 0.0
    for node in range(len(coefficients)):
        depth = tree.depth[node]
        for column in range(coefficients.shape[1]):
            old = coefficients[node, column]
            step = length * (work.proposal[node, column] - old)
            total += lasso[depth, column] * (abs(old + step) - abs(old))
            total += ridge[depth, column] * step * (old + 0.5 * step)
    return total


@kernel
def _minimize(
    tree: Tree,
    work: Workspace,
    cells: Cells,
    lasso: Floats,  # (D, K) the penalty on |coefficient|
    ridge: Floats,  # (D, K) the penalty on coefficient² / 2
    coefficients: Floats,  # (N, K) the start, which `cells` must match, and then the solution
    tolerance: float,  # on the largest move of the linear predictor
    most_steps: int,
) -> int:
    """Returns the number of Newton steps, or `NOT_CONVERGED`."""
    inner, periods = len(tree.children) - 1, work.gradient.shape[1]
    move = work.move[inner:].reshape(-1)
    gradient, curvature = work.gradient[inner:].reshape(-1), work.curvature[inner * periods :].reshape(-1)
    doubt = 0.0
    for steps in range(1, most_steps + 1):
        differentiate(cells, gradient, curvature)
        free = _eliminate(tree, work, lasso, ridge, coefficients, 1.0 - doubt)
        assign(work.answered, 0.0, work.answered)
        if inner > 1:
            assign(work.settled, 1.0, coefficients[0])
            free = _settle_root(tree, work, lasso, ridge, free, 1.0 - doubt)
        _substitute(tree, work, lasso, ridge, coefficients, free)

        largest = 0.0
        for at in range(len(move)):
            largest = max(largest, abs(move[at]))
        length = LONGEST_MOVE / largest if cells.log_link and largest > LONGEST_MOVE else 1.0
        halvings = 0
        while largest > tolerance and halvings < 8:
            change = change_in_loss(cells, length, move, gradient)  # the gradient has served
            if change + _change_in_penalty(tree, work, lasso, ridge, coefficients, length) < 0:
                break
            length, halvings = length / 2, halvings + 1
        if halvings < 8:
            advance(cells, length, move)
            for node in range(len(coefficients)):
                for column in range(coefficients.shape[1]):
                    old, new = coefficients[node, column], work.proposal[node, column]
                    coefficients[node, column] = new if length == 1 else old + length * (new - old)
            if largest <= tolerance and doubt == 0:
                return steps
        # After a failed step, parents count less on their children's active sets staying as they are.
        doubt = min(max(doubt * 10, 1e-3), 1.0) if halvings == 8 else 0.0
    return NOT_CONVERGED


def _compiled(stamp: int) -> Callable[..., int]:
    """numba checks its cache against this file and a function's closure, so the stamp covers the others."""

    @entry_point
    def minimize(*arguments: Any) -> int:
        return _minimize(*arguments) + 0 * stamp

    return minimize


minimize = _compiled(zlib.crc32("".join(map(getsource, (kernels, cell_kernels, node_lasso))).encode()))
