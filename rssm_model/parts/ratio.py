"""A measure developed as a ratio to another: expense or recoveries to losses, or ceded to gross.

    ultimate = latest + ratio × (base ultimate − base latest × own share emerged / base share emerged)

A measure that is always the same share of its base keeps that share, whatever is selected for the base.
"""

from collections.abc import Mapping

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development import Developed
from rssm_model.method import Estimate
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis

METHOD = "ratio_to_loss"
DECAY = 0.75  # the weight of an origin a year away, in the expected ratio


def ratio_to_loss(
    experience: Experience,
    developed: Mapping[Basis, Developed],
    base: Experience,
    base_developed: Mapping[Basis, Developed],
    base_ultimate: Floats,
) -> tuple[Estimate, ...]:
    """An estimate on each basis of the measure. `base_ultimate` (S, O) is the selected one."""
    nearness = DECAY**experience.grid.years_apart
    estimates = []
    for basis, own in developed.items():
        shared = basis if basis in base.bases else base.bases[0]
        # The losses that the measure's amounts to date stand for.
        pattern = base_developed[shared]
        used = (latest_values(base.uncapped[shared]) * pattern.cdf + pattern.assumed) / own.cdf
        amounts, weights = latest_values(experience.uncapped[basis]) @ nearness, used @ nearness
        ratio = divide(amounts, weights, divide(amounts.sum(axis=0), weights.sum(axis=0)))
        unseen = latest_values(base.uncapped[shared] - base.booked[shared])
        ultimate = latest_values(experience.booked[basis]) + ratio * (base_ultimate + unseen - used)
        estimates.append(Estimate(METHOD, basis, np.where(experience.present, ultimate, 0.0)))
    return tuple(estimates)
