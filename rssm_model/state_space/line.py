"""The RSSM of one line on one basis: chain ladder loss ratios, weighted by used premium."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.development.developed import Developed
from rssm_model.notes import Note
from rssm_model.state_space.changes import change_table
from rssm_model.state_space.design import Block, Candidate, Terms, build_blocks, linear_predictor
from rssm_model.state_space.forecast_limit import within_limit
from rssm_model.state_space.line_fit import LineFit
from rssm_model.state_space.line_terms import complement, line_terms
from rssm_model.state_space.outcome import cv_table, search_notes
from rssm_model.state_space.sample import Family, Sample
from rssm_model.state_space.search import Plan, Search, Trial, search
from rssm_model.triangles import Experience
from rssm_model.triangles.wording import named_origins, named_segments
from schemas.refusal import Refusal
from schemas.rssm import RssmSettings


def fit_line(experience: Experience, developed: Developed, settings: RssmSettings) -> LineFit:
    """Loss ratios for every segment, over the origins and the forecast periods after them."""
    count, origins = developed.observed.shape
    per_year = experience.calendar.per_year
    horizon = per_year if settings.forecast_periods is None else settings.forecast_periods
    terms, notes = line_terms(experience, settings, origins + horizon)
    offset, gaps = complement(experience, settings, origins + horizon)
    weight = damped_weight(developed, settings.damping)
    padded = (np.pad(values, ((0, 0), (0, horizon))).ravel() for values in (developed.observed, weight))
    sample = Sample.of(next(padded), next(padded), np.log(offset).ravel(), Family(settings.power))
    notes += [*gaps, *_weight_notes(experience, weight, settings)]

    if not len(sample.rows) or (settings.intercept and not sample.response.any()):
        found, note = _nothing_to_fit(terms, sample, settings)
        fitted = offset if settings.offset and not len(sample.rows) else np.zeros(offset.shape)
        blocks = build_blocks(terms, found.best.candidate)
        notes.append(note)
    else:
        if settings.power == 2 and not sample.response.all():
            raise Refusal(
                f"Line {experience.line!r} has no {developed.basis} losses in "
                f"{named_origins(experience, (weight > 0) & (developed.observed == 0))}, which a gamma "
                "cannot fit. Set [rssm] power below 2."
            )
        plan = Plan.of(settings)
        found = search(terms, sample, plan)
        blocks = build_blocks(terms, found.best.candidate)
        relative = sample.family.mean(linear_predictor(blocks, found.coefficients)).reshape(count, -1)
        relative, held = within_limit(experience, relative, weight, settings.forecast_limit)
        fitted = offset * relative
        notes += [*search_notes(found, blocks, sample, plan, confirm=settings.confirm), *held]
        if not found.validated and settings.penalty is None:
            notes.append(_too_small(settings))

    ahead = (1 + developed.annual_trend) ** (np.arange(1, horizon + 1) / per_year)
    chosen = found.validated or (settings.penalty is not None and found.best.penalty > 0)
    return LineFit(
        basis=developed.basis,
        observed=developed.observed,
        weight=weight,
        fitted=fitted,
        apriori=np.hstack([fitted[:, :origins] / developed.on_level, fitted[:, origins:] * ahead]),
        momentum=found.best.candidate.momentum if chosen else None,
        penalty=found.best.penalty if chosen else None,
        cv=cv_table(found, terms),
        changes=_changes(blocks, found, terms, sample.family),
        notes=tuple(replace(note, message=f"RSSM on {developed.basis}: {note.message}") for note in notes),
    )


def damped_weight(developed: Developed, damping: float) -> Floats:
    """(S, O) used premium over each segment's mean premium to the power `damping`, with the same total."""
    used = developed.used_premium
    if damping == 0 or len(used) == 1 or not used.any():
        return used
    size = (used * developed.cdf).sum(axis=1) / np.maximum((used > 0).sum(axis=1), 1)
    weight = used / np.where(size > 0, size, 1.0)[:, None] ** damping
    return weight * (used.sum() / weight.sum())


def _nothing_to_fit(terms: Terms, sample: Sample, settings: RssmSettings) -> tuple[Search, Note]:
    candidate = Candidate(
        settings.momentum[0], settings.walk_penalty[0], tuple(i.lags[0] for i in terms.indexes)
    )
    trial = Trial(candidate, 0.0, np.nan)
    zeros = tuple(np.zeros(block.shape) for block in build_blocks(terms, candidate))
    if len(sample.rows):
        note = Note("rssm_no_losses", "No origin with premium has any losses, so every loss ratio is 0.")
    else:
        outcome = "its offset" if settings.offset else "0"
        note = Note("rssm_no_weight", f"No origin has usable premium, so every loss ratio is {outcome}.")
    return Search((trial,), trial, zeros, converged=True, by_tree=False), note


def _weight_notes(experience: Experience, weight: Floats, settings: RssmSettings) -> Iterator[Note]:
    informed = weight.any(axis=1)
    if settings.damping and informed.sum() > 1:
        message = (
            f"Each segment's weights are divided by its mean premium to the power {settings.damping:g} "
            "(`size_damping`), so that the largest segments do not decide the smoothing for all."
        )
        yield Note("rssm_size_damping", message, "info")
    if informed.any() and not informed.all():
        message = (
            f"With no usable premium, {named_segments(experience, ~informed)} cannot inform the fit, and "
            "loss ratios there are those of the level above."
        )
        yield Note("rssm_unweighted_segments", message, "info")


def _too_small(settings: RssmSettings) -> Note:
    flat = "the offset" + ", scaled to the losses" * settings.intercept if settings.offset else "Cape Cod"
    message = f"Too few origins have premium and losses to cross-validate, so the a priori is {flat}."
    return Note("rssm_too_small", message)


def _changes(blocks: Sequence[Block], found: Search, terms: Terms, family: Family) -> pd.DataFrame:
    table = change_table(blocks, found.coefficients, terms.time, family)
    table = table[table["term"] != "intercept"].reset_index(drop=True)
    letter = {2: "H", 4: "Q"}.get(terms.seasons, "month ")
    names = [
        {"season": f"season {letter}{column + 1}", "index": f"index {variable}"}.get(term, term)
        for term, variable, column in zip(table["term"], table["variable"], table["column"], strict=True)
    ]
    table = table.assign(term=pd.Series(names, dtype="str"), origin_index=table["position"])
    return table[["depth", "node", "term", "origin_index", "coefficient", "effect"]]
