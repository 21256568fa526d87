"""From a line's triangles to the loss ratios and weights that every model takes."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.development.credibility import Weighted, weigh_factors
from rssm_model.development.developed import Developed
from rssm_model.development.judgement import Judged, apply_judgement
from rssm_model.development.links import chosen_links, divide, first_step_share
from rssm_model.development.on_level import rate_factors, trend_factors
from rssm_model.development.recency import choose_decay
from rssm_model.development.rules import (
    adjustment_notes,
    origin_notes,
    pattern_notes,
    premium_notes,
    weighting_notes,
)
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from schemas.base import Basis
from schemas.line import LineSettings


def develop(experience: Experience, settings: LineSettings) -> dict[Basis, Developed]:
    """Select a pattern for each basis and segment, and develop each origin by the chain ladder."""
    return {basis: _develop_basis(experience, basis, settings) for basis in experience.bases}


def _develop_basis(experience: Experience, basis: Basis, settings: LineSettings) -> Developed:
    links, notes = chosen_links(experience, basis, settings.development)
    decay = choose_decay(experience, links, settings.development)
    weighted = weigh_factors(experience, links, settings.development, decay)
    judged = apply_judgement(experience, basis, weighted.factors, settings.development)

    triangles = experience.losses[basis]
    latest, position = latest_values(triangles), latest_position(triangles)
    cdf = np.take_along_axis(_to_ultimate(judged.ldf[:-1]), position, axis=1) * experience.earned_share
    rate = rate_factors(experience, settings.adjustments)
    trend = trend_factors(experience, settings.adjustments)
    informs = (experience.premium > 0) & ~np.isnan(triangles).all(axis=-1)
    premium = np.where(informs, experience.premium * rate, 0.0)

    notes += judged.notes + pattern_notes(experience, basis, links, weighted, judged)
    notes += weighting_notes(basis, weighted, decay) + origin_notes(experience, basis, cdf)
    tables = {"factors": _factor_table(experience, weighted, judged)}
    if basis == experience.bases[0]:  # these do not depend on the basis, so are told once
        notes += premium_notes(experience) + adjustment_notes(experience, settings.adjustments)
    if settings.adjustments.rate_changes or settings.adjustments.loss_trend:
        segment, origin = np.nonzero(experience.present)
        columns = {"rate_factor": rate[segment, origin], "trend_factor": trend[origin]}
        tables["on_level"] = pd.DataFrame({"segment_index": segment, "origin_index": origin, **columns})
    return Developed(
        basis=basis,
        ldf=judged.ldf[:-1],
        latest=latest,
        cdf=cdf,
        on_level=trend / rate,
        observed=divide(np.maximum(latest, 0) * cdf * trend, premium),
        used_premium=premium / cdf,
        annual_trend=settings.adjustments.loss_trend,
        tables=tables,
        notes=tuple(notes),
        has_tail=judged.source[:-1, -1] != "none",
    )


def _to_ultimate(ldf: Floats) -> Floats:
    return np.cumprod(ldf[:, ::-1], axis=1)[:, ::-1]


def _factor_table(experience: Experience, weighted: Weighted, judged: Judged) -> pd.DataFrame:
    """A row for each segment and age, then the line's. The row of the last age is the tail."""
    rows, size = judged.ldf.shape
    share = first_step_share(experience)

    def by_age(values: Floats) -> Floats:
        return np.hstack([values, np.full((rows, 1), np.nan)])

    parent, complement, credibility = map(
        by_age, (weighted.parent, weighted.complement, weighted.credibility)
    )
    parent[-1] = complement[-1] = credibility[-1] = np.nan
    table = pd.DataFrame(
        {
            "segment_index": np.repeat([*range(rows - 1), -1], size),
            "age": np.tile(experience.ages, rows),
            "own_factor": (by_age(weighted.own) / share).ravel(),
            "parent_factor": (parent / share).ravel(),
            "complement": (complement / share).ravel(),
            "credibility": credibility.ravel(),
            "selected_factor": judged.ldf.ravel(),
            "cdf": _to_ultimate(judged.ldf).ravel(),
            "source": judged.source.ravel().astype(str),
        }
    )
    return table if experience.levels else table.tail(size).reset_index(drop=True)
