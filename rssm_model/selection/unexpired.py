"""How the cost of an underwriting origin's accidents to come compares with that of its accidents so far."""

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development.on_level import benefit_levels, trend_factor
from rssm_model.grid.exposure import months_elapsed, parallelogram
from rssm_model.triangles import Experience
from schemas.development import AdjustmentSettings


def cost_of_later_accidents(experience: Experience, settings: AdjustmentSettings, inflation: float) -> Floats:
    """(S, O) the mean cost of the unexpired exposure over that of the earned, on the policies written so far.

    `inflation` is the yearly rate that the reserve follows beyond `loss_trend`.
    """
    grid, months = experience.grid, np.arange(len(experience.even_shares))
    written = np.minimum(grid.elapsed, experience.calendar.step)[:, None]
    ends, term = np.arange(len(months) + 1.0), experience.policy_months
    exposure = np.diff(parallelogram(ends, written, term))  # (O, M)
    cost = trend_factor((1 + settings.loss_trend) * (1 + inflation) - 1, months / 12)
    cost = cost * benefit_levels(experience, settings, np.add.outer(experience.origins, months))
    elapsed = months_elapsed(grid, len(months))
    earned, later = (
        divide((exposure * part * cost).sum(axis=-1), (exposure * part).sum(axis=-1))
        for part in (elapsed, ~elapsed)
    )
    return np.where(later > 0, divide(later, earned, 1.0), 1.0)
