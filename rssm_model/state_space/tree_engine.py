"""Lays a hierarchical design out as a tree, and follows a penalty path on it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.state_space.cells import Cells
from rssm_model.state_space.design import Block, Path, Terms
from rssm_model.state_space.sample import Sample
from rssm_model.state_space.tree_newton import NOT_CONVERGED, Tree, Workspace, minimize

MOST_STEPS = 500
SEARCH_TOLERANCE, FINAL_TOLERANCE = 1e-3, 1e-7
# Another model's solution is no start if it moves a linear predictor by more than this.
_LONGEST_JUMP = 2.0


class CellEngine(ABC):
    """What our two solvers share: one fit for each row of `training`, on rows summed into cells.

    Each fit is warm-started from its last solution.
    """

    _coefficients: Floats  # of each fit
    _places: Sequence[Any]  # where each block's are among them

    def __init__(
        self, sample: Sample, training: Flags, cell: Ints, count: int, relative: Floats, l1_ratio: float
    ) -> None:
        self._cell, self._relative, self._l1_ratio = cell, relative, l1_ratio
        family, (actual, expected) = sample.family, sample.moments()
        self._unit = 1.0 if family.log_link else float(np.abs(sample.response - sample.offset).mean()) or 1.0
        self._cells = []
        for used in training:
            share = used / sample.weight[used].sum()
            a, b = (np.bincount(cell, moment * share, count) for moment in (actual, expected))
            self._cells.append(Cells(a, b, np.zeros(count), float(family.power), family.log_link))

    def _start_flat(self, sample: Sample, training: Flags) -> list[float]:
        """Move each fit's cells to its intercept alone, and return those."""
        starts = [sample.flat_intercept(used) for used in training]
        self._cells = [cells.moved(start) for cells, start in zip(self._cells, starts, strict=True)]
        return starts

    @abstractmethod
    def _predictor(self, state: Floats) -> Floats:
        """Each cell's linear predictor under some coefficients."""

    @abstractmethod
    def _minimize(self, fit: int, lasso: Floats, ridge: Floats, tolerance: float) -> bool: ...

    def state(self, fit: int) -> Floats:
        return self._coefficients[fit].copy()

    def start_from(self, fit: int, state: Floats) -> None:
        """Go on from the `state` of an engine whose blocks have the same shapes."""
        move = self._predictor(state) - self._cells[fit].eta
        if np.abs(move).max() <= _LONGEST_JUMP * self._unit:
            self._cells[fit], self._coefficients[fit] = self._cells[fit].moved(move), state

    def solve(self, fit: int, penalty: float, final: bool = False) -> bool:
        """Whether it converged."""
        lasso, ridge = (penalty * share * self._relative for share in (self._l1_ratio, 1 - self._l1_ratio))
        return self._minimize(
            fit, lasso, ridge, self._unit * (FINAL_TOLERANCE if final else SEARCH_TOLERANCE)
        )

    def predict(self, fit: int, which: Ints) -> Floats:
        """The linear predictor, without offset, of some of the sample's rows."""
        return self._cells[fit].eta[self._cell[which]]

    def coefficients(self, fit: int) -> list[Floats]:
        return [self._coefficients[fit][place].copy() for place in self._places]


class TreeEngine(CellEngine):
    def __init__(
        self, terms: Terms, blocks: Sequence[Block], sample: Sample, training: Flags, l1_ratio: float
    ) -> None:
        periods = terms.time.observed
        self._tree, relative, self._places = _lay_out(terms, blocks)
        self._work, self._depths = Workspace.of(self._tree), _depths(_levels(terms))
        leaf = terms.hierarchy[-1].node[sample.rows] if terms.hierarchy else 0
        count = (len(self._tree.parent) - len(self._tree.children) + 1) * periods
        super().__init__(
            sample, training, leaf * periods + terms.time.position[sample.rows], count, relative, l1_ratio
        )
        self._coefficients = np.zeros((len(training), len(self._tree.parent), self._tree.basis.shape[1]))
        if terms.intercept:
            self._coefficients[:, 0, 0] = self._start_flat(sample, training)

    def _predictor(self, state: Floats) -> Floats:
        eta = np.zeros((1, self._tree.basis.shape[2]))
        for basis, (nodes, parents) in zip(self._tree.basis, self._depths, strict=True):
            eta = eta[parents] + state[nodes] @ basis
        return eta.ravel()

    def _minimize(self, fit: int, lasso: Floats, ridge: Floats, tolerance: float) -> bool:
        cells, coefficients = self._cells[fit], self._coefficients[fit]
        steps = minimize(self._tree, self._work, cells, lasso, ridge, coefficients, tolerance, MOST_STEPS)
        return steps != NOT_CONVERGED


def _lay_out(terms: Terms, blocks: Sequence[Block]) -> tuple[Tree, Floats, list[tuple[slice, slice]]]:
    """The tree, each column's relative penalty (D, K), and each block's place among the coefficients."""
    levels = _levels(terms)
    firsts, parent, depth, children = _family_tree(levels)
    width, places = np.zeros(len(levels), dtype=np.int64), []
    for block in blocks:
        at = block.grouping.depth
        places.append((slice(firsts[at], firsts[at + 1]), slice(width[at], width[at] + block.shape[1])))
        width[at] += block.shape[1]
    basis = np.zeros((len(levels), width.max(), terms.time.observed))
    relative = np.zeros(basis.shape[:2])
    for block, (_, own) in zip(blocks, places, strict=True):
        basis[block.grouping.depth, own] = block.table[: terms.time.observed].T
        relative[block.grouping.depth, own] = block.penalty
    return Tree(parent, depth, children, width, basis), relative, places


def _levels(terms: Terms) -> tuple[tuple[Path, ...], ...]:
    return (((),), *(grouping.paths for grouping in terms.hierarchy))


@lru_cache(maxsize=8)
def _depths(levels: tuple[tuple[Path, ...], ...]) -> list[tuple[slice, Ints]]:
    """The nodes at each depth, and the places of their parents in the depth above."""
    firsts, parent, _, _ = _family_tree(levels)
    spans = [slice(*ends) for ends in pairwise(firsts)]
    return [(nodes, parent[nodes] - above) for nodes, above in zip(spans, [-1, *firsts], strict=False)]


@lru_cache(maxsize=8)
def _family_tree(levels: tuple[tuple[Path, ...], ...]) -> tuple[Ints, Ints, Ints, Ints]:
    """Where each depth's nodes begin, and the `parent`, `depth` and `children` of a `Tree`."""
    firsts = np.cumsum([0, *map(len, levels)])
    parents = [-1]
    for first, (above, below) in zip(firsts, pairwise(levels), strict=False):
        number = {path: first + place for place, path in enumerate(above)}
        parents += [number[path[:-1]] for path in below]
    parent = np.array(parents, dtype=np.int64)
    depth = np.repeat(np.arange(len(levels), dtype=np.int64), np.diff(firsts))
    return firsts, parent, depth, np.searchsorted(parent, np.arange(firsts[-2] + 1)).astype(np.int64)
