"""A model's terms, as blocks of columns that are repeated for each node of a segmentation."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.state_space import columns

Path = tuple[str, ...]


@dataclass(frozen=True)
class Grouping:
    """A division of the rows into nodes: the whole book, a level of a hierarchy, or a crossed factor."""

    name: str
    depth: int
    paths: tuple[Path, ...]  # sorted
    node: Ints  # (n,) -1 for a row whose node the fit never saw

    @classmethod
    def whole(cls, rows: int) -> "Grouping":
        return cls("", 0, ((),), np.zeros(rows, dtype=np.int64))


@dataclass(frozen=True)
class Axis:
    """Where each row lies along time, or along another ordered variable."""

    name: str
    position: Ints  # (n,) from 0
    observed: int  # positions that the fit spans; any beyond are forecast

    @cached_property
    def total(self) -> int:
        return max(self.observed, int(self.position.max(initial=0)) + 1)


@dataclass(frozen=True)
class Index:
    """An external series for each entity, starting `max(lags)` periods before the first."""

    name: str
    values: Floats  # (E, max(lags) + total)
    entity: Ints  # (n,)
    lags: tuple[int, ...]


@dataclass(frozen=True)
class Terms:
    """What is known of each of n rows, and which terms the model builds from it."""

    time: Axis
    hierarchy: tuple[Grouping, ...] = ()  # outermost first
    crossed: tuple[Grouping, ...] = ()
    intercept: bool = True
    shared_changes: bool = True  # false: only segments change over time, not the book
    level_penalty: float = 1.0  # of levels, seasons and indexes, relative to the terms that drift or walk
    drift: bool = False
    trend_walk: bool = False
    seasons: int = 1
    first_season: int = 0
    level_reversion: float = 0.0
    extra_dispersion: float | None = None  # its penalty, relative to the others
    indexes: tuple[Index, ...] = ()
    numeric: dict[str, Floats] = field(default_factory=dict)  # standardized
    walking: tuple[str, ...] = ()  # those of `numeric` whose coefficient walks
    surfaces: tuple[tuple[Axis, Axis], ...] = ()


@dataclass(frozen=True)
class Candidate:
    """One point of the grid that cross-validation searches, the penalty apart."""

    momentum: float
    walk_penalty: float = 1.0
    lags: tuple[int, ...] = ()  # one for each index


@dataclass(frozen=True)
class Block:
    """Row i has `table[row[i]] × scale[i]` in the columns of its own node, and zero in the others."""

    term: str
    grouping: Grouping
    table: Floats  # (R, K)
    row: Ints  # (n,)
    penalty: float = 1.0  # relative
    scale: Floats | None = None  # (n,)
    variable: str = ""
    by_period: bool = True  # `row` is the period and there is no `scale`

    @property
    def shape(self) -> tuple[int, int]:
        """Of its coefficients: nodes by columns."""
        return len(self.grouping.paths), self.table.shape[1]

    def contribution(self, coefficients: Floats) -> Floats:
        """(n,) its part of the linear predictor. A node that the fit never saw adds nothing."""
        node = self.grouping.node
        part = np.where(node >= 0, (coefficients @ self.table.T)[node, self.row], 0.0)
        return part if self.scale is None else part * self.scale

    def correlate(self, rows: Ints, values: Floats) -> Floats:
        """The transpose of the design matrix of some rows times their `values`, in the block's shape."""
        nodes, length = self.shape[0], len(self.table)
        scaled = values if self.scale is None else values * self.scale[rows]
        sums = np.bincount(self.grouping.node[rows] * length + self.row[rows], scaled, nodes * length)
        return sums.reshape(nodes, length) @ self.table

    def holds(self, rows: Ints, nodes: range) -> Flags:
        node = self.grouping.node[rows]
        return (node >= nodes.start) & (node < nodes.stop)

    def matrix(self, rows: Ints, nodes: range | None = None) -> sparse.csr_matrix:
        """The design matrix of some rows, for all nodes or a run of them."""
        nodes = range(self.shape[0]) if nodes is None else nodes
        width, node = self.shape[1], self.grouping.node[rows]
        inside = self.holds(rows, nodes)
        values = self.table[self.row[rows[inside]]]
        if self.scale is not None:
            values = values * self.scale[rows[inside], None]
        places = (node[inside, None] - nodes.start) * width + np.arange(width)
        starts = np.concatenate([[0], np.cumsum(inside * width)])
        return sparse.csr_matrix((values.ravel(), places.ravel(), starts), (len(rows), len(nodes) * width))


def build_blocks(terms: Terms, candidate: Candidate) -> list[Block]:
    """intercept + each level + walk + each level × walk, and whatever else `terms` asks for."""
    time = terms.time
    observed, total, period = time.observed, time.total, time.position
    book = Grouping.whole(len(period))
    segments = (*terms.hierarchy, *terms.crossed)
    constant = np.ones((total, 1))
    walk = columns.walk(observed, total, candidate.momentum, terms.level_reversion)

    changes = [("walk", walk, candidate.walk_penalty)]
    if terms.trend_walk:
        changes.append(("trend", columns.walk(observed, total, momentum=1.0), candidate.walk_penalty))
    if terms.drift and observed > 1:
        changes.append(("drift", columns.drift(observed, total), 1.0))
    if terms.seasons > 1:
        changes.append(
            ("season", columns.seasons(total, terms.seasons, terms.first_season), terms.level_penalty)
        )

    blocks = [Block("intercept", book, constant, period, penalty=0.0)] if terms.intercept else []
    # With neither an intercept nor segments, the book itself is weighed against the offset.
    levelled = segments if segments or terms.intercept else (book,)
    blocks += [Block("level", grouping, constant, period, terms.level_penalty) for grouping in levelled]
    for grouping in (book, *segments) if terms.shared_changes or not segments else segments:
        blocks += [Block(term, grouping, table, period, penalty) for term, table, penalty in changes]
    if terms.extra_dispersion is not None:
        blocks.append(Block("spike", book, columns.spikes(observed, total), period, terms.extra_dispersion))

    for index, lag in zip(terms.indexes, candidate.lags, strict=True):
        series = columns.index(index.values, observed, lag, max(index.lags))
        shared = bool((series == series[0]).all())
        table, row = (series[:1], period) if shared else (series, index.entity * total + period)
        blocks.append(
            Block("index", book, table.reshape(-1, 1), row, terms.level_penalty, None, index.name, shared)
        )
    for name, values in terms.numeric.items():
        blocks.append(Block("numeric", book, constant, period, 1.0, values, name, by_period=False))
        if name in terms.walking:
            blocks.append(Block("walk", book, walk, period, candidate.walk_penalty, values, name, False))
    blocks += _surface_blocks(terms, book, candidate.walk_penalty)
    return [block for block in blocks if block.table.shape[1]]


def _surface_blocks(terms: Terms, book: Grouping, penalty: float) -> list[Block]:
    """A plain walk along each axis (time has its own already), and their products."""
    axes = {axis.name: axis for pair in terms.surfaces for axis in pair if axis.name != terms.time.name}
    tables = [(name, columns.walk(axis.observed, axis.total), axis.position) for name, axis in axes.items()]
    for first, second in terms.surfaces:
        table = columns.surface((first.observed, first.total), (second.observed, second.total))
        tables.append(
            (f"{first.name} × {second.name}", table, first.position * second.total + second.position)
        )
    return [
        Block("surface", book, table, row, penalty, variable=name, by_period=False)
        for name, table, row in tables
    ]


def linear_predictor(blocks: Sequence[Block], coefficients: Sequence[Floats]) -> Floats:
    """(n,) without any offset."""
    return np.sum([block.contribution(own) for block, own in zip(blocks, coefficients, strict=True)], axis=0)
