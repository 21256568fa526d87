"""From cumulative triangles to increments, and from expected increments back to an estimate."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.method import MethodInput
from rssm_model.triangles.experience import carried_forward, latest_position


def increments_of(cumulative: Floats) -> Floats:
    """An unknown amount makes its own increment and the next one unknown."""
    return np.diff(cumulative, axis=-1, prepend=0.0)


def future_cells(cumulative: Floats) -> Flags:
    """The cells after each origin's latest known one."""
    return np.arange(cumulative.shape[-1]) > latest_position(cumulative)[..., None]


def pattern_increments(given: MethodInput) -> Floats:
    """(S, O, A) the chain ladder's increments on the selected pattern, for whatever a model cannot fit."""
    triangles = given.experience.losses[given.developed.basis]
    return expected_increments(triangles, given.developed.latest, given.developed.ldf[:, :-1])


def expected_increments(cumulative: Floats, latest: Floats, factors: Floats) -> Floats:
    """(N, O, A) increments on the path through each latest amount, from (N, A − 1) factors."""
    growth = np.cumprod(np.hstack([np.ones((len(factors), 1)), factors]), axis=1)
    first = latest / np.take_along_axis(growth, latest_position(cumulative), axis=1)
    return first[..., None] * increments_of(growth)[:, None, :]


def complete(given: MethodInput, expected: Floats) -> tuple[Floats, Floats]:
    """The (S, O) ultimates and (S, O, A) cumulative amounts that follow from expected increments.

    As in the chain ladder, the selected tail goes on top and an unfinished year is cut to its share.
    """
    developed, share = given.developed, given.developed.share_so_far(given.experience)
    triangles = given.experience.losses[developed.basis]
    future = future_cells(triangles)
    whole = developed.latest[..., None] + np.cumsum(np.where(future, expected, 0.0), axis=-1)
    past = carried_forward(triangles)
    return whole[..., -1] * developed.ldf[:, -1:] * share, np.where(future, whole * share[..., None], past)


def stacked_by_segment(tables: dict[int, pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(tables.values(), ignore_index=True)
    joined.insert(0, "segment_index", np.repeat(list(tables), [len(table) for table in tables.values()]))
    return joined
