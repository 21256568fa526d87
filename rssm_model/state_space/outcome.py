"""What a search tried, the changes that it found, and glum's second opinion on them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from rssm_model.arrays import Floats
from rssm_model.notes import Note
from rssm_model.state_space.design import Axis, Block, Terms, linear_predictor
from rssm_model.state_space.glum_engine import fit_glum
from rssm_model.state_space.sample import Family, Sample
from rssm_model.state_space.search import Plan, Search

AGREEMENT = 1e-3
# glum keeps a square matrix as wide as its design, so a wider model goes to it in parts.
_WIDEST = 2000
# The period of a term's first column. A walk has none for the first period.
_FIRST_PERIOD = {"walk": 1, "trend": 1, "spike": 0}
_GRADUAL = ("walk", "trend", "drift", "index")


def cv_table(found: Search, terms: Terms, weights: Floats | None = None) -> pd.DataFrame:
    """A row for each point tried, with any `weights` in an average. With indexes, `lags` gives their lags."""
    trials, names = found.trials, [index.name for index in terms.indexes]
    table: dict[str, list] = {
        "momentum": [float(trial.candidate.momentum) for trial in trials],
        "walk_penalty": [float(trial.candidate.walk_penalty) for trial in trials],
        "penalty": [trial.penalty for trial in trials],
        "deviance": [trial.deviance for trial in trials],
        "selected": [trial is found.best for trial in trials],
    }
    if weights is not None:
        table["weight"] = list(weights)
    if names:
        pairs = (zip(names, trial.candidate.lags, strict=True) for trial in trials)
        table["lags"] = ["; ".join(f"{name}: {lag}" for name, lag in own) for own in pairs]
    return pd.DataFrame(table)


def search_notes(
    found: Search, blocks: Sequence[Block], sample: Sample, plan: Plan, *, confirm: bool
) -> Iterator[Note]:
    if not found.converged:
        message = "The selected fit did not converge, so its values are approximate. Try a larger `penalty`."
        yield Note("rssm_not_converged", message)
    if stalled := sum(not trial.converged for trial in found.trials):
        message = (
            f"At {stalled:,} of the {len(found.trials):,} points tried, a fold's fit did not converge, so "
            "the cross-validated deviance there is approximate."
        )
        yield Note("rssm_search_not_converged", message, "info" if found.best.converged else "warning")
    if found.best_at_end and found.validated:
        message = (
            "The cross-validated deviance was still falling at the smallest penalty tried, so the fit "
            "follows the chain ladder's loss ratios with next to no smoothing."
        )
        yield Note("rssm_path_end", message, "info")
    if len(found.trials) == 1 and not found.validated and plan.penalty and len(plan.momentum) > 1:
        message = f"There is too little data to cross-validate, so the momentum is {plan.momentum[0]:g}."
        yield Note("rssm_too_small", message)
    if confirm and found.by_tree:
        gap = glum_disagreement(blocks, found.coefficients, sample, found.best.penalty, plan.l1_ratio)
        yield confirmation(gap)


def confirmation(gap: float) -> Note:
    if gap <= AGREEMENT:
        message = (
            f"glum, started from the selected fit, confirms it: no fitted value moves by {AGREEMENT:.1%}."
        )
        return Note("rssm_confirmed", message, "info")
    message = (
        f"glum does not confirm the selected fit: it moves a fitted value by {gap:.2%}. "
        'Set `engine = "glum"` and compare the results.'
    )
    return Note("rssm_not_confirmed", message)


def glum_disagreement(
    blocks: Sequence[Block], coefficients: Sequence[Floats], sample: Sample, penalty: float, l1_ratio: float
) -> float:
    """The largest relative change in a fitted value when glum carries on from these coefficients.

    Every column is shown to glum, whether its coefficient is zero or not. The problem is convex and
    its penalty is a sum over columns, so a fit that no part can improve is the optimum of the whole.
    """
    eta = linear_predictor(blocks, coefficients)[sample.rows] + sample.offset
    mean, worst = sample.family.mean(eta), 0.0
    # Values near zero are compared with the typical one instead of with themselves.
    least = 1e-3 * np.average(np.abs(mean), weights=sample.weight) or 1.0
    for part in _parts(blocks):
        touched = np.flatnonzero(
            np.any([blocks[number].holds(sample.rows, nodes) for number, nodes in part], axis=0)
        )
        if not len(touched):
            continue
        matrices = [blocks[number].matrix(sample.rows[touched], nodes).tocsc() for number, nodes in part]
        matrix = sparse.hstack(matrices, format="csc")
        start = np.concatenate([coefficients[number][nodes].ravel() for number, nodes in part])
        relative = np.repeat([blocks[number].penalty for number, _ in part], [m.shape[1] for m in matrices])
        rest = eta[touched] - matrix @ start
        own_penalty = penalty * sample.weight.sum() / sample.weight[touched].sum()
        found, _ = fit_glum(
            matrix, sample.response[touched], sample.weight[touched], rest, sample.family,
            penalty=own_penalty, l1_ratio=l1_ratio, relative=relative, start=start,
            tolerance=np.clip(1e-4 * own_penalty, 1e-9, 1e-6), most_steps=10, most_sweeps=200,
        )  # fmt: skip
        moved = np.abs(sample.family.mean(rest + matrix @ found) - mean[touched])
        worst = max(worst, float((moved / np.maximum(np.abs(mean[touched]), least)).max()))
    return worst


def _parts(blocks: Sequence[Block]) -> Iterator[list[tuple[int, range]]]:
    """Runs of nodes from each block, `_WIDEST` columns at a time."""
    part: list[tuple[int, range]] = []
    room = _WIDEST
    for number, block in enumerate(blocks):
        nodes, width = block.shape
        first = 0
        while first < nodes:
            if part and room < width:
                yield part
                part, room = [], _WIDEST
            taken = range(first, min(nodes, first + max(room // width, 1)))
            part.append((number, taken))
            first, room = taken.stop, room - len(taken) * width
    yield part


def change_table(
    fits: Sequence[tuple[Sequence[Block], Sequence[Floats]]], time: Axis, family: Family
) -> pd.DataFrame:
    """A row for each non-zero coefficient, with the numbers of its `block` and its `column`.

    `fits` are the blocks and coefficients of one model, or of several that are added together.
    `effect` is the change in the mean that the term has brought about between the first and the last
    observed period, or all of it for a term that does not build up: 0.05 is 5% under the log link.
    `position` is the period in which a change began, or -1.
    """
    parts = []
    for number, block in enumerate(fits[0][0]):
        values = np.sum([coefficients[number] for _, coefficients in fits], axis=0)
        node, column = np.nonzero(values)
        linear = np.sum([own[number] * _reach(blocks[number], time) for blocks, own in fits], axis=0)[
            node, column
        ]
        dated = block.term in _FIRST_PERIOD
        part = {
            "block": np.full(len(node), number),
            "column": column,
            "depth": np.full(len(node), block.grouping.depth),
            "level": np.full(len(node), block.grouping.name, dtype=object),
            "node": np.array([" / ".join(block.grouping.paths[at]) for at in node], dtype=object),
            "term": np.full(len(node), block.term, dtype=object),
            "variable": np.full(len(node), block.variable, dtype=object),
            "position": column + _FIRST_PERIOD[block.term] if dated else np.full(len(node), -1),
            "coefficient": values[node, column],
            "effect": family.mean(linear) - 1 if family.log_link else linear,
        }
        parts.append(part)
    table = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return table.astype(dict.fromkeys(("level", "node", "term", "variable"), "str"))


def _reach(block: Block, time: Axis) -> Floats:
    """(K,) how far each column moves; for an index that differs by entity, on average."""
    if block.term not in _GRADUAL:
        return np.ones(block.shape[1])
    series = block.table.reshape(-1, time.total, block.shape[1])
    return (series[:, time.observed - 1] - series[:, 0]).mean(axis=0)
