"""The RSSM of one line on one basis: chain ladder loss ratios, weighted by used premium."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.development.developed import Developed
from rssm_model.notes import Note
from rssm_model.state_space.average import LEVEL_PENALTY, Average, average
from rssm_model.state_space.design import Block, Terms, build_blocks, linear_predictor
from rssm_model.state_space.forecast_limit import within_limit
from rssm_model.state_space.line_fit import LineFit
from rssm_model.state_space.line_terms import complement, line_terms
from rssm_model.state_space.noise import damped_weight, dispersion, limit_outliers, own_experience
from rssm_model.state_space.outcome import change_table, cv_table, search_notes
from rssm_model.state_space.sample import Family, Sample
from rssm_model.state_space.search import (
    FEWEST_ROWS,
    Plan,
    Search,
    Trial,
    candidates,
    final_fit,
    largest_penalty,
    search,
)
from rssm_model.triangles import Experience
from rssm_model.triangles.seasons import seasonal_index
from rssm_model.triangles.wording import named_origins, named_segments
from schemas.refusal import Refusal
from schemas.rssm import RssmSettings

# An average holds a trace of every term that any fit used. Smaller effects than this are not listed.
_LEAST_EFFECT = 1e-3
# An outlier is a warning once it would add this share to the line's losses, or double its segment's.
_MATERIAL_OUTLIER = 0.01
# A segment is named when its own experience moves its loss ratios by this share.
_NOTABLE_MULTIPLE = 0.02


@dataclass(frozen=True)
class _Smoothed:
    found: Average
    relative: Floats  # (S, periods) fitted ratios over their offset
    smoothed: bool  # False: there was too little data, and only the intercept and the offset apply
    notes: list[Note]


def fit_line(experience: Experience, developed: Developed, settings: RssmSettings) -> LineFit:
    """Loss ratios for every segment, over the origins and the forecast periods after them.

    Parameters
    ----------
    experience : the line's triangles and premium.
    developed : one basis of `develop(experience, ...)`.
    settings : the `[rssm]` table.

    Examples
    --------
    >>> from rssm_model.development import develop
    >>> from rssm_model.triangles import experience_from_arrays
    >>> from schemas.line import LineSettings
    >>> line = experience_from_arrays([100] * 6, paid=[[35, 70, 70, 70, 70, 70]] * 6)
    >>> fit = fit_line(line, develop(line, LineSettings())["paid"], LineSettings().rssm)
    >>> fit.apriori.round(2).tolist()
    [[0.7, 0.7, 0.7, 0.7, 0.7, 0.7, 0.7]]
    """
    origins, per_year = len(experience.origins), experience.calendar.per_year
    horizon = per_year if settings.forecast_periods is None else settings.forecast_periods
    weight = damped_weight(
        developed.used_premium, developed.cdf, settings.damping, lift_small=settings.combine == "best"
    )
    if (
        settings.power == 2
        and developed.observed.any()
        and (empty := (weight > 0) & (developed.observed == 0)).any()
    ):
        raise Refusal(
            f"Line {experience.line!r} has no {developed.basis} losses in "
            f"{named_origins(experience, empty)}, which a gamma cannot fit. Set [rssm] power below 2."
        )
    # Origins before the first with premium, such as a mistyped year's, would only stretch the walks.
    first = int(weight.any(axis=0).argmax()) if settings.adapts else 0
    terms, notes = line_terms(experience, settings, origins + horizon - first, first)
    offset, gaps = complement(experience, settings, origins + horizon)
    seasons = origin_seasons(experience, developed, origins + horizon) if settings.finds_seasons else None
    if seasons is not None:
        offset = offset * seasons
        notes.append(_seasons_note(seasons))
    notes += [*gaps, *_weight_notes(experience, weight, settings)]

    followed, tables = developed.observed, {}
    if settings.outlier_errors:
        own = offset[:, :origins]
        ratio, premium = developed.observed / own, developed.used_premium * developed.cdf
        limited, weight = limit_outliers(
            ratio, weight, premium, settings.power, per_year, settings.outlier_errors
        )
        followed = np.where(limited == ratio, followed, limited * own)
        if (followed != developed.observed).any():
            tables["outliers"] = _outlier_table(developed, followed)
            notes.append(_outlier_note(experience, developed, followed))

    padded = (np.pad(values[:, first:], ((0, 0), (0, horizon))).ravel() for values in (followed, weight))
    sample = Sample.of(next(padded), next(padded), np.log(offset[:, first:]).ravel(), Family(settings.power))
    if settings.adapts:
        terms = replace(terms, level_penalty=LEVEL_PENALTY)
    # An offset scales a loss ratio's variance as it does its mean.
    scaled = followed / offset[:, :origins], weight * offset[:, :origins] ** (2 - settings.power)
    result = _smooth(terms, sample, settings, dispersion(*scaled, settings.power), per_year)
    relative = np.pad(result.relative, ((0, 0), (first, 0)), mode="edge")
    relative, held = within_limit(experience, relative, weight, settings.forecast_limit)
    fitted, best = offset * relative, result.found.search.best
    if settings.credits_small_segments and result.smoothed:
        own = own_experience(developed, followed, fitted[:, :origins])
        fitted = fitted * own[:, None]
        notes += _own_experience_notes(experience, own)

    ahead = (1 + developed.annual_trend) ** (np.arange(1, horizon + 1) / per_year)
    return LineFit(
        basis=developed.basis,
        observed=developed.observed,
        weight=weight,
        fitted=fitted,
        apriori=np.hstack([fitted[:, :origins] / developed.on_level, fitted[:, origins:] * ahead]),
        momentum=best.candidate.momentum if result.smoothed else None,
        penalty=best.penalty if result.smoothed else None,
        cv=cv_table(result.found.search, terms, result.found.weights),
        changes=_changes(result.found.coefficients, terms, sample.family, first),
        tables=tables,
        notes=tuple(
            replace(note, message=f"RSSM on {developed.basis}: {note.message}")
            for note in (*notes, *result.notes, *held)
        ),
    )


def _smooth(terms: Terms, sample: Sample, settings: RssmSettings, noise: float, per_year: int) -> _Smoothed:
    plan = Plan.of(settings)
    grid = candidates(terms, plan)
    if not len(sample.rows) or (settings.intercept and not sample.response.any()):
        trial = Trial(grid[0], 0.0, np.nan)
        zeros = tuple(np.zeros(block.shape) for block in build_blocks(terms, grid[0]))
        found = _one_point(terms, Search((trial,), trial, zeros, converged=True, by_tree=False))
        keeps_offset = bool(settings.offset) and not len(sample.rows)
        relative = np.full(found.eta.shape, float(keeps_offset))
        return _Smoothed(found, relative, False, [_nothing_to_fit(sample, settings)])

    if settings.combine == "best" or (settings.penalty and len(grid) == 1):
        found = _one_point(terms, search(terms, sample, plan))
        smoothed = found.search.validated or settings.penalty is not None
    elif smoothed := bool(settings.penalty or (len(sample.rows) >= FEWEST_ROWS and np.isfinite(noise))):
        found = average(terms, sample, plan, noise, per_year)
    else:
        trial = Trial(
            grid[0], largest_penalty(terms, build_blocks(terms, grid[0]), sample, plan.l1_ratio), np.nan
        )
        found = _one_point(terms, final_fit(terms, sample, plan, [trial], trial))
    blocks = build_blocks(terms, found.search.best.candidate)
    notes = list(search_notes(found.search, blocks, sample, plan, confirm=settings.confirm))
    return _Smoothed(
        found, sample.family.mean(found.eta), smoothed, notes + [_too_small(settings)] * (not smoothed)
    )


def _one_point(terms: Terms, found: Search) -> Average:
    """All the weight on the search's best point."""
    blocks = build_blocks(terms, found.best.candidate)
    weights = np.array([float(trial is found.best) for trial in found.trials])
    eta = linear_predictor(blocks, found.coefficients).reshape(-1, terms.time.total)
    return Average(found, weights, eta, ((blocks, found.coefficients),))


def _nothing_to_fit(sample: Sample, settings: RssmSettings) -> Note:
    if len(sample.rows):
        return Note("rssm_no_losses", "No origin with premium has any losses, so every loss ratio is 0.")
    outcome = "every loss ratio is its offset" if settings.offset else "no loss ratio is fitted"
    return Note("rssm_no_weight", f"No origin has usable premium, so {outcome}.", "info")


def _weight_notes(experience: Experience, weight: Floats, settings: RssmSettings) -> Iterator[Note]:
    informed = weight.any(axis=1)
    if settings.damping and informed.sum() > 1:
        message = (
            f"Each segment's weights are divided by its size to the power {settings.damping:g} "
            "(`size_damping`), so that the largest segments do not decide the smoothing for all."
        )
        yield Note("rssm_size_damping", message, "info")
    if informed.any() and not informed.all():
        message = (
            f"With no usable premium, {named_segments(experience, ~informed)} cannot inform the fit, and "
            "loss ratios there are those of the level above."
        )
        yield Note("rssm_unweighted_segments", message, "info")


def _own_experience_notes(experience: Experience, multiples: Floats) -> Iterator[Note]:
    if (moved := np.abs(multiples - 1) > _NOTABLE_MULTIPLE).any():
        message = (
            f"The loss ratios of {named_segments(experience, moved)} are moved toward their own experience, "
            f"by multiples from {multiples[moved].min():.2f} to {multiples[moved].max():.2f}, since their "
            "claims are smaller than the line's. Set `small_segments = false` to leave that out."
        )
        yield Note("rssm_small_segments", message, "info")


def origin_seasons(experience: Experience, developed: Developed, periods: int) -> Floats | None:
    """(S, periods) the seasonal index of origins shorter than a year; None if they show no seasons."""
    per_year, used = experience.calendar.per_year, developed.used_premium
    premium = used * developed.cdf
    index = seasonal_index(developed.observed * premium, premium, per_year)
    return None if index is None else index[:, np.arange(periods) % per_year]


def _seasons_note(seasons: Floats) -> Note:
    message = (
        f"Loss ratios repeat with the seasons, from {seasons.min():.2f} to {seasons.max():.2f} times the "
        "year's mean, and the a priori follows them. Set `seasonality = false` to leave that out."
    )
    return Note("rssm_seasons", message, "info")


def _too_small(settings: RssmSettings) -> Note:
    flat = "the offset" + ", scaled to the losses" * settings.intercept if settings.offset else "Cape Cod"
    message = f"Too few origins have premium and losses to cross-validate, so the a priori is {flat}."
    return Note("rssm_too_small", message)


def _outlier_table(developed: Developed, followed: Floats) -> pd.DataFrame:
    at = np.nonzero(followed != developed.observed)
    return pd.DataFrame(
        {
            "segment_index": at[0],
            "origin_index": at[1],
            "observed": developed.observed[at],
            "limited": followed[at],
        }
    )


def _outlier_note(experience: Experience, developed: Developed, followed: Floats) -> Note:
    """Names the outlier with the most losses at stake, and counts the rest."""
    gap = np.abs(developed.observed - followed) * developed.used_premium
    worst = gap == gap.max()
    segment, origin = np.argwhere(worst)[0]
    place = (
        f"{experience.segment_name(segment)} " * bool(experience.levels) + experience.origin_labels[origin]
    )
    others = (gap > 0) & ~worst
    what, shown = ("loss ratio", ",.0%") if experience.premium_kind == "premium" else ("unit cost", ",.2f")
    message = (
        f"The {what} of {place}, {developed.observed[segment, origin]:{shown}}, stands far from those around "
        f"it, so the a priori reads it as {followed[segment, origin]:{shown}}. "
        + f"The same goes for {named_origins(experience, others)}. "
        * bool(others.any())
        + "Booked losses are still reserved in full. Look for a large claim or a wrong premium; if the "
        "change will last, override the a priori or set `outlier_limit = 0`."
    )
    losses = followed * developed.used_premium
    material = gap.max() > min(_MATERIAL_OUTLIER * losses.sum(), losses[segment].sum())
    return Note("rssm_outliers", message, "warning" if material else "info")


def _changes(
    fits: Sequence[tuple[Sequence[Block], Sequence[Floats]]], terms: Terms, family: Family, first: int
) -> pd.DataFrame:
    table = change_table(fits, terms.time, family)
    table = table[
        (table["term"] != "intercept") & ((len(fits) == 1) | (table["effect"].abs() >= _LEAST_EFFECT))
    ]
    letter = {2: "H", 4: "Q"}.get(terms.seasons, "month ")
    names = [
        {"season": f"season {letter}{column + 1}", "index": f"index {variable}"}.get(term, term)
        for term, variable, column in zip(table["term"], table["variable"], table["column"], strict=True)
    ]
    table = table.reset_index(drop=True)
    origin = table["position"] + first * (table["position"] >= 0)
    table = table.assign(term=pd.Series(names, dtype="str"), origin_index=origin)
    return table[["depth", "node", "term", "origin_index", "coefficient", "effect"]]
