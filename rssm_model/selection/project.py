"""Future cumulative amounts that agree with an ultimate."""

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.development.developed import Developed
from rssm_model.development.reading import share_emerged
from rssm_model.method import Estimate
from rssm_model.selection.case_tail import case_tails
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import carried_forward, latest_values
from schemas.base import Basis


def project(experience: Experience, developed: dict[Basis, Developed], estimate: Estimate) -> Floats:
    """(S, O, A) a method's cumulative paid: known cells as booked, later ones on the way to its ultimate.

    A reported ultimate includes the case reserves left at the oldest age, which are paid in the tail.
    On a line with no paid losses, the projection is of reported.
    """
    basis: Basis = "paid" if "paid" in developed else "reported"
    if estimate.basis == basis and estimate.projection is not None:
        return estimate.projection
    developed = {each: pattern.for_method(estimate.method) for each, pattern in developed.items()}
    pattern = share_emerged(experience, developed[basis])
    if estimate.basis != basis:
        pattern = pattern / case_tails(experience, developed)[basis][..., None]
    steady = estimate.basis != basis or experience.is_adjusted
    return run_off(experience, basis, estimate.ultimate, pattern, steady)


def run_off(experience: Experience, basis: Basis, ultimate: Floats, pattern: Floats, steady: bool) -> Floats:
    """(S, O, A) spread `ultimate - latest` over the later ages in proportion to `pattern` (S, O, A).

    `steady` keeps each path between the latest amount and the ultimate. Where the pattern has nothing
    left to emerge, the difference falls in the next period. An unknown past cell repeats the one before.
    """
    triangles = experience.booked[basis]
    position, latest = experience.position(basis)[..., None], latest_values(triangles)[..., None]
    so_far = np.take_along_axis(pattern, position, axis=-1)
    left = 1 - so_far
    finished = np.abs(left) < 1e-9
    share = np.where(finished, 1.0, (pattern - so_far) / np.where(finished, 1.0, left))
    ages = np.arange(triangles.shape[-1])
    if steady:
        share = np.clip(share, 0, 1)
    return np.where(
        ages > position, latest + share * (ultimate[..., None] - latest), carried_forward(triangles)
    )
