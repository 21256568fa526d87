"""A line's triangles as Mack's formula and the bootstrap take them."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development import Developed
from rssm_model.development.reading import share_emerged
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import steps_of
from rssm_model.triangles.totals import line_total


@dataclass(frozen=True)
class ChainLadders:
    """N triangles: the whole line's, and then, if it has levels, each segment's."""

    segments: list[int]  # -1 for the line
    sign: float  # -1 for a line of recoveries, whose amounts are turned positive here
    triangles: Floats  # (N, O, A) uncapped
    tail: Floats  # (N,) the study's factor from the last age
    selected: Floats  # (N, O, A + 1) each origin's path on the selected factors, the ultimate last
    used: Flags  # (N, O, A - 1) the link ratios that the selected factors rest on
    share: Floats  # (N, O) of each whole origin's losses, on the exposure earned so far


def chain_ladders(experience: Experience, developed: Developed) -> ChainLadders:
    sign = -1.0 if experience.is_negative else 1.0
    triangles = sign * experience.uncapped[developed.basis]
    latest, position = latest_values(triangles), experience.position(developed.basis)[..., None]
    ultimate = latest * developed.cdf + sign * developed.assumed
    shares = np.concatenate([share_emerged(experience, developed), np.ones((*latest.shape, 1))], axis=-1)
    since = shares - np.take_along_axis(shares, position, axis=-1)
    selected = latest[..., None] + ultimate[..., None] * since * (np.arange(shares.shape[-1]) > position)

    known = steps_of(triangles)[2]
    used = known & ~experience.is_prior[:, None]
    if developed.used_links is not None:
        # A link from nothing has no ratio to average, though it counts in the sums of a weighted one.
        used &= developed.used_links | (triangles[..., :-1] == 0)
    tail, share = developed.ldf[:, -1], developed.share_so_far(experience)
    if not experience.levels and len(triangles) == 1:
        return ChainLadders([-1], sign, triangles, tail, selected, used, share)
    size, whole = np.abs(ultimate).sum(axis=1), divide(np.abs(ultimate), share)
    line_tail = divide(size.sum(), (size / tail).sum(), 1.0)
    # The line leaves a link out when that holds for most of its losses.
    in_line = np.tensordot(size, used, 1) >= np.tensordot(size, known, 1) / 2
    return ChainLadders(
        list(range(-1, len(triangles))),
        sign,
        np.concatenate([line_total(triangles)[None], triangles]),
        np.r_[line_tail, tail],
        np.concatenate([selected.sum(axis=0, keepdims=True), selected]),
        np.concatenate([(in_line & ~experience.is_prior[:, None])[None], used]),
        np.vstack([divide((whole * share).sum(axis=0), whole.sum(axis=0), share[0]), share]),
    )


def links(triangles: Floats, used: Flags | bool = True) -> tuple[Floats, Floats, Flags]:
    """(..., O, A − 1) each link's start and end, 0 unless it is known and `used`, and where it is."""
    start, end, known = steps_of(triangles)
    return start * used, end * used, known & used
