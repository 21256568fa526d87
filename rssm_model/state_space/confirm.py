"""glum's second opinion on a fit that the tree solver made."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from rssm_model.arrays import Floats
from rssm_model.state_space.design import Block, linear_predictor
from rssm_model.state_space.glum_engine import fit_glum
from rssm_model.state_space.sample import Sample

AGREEMENT = 1e-3
# glum keeps a square matrix as wide as its design, so a wider model goes to it in parts.
_WIDEST = 2000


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
