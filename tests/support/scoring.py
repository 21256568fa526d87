"""The default reserve and the classical methods, each scored against what was later paid."""

import numpy as np
import pandas as pd

from rssm_model.arrays import divide
from rssm_model.classical.basic import cape_cod, chain_ladder
from rssm_model.development import develop
from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.method import MethodInput
from rssm_model.selection.project import project
from schemas.line import LineSettings

TARGET = 0.0467  # the default's mean error on the scoring set of Schedule P
DEFAULT, TEXTBOOK = "default", "paid chain ladder"


def selections(experience, variants):
    """The selected result under each variant's settings. Variants that share a fit make it once."""
    fitted = {}
    for name, tables in variants.items():
        # glum's check of the fit changes no figure, and would take most of the time.
        settings = LineSettings.model_validate(tables | {"rssm": tables.get("rssm", {}) | {"confirm": False}})
        key = (settings.development, settings.change, settings.rssm)
        if key not in fitted:
            fitted[key] = run_steps(experience, settings, through="fit") | {"methods": NO_METHODS}
        yield name, run_steps(experience, settings, done=fitted[key], weigh_links=False)["reserves"]


def answers(experience, variants=None, classical=True):
    """Each contender's name, ultimates (S, O) and projection of paid (S, O, A)."""
    for name, selection in selections(experience, {DEFAULT: {}} | (variants or {})):
        yield name, selection.ultimate, selection.projection["paid"]
    contenders = {"": LineSettings(development={"pattern": "segment"}, change={"enabled": False})}
    if len(experience.segments) > 1:
        contenders[", default factors"] = LineSettings()
    for suffix, settings in contenders.items() if classical else ():
        developed = develop(experience, settings)
        for basis in developed:
            for label, method in (("chain ladder", chain_ladder), ("Cape Cod", cape_cod)):
                estimate = method(MethodInput(experience, developed[basis].textbook, None, settings))
                yield f"{basis} {label}{suffix}", estimate.ultimate, project(experience, developed, estimate)


def misses(experience, actual, variants=None, classical=True):
    """|predicted / actual - 1| for each segment and contender. `actual` (S, O) is NaN where not scored."""
    total = np.nansum(actual, axis=1)
    return pd.DataFrame(
        {
            name: np.abs(divide((projection[..., -1] * ~np.isnan(actual)).sum(axis=1), total, np.nan) - 1)
            for name, _, projection in answers(experience, variants, classical)
        }
    )


def errors(experience, paid, variants=None):
    size = len(experience.origins)
    return misses(experience, paid[:, :size, size - 1], variants).mean()
