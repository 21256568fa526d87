"""What was paid before an extract's history begins.

An old origin then has only its later increments. Each increment that was seen is taken as its origin's
ultimate × its age's share, and the two are fitted in turn. On a whole triangle that is the chain ladder.
"""

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.triangles.factors import steps_of

_MOST_ROUNDS = 5000
# An origin of which less than this share was seen leans on the line's loss ratio for its size.
_LITTLE_SEEN = 0.02


def unseen_amounts(triangles: Floats, late: Flags, size: Floats) -> Floats:
    """(S, O) what to add to the sums of seen movements (S, O, A) of the `late` (O,) origins.

    Cells from before the history are NaN. `size` (S, O) is premium, or any guide to the origins' sizes.
    """
    sign = np.sign(np.nansum(triangles)) or 1.0
    start = np.where(late[:, None], np.nan, np.zeros((*triangles.shape[:2], 1)))
    before, after, seen = steps_of(np.concatenate([start, sign * triangles], axis=-1))
    increments = after - before
    shares = _shares_by_age(increments.sum(axis=0), seen.sum(axis=0) > 0)
    amount, share_seen = increments.sum(axis=-1), seen @ shares
    usual = size * divide(amount.sum(), (size * share_seen).sum())
    lacking = np.maximum(_LITTLE_SEEN - share_seen, 0)
    ultimate = np.maximum((amount + lacking * usual) / (share_seen + lacking), 0)
    first = np.argmax(~np.isnan(triangles), axis=-1)
    booked = np.take_along_axis(sign * triangles, first[..., None], axis=-1)[..., 0]
    return sign * np.where(
        late, np.nan_to_num(np.maximum(ultimate * shares.cumsum()[first] - booked, 0)), 0.0
    )


def _shares_by_age(increments: Floats, seen: Flags) -> Floats:
    """(A,) adding to 1, from the line's increments (O, A)."""
    by_origin, by_age = np.maximum(increments.sum(axis=1), 0), np.maximum(increments.sum(axis=0), 0)
    shares = np.full(len(by_age), 1 / len(by_age))
    for _ in range(_MOST_ROUNDS):
        fitted = divide(by_age, divide(by_origin, seen @ shares) @ seen)
        previous, shares = shares, divide(fitted, fitted.sum())
        if np.abs(shares - previous).max() < 1e-12:
            break
    return shares
