"""For methods that need more data than a segment has: fit the line's total, and share out the result."""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.method import MethodInput
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import to_ultimate
from rssm_model.triangles.totals import in_total, line_total


def usual_factors(given: MethodInput) -> Floats:
    """(A − 1,) the middle segment's selected factors, for an age at which a method has none of its own."""
    return np.median(given.developed.ldf[:, :-1], axis=0)


def shared_out(given: MethodInput, to_come: Floats, expected: Floats | None = None) -> Floats:
    """(S, O) ultimates, from the (O,) amounts that the line has still to emerge by the oldest age.

    Each segment starts from its own chain ladder (or BF on `expected` losses, where given), and the
    line's difference from their sum is shared in proportion to their size. An origin whose amount is
    NaN keeps the chain ladder. The selected tail goes on top, and an unfinished origin is cut to its share.
    """
    experience, developed = given.experience, given.developed
    triangles, latest = experience.losses[developed.basis], developed.latest
    factors = np.hstack([developed.ldf[:, :-1], np.ones((len(latest), 1))])
    growth = np.take_along_axis(to_ultimate(factors), latest_position(triangles), axis=1)
    included = in_total(triangles) & ~np.isnan(to_come)
    own = latest * (growth - 1)
    if expected is not None:
        own = np.where(included, expected * (1 - 1 / growth), own)
    size = np.zeros(latest.shape)
    for key in (own, latest, experience.premium, experience.present):
        size = np.where(size.any(axis=0), size, np.abs(key) * included)
    filled = latest_values(line_total(triangles)) - latest_values(triangles).sum(axis=0)
    difference = np.nan_to_num(to_come + filled) - (own * included).sum(axis=0)
    return (latest + own + difference * divide(size, size.sum(axis=0))) * developed.cdf / growth
