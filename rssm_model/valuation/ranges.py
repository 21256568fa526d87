"""The range of a line that is the sum of parts.

It is learned from the errors of the gross line, with every part valued again at each earlier date. So what
one part loses to another, as when a claim turns large, is no error. Each kind of loss has a range of its own
by the same path, from its own triangles.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.development import Developed, develop
from rssm_model.emergence import carried_forward
from rssm_model.parts.claims import CLAIMS_OF, moves_of
from rssm_model.parts.parts import WHOLE, Part
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.uncertainty import Ranges, estimate_ranges, summarize_draws
from rssm_model.uncertainty.hindcast import Rerun, reruns
from rssm_model.uncertainty.outlook import measured_basis
from rssm_model.uncertainty.predictive import draws_of, learn_risk
from rssm_model.valuation.gross import summed_selection
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.parts import value_parts
from schemas.base import Basis
from schemas.liability import CatastropheSettings


def line_ranges(result: LineResult) -> Ranges:
    """Mack's and the bootstrap's ranges, and the risk of a change, are those of the gross triangles."""
    (gross, developed), earlier = uncut(result), _reruns_by_part(result)
    ranges = estimate_ranges(
        gross, developed, result.fits, result.selection, result.settings, [each for each, _ in earlier]
    )
    if not (thin := _triangles_by_kind(result)):
        return ranges
    basis, rows = measured_basis(gross), []
    rest = gross.booked[basis] - sum(thin.values())
    for kind, booked in {"attritional": rest, **thin}.items():
        own = replace(gross, booked={basis: booked}, unseen=None, finer=None, peers=None)
        kinds = (kind, "override") if kind == "attritional" else (kind,)
        then = []
        for rerun, parts in earlier:
            known = own.earlier(gross.valuation - rerun.experience.valuation)
            then.append(Rerun(known, _of_kinds(rerun.selection, known, parts, kinds), rerun.developed))
        risk = learn_risk(
            own, developed, _of_kinds(result.selection, own, result.parts, kinds), then, whole_line=True
        )
        (draws,) = draws_of(risk, risk.run_off, result.settings.ranges)
        rows.append({"kind": kind, **summarize_draws(draws)})
    return replace(ranges, by_kind=pd.DataFrame(rows))


def uncut(result: LineResult) -> tuple[Experience, dict[Basis, Developed]]:
    """The gross triangles and their patterns, with no claim capped or set apart."""
    if not result.experience.capped:
        return result.experience, result.developed
    booked = result.source.experience
    gross = replace(booked, capped=None, finer=booked.finer and replace(booked.finer, capped=None))
    return gross, develop(gross, result.settings)


def reruns_of(result: LineResult) -> list[Rerun]:
    """The study at earlier dates, with its measures together and without what was typed since."""
    return [rerun for rerun, _ in _reruns_by_part(result)]


def _reruns_by_part(result: LineResult) -> list[tuple[Rerun, list[Part]]]:
    found = reruns((result.attritional or result).experience, result.settings)
    if all(part.kind in ("attritional", "override") for part in result.parts):
        return [(rerun, []) for rerun in found]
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
        summed.append((Rerun(gross, replace(selection, model_apriori=loaded), rerun.developed), parts))
    return summed


def _triangles_by_kind(result: LineResult) -> dict[str, Floats]:
    """(S, O, A) of each kind but the attritional, on the basis of the ranges."""
    experience, found = result.experience, dict[str, Floats]()
    basis, whole = measured_basis(experience), (result.attritional or result).experience
    if whole.capped and result.ultimate_of("excess").any():
        found["excess"] = whole.booked[basis] - whole.capped[basis]
    for kind in (kind for kind in CLAIMS_OF if result.ultimate_of(kind).any()):
        assert result.claims is not None
        rows = result.claims[result.claims["apart"].isin(CLAIMS_OF[kind])]
        moves = moves_of(rows.assign(month=rows["month_apart"]), experience, {})
        steps = np.zeros(experience.booked[basis].shape)
        np.add.at(
            steps, (moves.segment, moves.origin, np.searchsorted(experience.ages, moves.age)), rows[basis]
        )
        found[kind] = np.where(np.isnan(experience.booked[basis]), np.nan, steps.cumsum(axis=-1))
    return found


def _of_kinds(
    selection: Selection, own: Experience, parts: Sequence[Part], kinds: Sequence[str]
) -> Selection:
    """The ultimate and the path of some kinds of part, whose triangles are `own`."""
    ((basis, booked),), parts = own.booked.items(), [part for part in parts if part.kind in kinds]
    ultimate = sum((part.ultimate for part in parts), np.zeros(own.premium.shape))
    path = sum((part.to_come[basis] for part in parts), carried_forward(booked))
    return replace(selection, ultimate=ultimate, projection={basis: path})


def _known_by(claims: pd.DataFrame | None, month: int) -> pd.DataFrame | None:
    return None if claims is None else claims[claims["month_apart"] <= month].assign(measure=WHOLE)
