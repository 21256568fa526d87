"""Coefficients read as changes: where in the book, when, and by how much."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.state_space.design import Axis, Block
from rssm_model.state_space.sample import Family

# The period of a term's first column. A walk has none for the first period.
_FIRST_PERIOD = {"walk": 1, "trend": 1, "spike": 0}
_GRADUAL = ("walk", "trend", "drift", "index")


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
