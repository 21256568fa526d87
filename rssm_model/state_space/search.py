"""Cross-validation over the grid, down a path of penalties for each of its points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.folds import assign_folds
from rssm_model.state_space.crossed_engine import CrossedEngine
from rssm_model.state_space.design import Block, Candidate, Terms, build_blocks
from rssm_model.state_space.glum_engine import GlumEngine
from rssm_model.state_space.sample import Sample
from rssm_model.state_space.tree_engine import CellEngine, TreeEngine
from schemas.rssm import RssmSettings

FEWEST_ROWS = 5
STEPS_PER_DECADE = 16
LONGEST_PATH = 7 * STEPS_PER_DECADE
# A path has turned once it is this many steps past its best and this much worse...
PATIENCE, CLEAR_RISE = 5, 0.01
# ...or this many steps past it, however flat.
LONG_PATIENCE = 2 * STEPS_PER_DECADE


@dataclass(frozen=True)
class Plan:
    """What to search, and how."""

    momentum: tuple[float, ...]
    walk_penalty: tuple[float, ...]
    penalty: float | None
    l1_ratio: float
    folds: int
    repeats: int
    seed: int
    engine: str

    @classmethod
    def of(cls, settings: RssmSettings) -> "Plan":
        return cls(**{name: getattr(settings, name) for name in cls.__dataclass_fields__})


@dataclass(frozen=True)
class Trial:
    candidate: Candidate
    penalty: float
    deviance: float  # NaN when there was too little data to cross-validate
    converged: bool = True


@dataclass(frozen=True)
class Search:
    trials: tuple[Trial, ...]
    best: Trial
    coefficients: tuple[Floats, ...]  # of the best on all rows, one array for each block
    converged: bool
    by_tree: bool  # by a solver of ours, for trees or for crossed designs, and not by glum

    @property
    def validated(self) -> bool:
        return not np.isnan(self.best.deviance)

    @property
    def best_at_end(self) -> bool:
        """The deviance was still falling at the end of the longest path."""
        path = [trial for trial in self.trials if trial.candidate == self.best.candidate]
        return len(path) > 1 and path[-1] is self.best


def search(terms: Terms, sample: Sample, plan: Plan, entity: Ints | None = None) -> Search:
    """Choose a candidate and a penalty, and fit them. Rows of one `entity` (m,) share a fold."""
    grid = candidates(terms, plan)
    held_out = held_out_rows(terms, sample, plan, entity)
    if held_out is None:
        penalty = plan.penalty or largest_penalty(terms, build_blocks(terms, grid[0]), sample, plan.l1_ratio)
        trials = [Trial(grid[0], penalty, np.nan)]
    else:
        trials = [trial for point in grid for trial in _walk_path(terms, point, sample, plan, held_out)]
    return final_fit(terms, sample, plan, trials, min(trials, key=lambda trial: trial.deviance))


def candidates(terms: Terms, plan: Plan) -> list[Candidate]:
    """Every point of the grid, the penalty apart."""
    momenta = plan.momentum if terms.time.observed > 1 else plan.momentum[:1]
    lags = list(product(*(index.lags for index in terms.indexes)))
    return [Candidate(*point) for point in product(momenta, plan.walk_penalty, lags)]


def final_fit(terms: Terms, sample: Sample, plan: Plan, trials: Sequence[Trial], best: Trial) -> Search:
    """The search's result, with its `best` trial fitted to all rows and to full precision."""
    blocks = build_blocks(terms, best.candidate)
    engine = make_engine(terms, blocks, sample, plan, np.ones((1, len(sample.rows)), dtype=bool))
    for penalty in approach(largest_penalty(terms, blocks, sample, plan.l1_ratio), best.penalty):
        engine.solve(0, penalty)
    converged = engine.solve(0, best.penalty, final=True)
    return Search(
        tuple(trials), best, tuple(engine.coefficients(0)), converged, isinstance(engine, CellEngine)
    )


def held_out_rows(terms: Terms, sample: Sample, plan: Plan, entity: Ints | None = None) -> Flags | None:
    """(repeats, folds, m) the rows that each fold leaves out; None if there are too few to try."""
    rows = len(sample.rows)
    unit = np.arange(rows) if entity is None else np.unique(entity, return_inverse=True)[1]
    units = int(unit.max()) + 1
    if rows < FEWEST_ROWS or units < 2:
        return None
    draws = [assign_folds(units, plan.folds, plan.seed + repeat)[unit] for repeat in range(plan.repeats)]
    held_out = np.array(draws)[:, None] == np.arange(min(plan.folds, units))[:, None]
    # A fold that holds every loss would leave an intercept of minus infinity.
    if (
        terms.intercept
        and sample.family.log_link
        and not (~held_out & (sample.response > 0)).any(axis=-1).all()
    ):
        return None
    return held_out


def largest_penalty(terms: Terms, blocks: Sequence[Block], sample: Sample, l1_ratio: float) -> float:
    """The smallest penalty that keeps every term at zero. A ridge has none, so it starts 1,000 times up."""
    slopes = sample.slopes(sample.flat_intercept() if terms.intercept else 0.0)
    pulls = [
        np.abs(block.correlate(sample.rows, slopes)).max() / block.penalty
        for block in blocks
        if block.penalty
    ]
    # The margin keeps rounding from letting a term in.
    return float(max([*pulls, 1e-12]) / max(l1_ratio, 1e-3) * (1 + 1e-6))


def _walk_path(
    terms: Terms, candidate: Candidate, sample: Sample, plan: Plan, held_out: Flags
) -> list[Trial]:
    """All folds go down the path in step, so that it can stop once their deviance has turned."""
    blocks = build_blocks(terms, candidate)
    repeats, folds, rows = held_out.shape
    tests = [np.flatnonzero(test) for test in held_out.reshape(-1, rows)]
    engine = make_engine(terms, blocks, sample, plan, ~held_out.reshape(-1, rows))
    top, eta = largest_penalty(terms, blocks, sample, plan.l1_ratio), np.empty((repeats, rows))

    def trial(penalty: float) -> Trial:
        converged = True
        for fit, test in enumerate(tests):
            converged &= engine.solve(fit, penalty)
            eta[fit // folds, test] = engine.predict(fit, test)
        return Trial(candidate, penalty, sample.deviance(eta), converged)

    if plan.penalty is not None:
        for penalty, fit in product(approach(top, plan.penalty), range(len(tests))):
            engine.solve(fit, penalty)
        return [trial(plan.penalty)]
    path, best = [trial(top)], 0
    for step in range(1, LONGEST_PATH + 1):
        path.append(trial(top * 10 ** (-step / STEPS_PER_DECADE)))
        if path[step].deviance < path[best].deviance:
            best = step
        risen = path[step].deviance > path[best].deviance * (1 + CLEAR_RISE)
        if step - best >= (PATIENCE if risen else LONG_PATIENCE):
            break
    return path


def approach(top: float, penalty: float, stride: float = 2) -> Iterator[float]:
    """Long strides from the top of the path to just above `penalty`, for warm starts."""
    while (top := top / stride) > penalty:
        yield top


def make_engine(
    terms: Terms, blocks: Sequence[Block], sample: Sample, plan: Plan, training: Flags
) -> CellEngine | GlumEngine:
    if plan.engine == "glum" or not all(block.by_period for block in blocks):
        return GlumEngine(terms, blocks, sample, training, plan.l1_ratio)
    return (CrossedEngine if terms.crossed else TreeEngine)(terms, blocks, sample, training, plan.l1_ratio)
