"""The factors of one basis, in the order in which they are settled:

link ratios → restated for any change → far-out ones held back → averaged, with credibility
→ smoothed → weighted with the peers' → the actuary's benchmarks, factors and tail
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.development import rules
from rssm_model.development.credibility import Weighted, weigh_factors
from rssm_model.development.gaps import gaps_of
from rssm_model.development.judgement import Judged, Measured, apply_judgement
from rssm_model.development.links import (
    Links,
    average_factors,
    chosen_links,
    named_steps,
    recency_weights,
    without_extremes,
)
from rssm_model.development.peers import Lent, lent_by_peers
from rssm_model.development.reading import shares_by_month
from rssm_model.development.rules import held_notes
from rssm_model.development.smoothing import Movement, smoothed_factors, without_outliers
from rssm_model.grid.exposure import Exposure, earned_by
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.factors import to_ultimate
from schemas.base import Basis
from schemas.development import Average, DevelopmentSettings, broadest_first


@dataclass(frozen=True)
class Pattern:
    """(S + 1, ...) for each segment, then the line."""

    weighted: Weighted
    measured: Measured
    judged: Judged
    line: Movement  # the line's link ratios, as they were averaged
    picked: Flags  # (S + 1, A - 1) the study file says how to average, so the plain average stands
    notes: list[Note]
    plain: Floats | None = None  # (S + 1, A) the selected factors before any adjustment, if known
    lent: Lent | None = None
    change_shares: Floats | float = 1.0  # (S,) how much of the line's change each segment takes

    @property
    def typed(self) -> Flags:
        """(S + 1, A - 1) the factors that the actuary gave."""
        return np.isin(self.judged.source[:, :-1], ("typed", "benchmark"))

    @property
    def free(self) -> Flags:
        """(S + 1, A - 1) the factors that may differ by origin."""
        return ~self.picked & ~self.typed


def picked_averages(links: Links, settings: DevelopmentSettings) -> Flags:
    own = np.zeros(links.used[:, 0].shape, bool) if links.averaging is None else links.averaging.picked
    return np.vstack([own, own.all(axis=0)]) | (settings.pattern == "segment")


def plain_pattern(
    experience: Experience, basis: Basis, links: Links, exposure: Exposure, settings: DevelopmentSettings
) -> Pattern:
    """The averages as they come, under the actuary's judgement."""
    decay = settings.decay or 1.0
    weighted = _as_chosen(
        experience, basis, weigh_factors(experience, links, settings, decay), exposure, settings
    )
    measured = _measured(experience, basis, links, weighted, exposure)
    judged = apply_judgement(experience, basis, measured, settings)
    notes = judged.notes + rules.pattern_notes(experience, basis, weighted, measured, judged)
    notes += rules.weighting_notes(basis, weighted, decay)
    line = Movement.of(without_extremes(links, settings), recency_weights(links, decay))
    return Pattern(weighted, measured, judged, line, picked_averages(links, settings), notes)


def adjusted_pattern(
    experience: Experience,
    basis: Basis,
    links: Links,
    exposure: Exposure,
    settings: DevelopmentSettings,
    *,
    steps: Floats | None,
    smooth: bool,
    plain: Pattern | None,
) -> Pattern:
    """`steps` (S, O, A - 1) are what a change does to each link ratio. `plain` serves picked ages."""
    picked, notes = picked_averages(links, settings), []
    if steps is not None:
        links = replace(links, after=links.after / np.where(picked[:-1, None], 1.0, steps))
    if smooth:
        calmer, held = without_outliers(links)
        calmer = replace(calmer, after=np.where(picked[:-1, None], links.after, calmer.after))
        notes += held_notes(experience, basis, held & ~picked[-1], (links.after - calmer.after).sum(axis=0))
        links = calmer
    decay = settings.decay or 1.0
    weighted = weigh_factors(experience, links, settings, decay)
    averaged = _measured(experience, basis, links, weighted, exposure)
    line = Movement.of(links, recency_weights(links, decay))
    factors = (averaged.ldf / averaged.growth)[:, :-1]
    if smooth:
        factors = np.where(
            averaged.source[:, :-1] == "average", smoothed_factors(factors, line, basis), factors
        )
    lent = None if picked.all() else lent_by_peers(experience, basis, links, factors[-1], settings.pool_ages)
    if lent is not None:
        factors = factors * lent.steps
    ldf = np.c_[factors, np.ones(len(factors))] * averaged.growth
    if plain is not None:
        picked = plain.picked
        ldf[:, :-1][picked] = plain.measured.ldf[:, :-1][picked]
    measured = replace(averaged, ldf=ldf)
    judged = apply_judgement(experience, basis, measured, settings)
    if lent is not None:
        open_ended = (judged.source[:, -1] == "none") & ~(judged.source == "benchmark").any(axis=1)
        if lent.tail != 1:
            judged.ldf[open_ended, -1] *= lent.tail
            judged.source[open_ended, -1] = "peers"
        judged.source[:, :-1][(judged.source[:, :-1] == "no_data") & (lent.steps != 1)] = "peers"
    notes += judged.notes + rules.pattern_notes(experience, basis, weighted, measured, judged)
    notes += rules.weighting_notes(basis, weighted, decay)
    if not np.allclose(ldf, averaged.ldf, rtol=1e-6) and lent is None:
        notes.append(rules.smoothing_note(basis))
    shown = weighted
    if plain is not None:  # a line without segments shows its plain averages beside the selected factors
        shown = weighted.unless(picked | (len(experience.segments) == 1), plain.weighted)
    return Pattern(shown, measured, judged, line, picked, notes, plain.judged.ldf if plain else None, lent)


def _as_chosen(
    experience: Experience,
    basis: Basis,
    weighted: Weighted,
    exposure: Exposure,
    settings: DevelopmentSettings,
) -> Weighted:
    """An average chosen for the line, or for a segment, is that row's factor, with no credibility.

    Under the line's, each segment's own average is weighted toward that very figure.
    """
    entries, chosen = broadest_first(settings.averages, basis), np.zeros(weighted.own.shape, bool)
    for entry in entries:
        rows = np.append(experience.under(entry.segment) & bool(entry.segment), not entry.segment)
        chosen |= np.outer(rows, named_steps(experience, entry.ages))
    if not chosen.any():
        return weighted

    def as_shown(entries: list[Average], for_line: bool) -> Floats:
        """The average of the triangle's own ratios, with none restated to a usual origin's."""
        asked = settings.model_copy(update={"averages": tuple(entries)})
        links = chosen_links(experience, basis, asked, earned_by(exposure.usual, experience.ages))[0]
        links = links.summed(np.zeros(len(links.used), np.int64)) if for_line else links
        return average_factors(without_extremes(links, asked), asked)

    wide = [each for each in entries if not each.segment]  # a segment's choice is not the line's
    own = np.vstack([as_shown(entries, False), as_shown(wide, True)])
    own = np.where((chosen | chosen[-1]) & ~np.isnan(own), own, weighted.own)
    chosen &= ~np.isnan(own)
    parent, complement = (
        np.where(chosen[-1], own[-1], each) for each in (weighted.parent, weighted.complement)
    )
    return Weighted(own, parent, complement, np.where(chosen, 1.0, weighted.credibility), weighted.priors)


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


def factor_table(experience: Experience, pattern: Pattern) -> pd.DataFrame:
    """A row for each segment and age, then the line's. The row of the last age is the tail."""
    weighted, measured, judged = pattern.weighted, pattern.measured, pattern.judged
    (rows, size), alone = judged.ldf.shape, pattern.plain if len(experience.segments) == 1 else None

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
            "textbook_factor": (judged.ldf if alone is None else alone).ravel(),
        }
    )
    return table if experience.levels else table.tail(size).reset_index(drop=True)
