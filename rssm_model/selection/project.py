"""Future cumulative amounts that agree with an ultimate."""

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.development.developed import Developed
from rssm_model.development.links import first_step_share
from rssm_model.method import Estimate
from rssm_model.selection.case_tail import case_tails
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from schemas.base import Basis


def project(experience: Experience, developed: dict[Basis, Developed], estimate: Estimate) -> Floats:
    """(S, O, A) a method's cumulative paid: known cells as booked, later ones on the way to its ultimate.

    A reported ultimate includes the case reserves left at the oldest age, which are paid in the tail.
    On a line with no paid losses, the projection is of reported.
    """
    basis: Basis = "paid" if "paid" in developed else "reported"
    if estimate.basis == basis and estimate.projection is not None:
        return estimate.projection
    pattern = emergence(experience, developed[basis])
    if estimate.basis != basis:
        pattern = pattern / case_tails(experience, developed)[basis]
    steady = estimate.basis != basis or experience.capped is not None
    return run_off(experience.booked[basis], estimate.ultimate, pattern, steady)


def emergence(experience: Experience, developed: Developed) -> Floats:
    """(S, A) the share of ultimate at each age, of the exposure earned by that age."""
    return 1 / (developed.cdf_by_age * first_step_share(experience))


def run_off(triangles: Floats, ultimate: Floats, pattern: Floats, steady: bool) -> Floats:
    """(S, O, A) spread `ultimate - latest` over the later ages in proportion to `pattern` (S, A).

    `steady` keeps each path between the latest amount and the ultimate. Where the pattern has nothing
    left to emerge, the difference falls in the next period. An unknown past cell repeats the one before.
    """
    position, latest = latest_position(triangles)[..., None], latest_values(triangles)[..., None]
    pattern = np.broadcast_to(pattern[:, None, :], triangles.shape)
    so_far = np.take_along_axis(pattern, position, axis=-1)
    left = 1 - so_far
    finished = np.abs(left) < 1e-9
    share = np.where(finished, 1.0, (pattern - so_far) / np.where(finished, 1.0, left))
    ages = np.arange(triangles.shape[-1])
    if steady:
        share = np.clip(share, 0, 1)
    last_known = np.maximum.accumulate(np.where(np.isnan(triangles), 0, ages), axis=-1)
    past = np.nan_to_num(np.take_along_axis(triangles, last_known, axis=-1))
    return np.where(ages > position, latest + share * (ultimate[..., None] - latest), past)
