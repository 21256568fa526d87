"""The range of a line that is the sum of parts.

It is learned from the errors of the gross line, with every part valued again at each earlier date. So what
one part loses to another, as when a claim turns large, is no error.
"""

from dataclasses import replace

import pandas as pd

from rssm_model.development import Developed, develop
from rssm_model.parts.parts import WHOLE
from rssm_model.triangles import Experience
from rssm_model.uncertainty import Ranges, estimate_ranges
from rssm_model.uncertainty.hindcast import Rerun, reruns
from rssm_model.valuation.gross import summed_selection
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.parts import value_parts
from schemas.base import Basis
from schemas.liability import CatastropheSettings


def line_ranges(result: LineResult) -> Ranges:
    """Mack's and the bootstrap's ranges, and the risk of a change, are those of the gross triangles."""
    return estimate_ranges(*uncut(result), result.fits, result.selection, result.settings, reruns_of(result))


def uncut(result: LineResult) -> tuple[Experience, dict[Basis, Developed]]:
    """The gross triangles and their patterns, with no claim capped or set apart."""
    if not result.experience.capped:
        return result.experience, result.developed
    booked = result.source.experience
    gross = replace(booked, capped=None, finer=booked.finer and replace(booked.finer, capped=None))
    return gross, develop(gross, result.settings)


def reruns_of(result: LineResult) -> list[Rerun]:
    """The study at earlier dates, with its measures together and without what was typed since."""
    found = reruns((result.attritional or result).experience, result.settings)
    if all(part.kind in ("attritional", "override") for part in result.parts):
        return found
    settings = result.settings.model_copy(update={"catastrophes": CatastropheSettings()})
    summed = []
    for rerun in found:
        month, measures = rerun.experience.valuation, [(WHOLE, 1.0, rerun)]
        gross = result.experience.earlier(result.experience.valuation - month)
        parts = value_parts(gross, rerun, measures, _known_by(result.claims, month), settings)
        selection = summed_selection(gross, rerun.selection, measures, parts)
        # Its a priori serves as its forecast, and so must hold every kind of loss.
        loaded = selection.model_apriori / (1 + rerun.selection.excess_load)
        loaded = loaded * (1 + sum(part.load[:, None] for part in parts))
        summed.append(Rerun(gross, replace(selection, model_apriori=loaded), rerun.developed))
    return summed


def _known_by(claims: pd.DataFrame | None, month: int) -> pd.DataFrame | None:
    return None if claims is None else claims[claims["month_apart"] <= month].assign(measure=WHOLE)
