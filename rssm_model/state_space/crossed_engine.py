"""Lays a crossed design out as a web of nodes, and follows a penalty path on it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.state_space.crossed_factor import Factor
from rssm_model.state_space.crossed_newton import CONVERGED, NO_ROOM, Web, Workspace, minimize
from rssm_model.state_space.design import Block, Terms
from rssm_model.state_space.sample import Sample
from rssm_model.state_space.tree_engine import MOST_STEPS, CellEngine


class CrossedEngine(CellEngine):
    """For any blocks whose columns depend on the period alone. A row whose node is -1 is in no node."""

    def __init__(
        self, terms: Terms, blocks: Sequence[Block], sample: Sample, training: Flags, l1_ratio: float
    ) -> None:
        periods = terms.time.observed
        self._web, combination, self._places = _lay_out(blocks, sample.rows, periods)
        columns = len(self._web.node)
        relative = np.zeros(columns)
        for block, place in zip(blocks, self._places, strict=True):
            relative[place] = block.penalty
        cell = combination * periods + terms.time.position[sample.rows]
        super().__init__(sample, training, cell, len(self._web.nodes) * periods, relative, l1_ratio)
        self._coefficients = np.zeros((len(training), columns))
        if terms.intercept:
            self._coefficients[:, self._places[0].item()] = self._start_flat(sample, training)
        self._make_room(columns + 64, 64 * columns)

    def _make_room(self, rows: int, entries: int) -> None:
        self._factor, shared = Factor.with_room(rows, entries), Workspace.of(self._web, rows)
        self._work = [
            shared._replace(curvature=shared.curvature.copy(), travelled=shared.travelled.copy())
            for _ in self._cells
        ]

    def start_from(self, fit: int, state: Floats) -> None:
        super().start_from(fit, state)
        self._work[fit].travelled[0] = np.inf

    def _predictor(self, state: Floats) -> Floats:
        web = self._web
        by_node = np.zeros((len(web.first_column), web.shapes.shape[1]))  # the last row stands for no node
        used = np.flatnonzero(state)
        np.add.at(by_node, web.node[used], state[used, None] * web.shapes[web.shape[used]])
        return sum(by_node[nodes] for nodes in web.nodes.T).ravel()  # type: ignore[union-attr]

    def _minimize(self, fit: int, lasso: Floats, ridge: Floats, tolerance: float) -> bool:
        problem = self._cells[fit], lasso, ridge, self._coefficients[fit], tolerance, MOST_STEPS
        while (outcome := minimize(self._web, self._work[fit], self._factor, *problem)) == NO_ROOM:
            self._make_room(2 * len(self._factor.column), 3 * len(self._factor.values))
        return outcome == CONVERGED


def _lay_out(blocks: Sequence[Block], rows: Ints, periods: int) -> tuple[Web, Ints, list[Ints]]:
    """The web, the combination of each of `rows`, and each block's (nodes, columns) of the coefficients."""
    groupings = {id(block.grouping): block.grouping for block in blocks}.values()
    groupings = sorted(groupings, key=lambda grouping: -len(grouping.paths))  # type: ignore[assignment]
    combination = np.zeros(len(rows), dtype=np.int64)
    for grouping in groupings:
        combination = pd.factorize(combination * (len(grouping.paths) + 1) + grouping.node[rows] + 1)[0]
    example = np.empty(combination.max() + 1, dtype=np.int64)
    example[combination] = rows

    nodes, widths, shape, places = [], [], [], {}
    shapes: list[Floats] = []
    count = columns = 0
    for grouping in groupings:
        own = [at for at, block in enumerate(blocks) if block.grouping is grouping]
        size, width, first = len(grouping.paths), sum(blocks[at].shape[1] for at in own), len(shapes)
        for at in own:
            within = len(shapes) - first + np.arange(blocks[at].shape[1])
            places[at] = columns + width * np.arange(size)[:, None] + within
            shapes += list(blocks[at].table[:periods].T)
        node = grouping.node[example]
        nodes.append(np.where(node < 0, -1, count + node))
        widths += [width] * size
        shape.append(np.tile(first + np.arange(width), size))
        count, columns = count + size, columns + size * width
    table = np.column_stack(nodes)
    web = Web(
        table,
        *_links(table, count),
        np.cumsum([0, *widths]),
        np.repeat(np.arange(count), widths),
        np.concatenate(shape),
        np.array(shapes),
    )
    return web, combination, [places[at] for at in range(len(blocks))]


def _links(nodes: Ints, count: int) -> tuple[Ints, Ints, Ints, Ints]:
    """The `pairs`, `first_link`, `link_node` and `link_pair` of a `Web`."""
    left, right = (nodes[:, side] for side in np.triu_indices(nodes.shape[1]))
    meet = (left >= 0) & (right >= 0)
    pairs = np.full(left.shape, -1, dtype=np.int64)
    pairs[meet], keys = pd.factorize((left * count + right)[meet])
    one, other = np.divmod(keys, count)
    apart = np.flatnonzero(one != other)
    start, end = np.r_[one, other[apart]], np.r_[other, one[apart]]
    order = np.argsort(start, kind="stable")
    first = np.searchsorted(start[order], np.arange(count + 1))
    return pairs, first, end[order], np.r_[np.arange(len(keys)), apart][order]
