"""From a line's triangles to the loss ratios and weights that every model takes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development import rules
from rssm_model.development.credibility import Weighted, weigh_factors
from rssm_model.development.developed import Developed
from rssm_model.development.gaps import FROM_NOTHING, gaps_of
from rssm_model.development.judgement import Judged, Measured, apply_judgement
from rssm_model.development.links import Links, chosen_links, without_extremes
from rssm_model.development.on_level import Levels, levels_of
from rssm_model.development.reading import link_weights, shares_by_month, timing_of
from rssm_model.development.recency import choose_decay
from rssm_model.grid.exposure import Exposure, earned_by
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import to_ultimate
from schemas.base import Basis
from schemas.development import DevelopmentSettings
from schemas.line import LineSettings

# What a curve's tail has left after this long is taken as paid then.
_LONGEST_RUN_OFF_YEARS = 30


def develop(experience: Experience, settings: LineSettings) -> dict[Basis, Developed]:
    """Select a pattern for each basis and segment, and develop each origin by the chain ladder.

    Parameters
    ----------
    experience : the line's triangles and premium.
    settings : its `development` and `adjustments` tables are read.

    Examples
    --------
    >>> from rssm_model.triangles import experience_from_arrays
    >>> line = experience_from_arrays([100, 100], paid=[[50, 80], [55, 0]])
    >>> develop(line, LineSettings())["paid"].chain_ladder.round().tolist()
    [[80.0, 88.0]]
    """
    levels = levels_of(experience, settings.adjustments)
    return {basis: _develop_basis(experience, basis, settings, levels) for basis in experience.bases}


def _develop_basis(experience: Experience, basis: Basis, settings: LineSettings, levels: Levels) -> Developed:
    exposure = levels.exposure
    timing = timing_of(experience, basis, exposure)
    links, notes = _comparable_links(experience, basis, settings.development, exposure, timing)
    decay = choose_decay(experience, links, settings.development)
    weighted = weigh_factors(experience, links, settings.development, decay)
    measured = _measured(experience, basis, links, weighted, exposure)
    judged = apply_judgement(experience, basis, measured, settings.development)
    developed = _on_pattern(experience, basis, judged.ldf[:-1], timing, levels)
    notes += judged.notes + rules.pattern_notes(experience, basis, weighted, measured, judged)
    notes += rules.weighting_notes(basis, weighted, decay) + rules.origin_notes(experience, developed)
    tables = {"factors": _factor_table(experience, weighted, measured, judged)}
    adjustments = settings.adjustments
    if basis == experience.bases[0]:  # these do not depend on the basis, so are told once
        notes += rules.premium_notes(experience) + rules.shape_notes(experience, exposure)
        notes += rules.adjustment_notes(experience, adjustments)
    if adjustments.rate_changes or adjustments.loss_trend or adjustments.benefit_changes:
        at = np.nonzero(experience.present)
        columns = {"rate_factor": levels.rate[at], "trend_factor": levels.cost[at]}
        tables["on_level"] = pd.DataFrame({"segment_index": at[0], "origin_index": at[1], **columns})
    return replace(
        developed,
        annual_trend=adjustments.loss_trend,
        tables=tables,
        notes=tuple(notes),
        has_tail=judged.source[:-1, -1] != "none",
        typed_tail=judged.source[:-1, -1] == "typed",
        tail_run_off=_tail_run_off(experience, judged),
        used_links=without_extremes(links, settings.development).used,
    )


def _comparable_links(
    experience: Experience,
    basis: Basis,
    settings: DevelopmentSettings,
    exposure: Exposure,
    timing: Floats | None,
) -> tuple[Links, list[Note]]:
    """The chosen link ratios, each restated to a whole origin of the usual shape."""
    if timing is None:
        return chosen_links(experience, basis, settings, earned_by(exposure.usual, experience.ages))
    links, notes = chosen_links(experience, basis, settings, exposure.earned(experience.ages) * timing)
    weight = link_weights(timing)
    return replace(links, before=links.before * weight, after=links.after * weight), notes


def _measured(
    experience: Experience, basis: Basis, links: Links, weighted: Weighted, exposure: Exposure
) -> Measured:
    gaps = gaps_of(links, weighted.own[-1])
    unmeasured = ~gaps.measured & (np.isnan(weighted.own) | (weighted.credibility == 0))
    earned = earned_by(exposure.usual, experience.ages)
    growth = np.append(earned[1:], 1.0) / earned
    factors = np.where(unmeasured, gaps.filler, weighted.factors)
    why = np.select([gaps.nothing_yet, gaps.interpolated], ["nothing_emerged", "interpolated"], "no_data")
    source = np.c_[np.where(unmeasured, why, "average"), np.full(len(factors), "none")].astype(object)
    by_month = partial(shares_by_month, experience, basis, exposure.usual)
    return Measured(np.c_[factors, np.ones(len(factors))] * growth, source, growth, gaps, by_month)


def _on_pattern(
    experience: Experience, basis: Basis, ldf: Floats, timing: Floats | None, levels: Levels
) -> Developed:
    """Each origin's CDF, loss ratio and weight."""
    triangles, exposure = experience.losses[basis], levels.exposure
    latest, position = latest_values(triangles), experience.position(basis)[..., None]
    pattern = 1 / (to_ultimate(ldf) * earned_by(exposure.usual, experience.ages))
    whole = pattern[:, None] * exposure.earned(experience.ages) * (1.0 if timing is None else timing)
    emerged = divide(
        np.take_along_axis(whole, position, axis=-1)[..., 0], exposure.earned_now(experience.grid), 1.0
    )
    blind = emerged < FROM_NOTHING**-0.5
    informs = (experience.priced > 0) & ~np.isnan(triangles).all(axis=-1) & ~blind
    premium = np.where(informs, experience.premium * levels.rate, 0.0)
    cdf = 1 / np.maximum(emerged, 1 / FROM_NOTHING)
    observed = divide(np.maximum(latest, 0) * cdf * levels.cost, premium)
    seen = emerged
    if experience.unseen:  # an origin has weight only for the development that the extract shows
        seen = emerged * np.clip(1 - divide(experience.unseen[basis], latest), 0, 1)
    assumed: Floats | float = 0.0
    if (blind & experience.present).any():
        typical = _typical_ultimate(experience, latest * cdf, blind, levels)
        cdf = np.where(blind, np.minimum(1 + divide(np.abs(typical), np.abs(latest), np.inf), cdf), cdf)
        assumed = np.where(blind & (latest == 0), typical, 0.0)
    return Developed(
        basis=basis,
        ldf=ldf,
        latest=latest,
        cdf=cdf,
        on_level=levels.cost / levels.rate,
        observed=observed,
        used_premium=premium * seen,
        exposure=exposure.usual,
        timing=timing,
        assumed=assumed,
    )


def _typical_ultimate(experience: Experience, ultimate: Floats, blind: Flags, levels: Levels) -> Floats:
    """(S, O) the other origins' ultimate for each unit of premium; without premium, for each period."""
    size = (
        np.where(
            experience.priced.any(axis=1, keepdims=True),
            experience.priced * levels.rate,
            experience.present * levels.exposure.earned_now(experience.grid) * ~experience.is_prior,
        )
        / levels.cost
    )
    others = ~blind & (size > 0)
    return size * divide((ultimate * others).sum(axis=1), (size * others).sum(axis=1))[:, None]


def _tail_run_off(experience: Experience, judged: Judged) -> Floats | None:
    if judged.tail_factors is None or np.isin(judged.source[:-1, -1], "typed").any():
        return None
    grown = judged.tail_factors[:-1].cumprod(axis=1) - 1
    paid = divide(grown, grown[:, -1:], 1.0)[:, : _LONGEST_RUN_OFF_YEARS * experience.grid.steps_per_year]
    paid[:, -1] = 1.0
    return np.diff(paid, prepend=0.0)


def _factor_table(
    experience: Experience, weighted: Weighted, measured: Measured, judged: Judged
) -> pd.DataFrame:
    """A row for each segment and age, then the line's. The row of the last age is the tail."""
    rows, size = judged.ldf.shape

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
            "own_factor": (by_age(weighted.own) * measured.growth).ravel(),
            "parent_factor": (parent * measured.growth).ravel(),
            "complement": (complement * measured.growth).ravel(),
            "credibility": credibility.ravel(),
            "selected_factor": judged.ldf.ravel(),
            "cdf": to_ultimate(judged.ldf).ravel(),
            "source": judged.source.ravel().astype(str),
        }
    )
    return table if experience.levels else table.tail(size).reset_index(drop=True)
