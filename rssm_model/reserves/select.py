"""The selected result: the bases weighted together, then the actuary's overrides."""

from collections.abc import Sequence

import numpy as np

from rssm_model.development.developed import Developed
from rssm_model.reserves.estimate import Estimate
from rssm_model.reserves.project import case_tail, emergence, run_off
from rssm_model.reserves.selection import Selection
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal


def select(
    experience: Experience,
    developed: dict[Basis, Developed],
    fits: dict[Basis, LineFit],
    estimates: Sequence[Estimate],
    settings: LineSettings,
    overrides: Sequence[Override] = (),
) -> Selection:
    if overrides or settings.reserves.method != "rssm_bf":
        raise Refusal("Only rssm_bf without overrides can be selected.")
    size, priced = len(experience.origins), experience.premium > 0
    tail = {"paid": case_tail(experience, developed)[:, None], "reported": np.ones((1, 1))}
    cdf = {basis: pattern.cdf * tail[basis] for basis, pattern in developed.items()}
    weight = {basis: 1 / cdf[basis] / sum(1 / each for each in cdf.values()) for basis in cdf}
    model_apriori = np.mean([fit.apriori * tail[basis] for basis, fit in fits.items()], axis=0)
    loading = {b: weight[b] * np.where(priced, 1, cdf[b]) * experience.present for b in cdf}
    share = np.sum([weight[basis] * (1 - 1 / cdf[basis]) for basis in cdf], axis=0) * priced
    ultimate = share * model_apriori[:, :size] * experience.premium
    ultimate += sum(loading[basis] * latest_values(experience.booked[basis]) for basis in cdf)
    projection = {
        basis: run_off(experience.booked[basis], ultimate, emergence(experience, pattern) / tail[basis], True)
        for basis, pattern in developed.items()
    }
    apriori = model_apriori[:, :size] * experience.present
    return Selection(
        "rssm_bf", ultimate, apriori, ultimate, model_apriori, loading, share, 0 * ultimate, projection
    )
