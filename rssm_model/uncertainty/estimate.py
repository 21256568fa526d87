"""A line's ranges: ours for the selected reserve, with Mack's and the bootstrap's beside it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.development import Developed
from rssm_model.grid.periods import last_day
from rssm_model.notes import Note
from rssm_model.selection.result import Selection
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.wording import named_segments
from rssm_model.uncertainty.bootstrap import odp_bootstrap
from rssm_model.uncertainty.chain_ladder import whole_line
from rssm_model.uncertainty.hindcast import Hindcast
from rssm_model.uncertainty.mack import mack, mack_quantiles
from rssm_model.uncertainty.outlook import Outlook, measured_basis
from rssm_model.uncertainty.predictive import segment_draws, study_spread
from rssm_model.uncertainty.ranges import Ranges
from rssm_model.uncertainty.spread import CORRELATIONS, UNTESTED_NOISE, Spread, variance_parts
from rssm_model.uncertainty.summary import LEVELS, summarize_draws, summary_row
from schemas.base import Basis
from schemas.line import LineSettings
from schemas.ranges import RangeSettings

Row = dict[str, Any]
FEW_YEARS = 5


def estimate_ranges(
    experience: Experience,
    developed: Mapping[Basis, Developed],
    fits: Mapping[Basis, LineFit],
    selection: Selection,
    settings: LineSettings,
) -> Ranges:
    """The distribution of unpaid for the line (`segment_index` -1) and, if it has levels, each segment.

    `developed` and `fits` reach the ranges only through `selection`.
    """
    basis = measured_basis(experience)
    spread, run_off, past = study_spread(experience, selection, settings)
    rows, line = [], np.zeros(settings.ranges.draws)
    for segment, draws in enumerate(segment_draws(spread, run_off, settings.ranges)):
        line += draws
        if experience.levels:
            rows.append(_row(segment, "selected", basis, summarize_draws(draws)))
    rows.append(_row(-1, "selected", basis, summarize_draws(line)))

    by_origin = []
    for name in experience.bases:
        totals, origins = _mack_rows(experience, name)
        rows += totals
        by_origin.append(origins)
    rows += _bootstrap_rows(experience, settings.ranges)
    summary = pd.DataFrame(rows).sort_values("segment_index", kind="stable", ignore_index=True)
    tables = {
        "mack": pd.concat(by_origin, ignore_index=True),
        "range_drivers": _drivers(experience, spread, run_off),
        "range_hindcasts": _hindcast_table(past),
    }
    return Ranges(summary, line, tables, _notes(experience, spread, summary))


def _row(segment: int, method: str, basis: Basis, figures: dict[str, float]) -> Row:
    return {"segment_index": segment, "method": method, "basis": basis, **figures}


def _with_line(experience: Experience, basis: Basis) -> tuple[list[int], Floats, Floats]:
    """Segment indices, triangles and amounts to date: the line's, then those of any segments."""
    triangles, to_date = (
        experience.booked[basis],
        latest_values(experience.booked[measured_basis(experience)]),
    )
    if not experience.levels:
        return [-1], triangles, to_date
    return (
        list(range(-1, len(triangles))),
        np.concatenate([whole_line(triangles), triangles]),
        np.vstack([to_date.sum(axis=0), to_date]),
    )


def _mack_rows(experience: Experience, basis: Basis) -> tuple[list[Row], pd.DataFrame]:
    segments, triangles, to_date = _with_line(experience, basis)
    fitted = mack(triangles, share=experience.earned_share)
    unpaid = fitted.ultimate - to_date
    rows = [
        _row(segment, "mack", basis, summary_row(mean, error, mack_quantiles(mean, error, LEVELS)))
        for segment, mean, error in zip(
            segments, unpaid.sum(axis=1), fitted.total_standard_error, strict=True
        )
        if np.isfinite(error)
    ]
    present = np.vstack([experience.present.any(axis=0), experience.present])[: len(segments)]
    at = np.nonzero(present)
    table = {
        "segment_index": np.array(segments)[at[0]],
        "origin_index": at[1],
        "basis": basis,
        "ultimate": fitted.ultimate[at],
        "unpaid": unpaid[at],
        "standard_error": fitted.standard_error[at],
    }
    return rows, pd.DataFrame(table)


def _bootstrap_rows(experience: Experience, settings: RangeSettings) -> list[Row]:
    basis, rows = measured_basis(experience), []
    for segment, triangle, to_date in zip(*_with_line(experience, basis), strict=True):
        rng = np.random.default_rng([settings.seed, 2])
        draws = odp_bootstrap(triangle, settings.bootstrap_draws, rng, share=experience.earned_share)
        if draws is not None:
            filled_in = latest_values(triangle).sum() - to_date.sum()
            rows.append(_row(segment, "odp_bootstrap", basis, summarize_draws(draws + filled_in)))
    return rows


def _drivers(experience: Experience, spread: Spread, run_off: Outlook) -> pd.DataFrame:
    """Each segment's standard error, split into two parts that add up in squares."""
    noise, shocks = (
        (spread.weights[..., None] * part).sum(axis=(0, 1))
        for part in variance_parts(spread.dispersion, run_off)
    )
    return pd.DataFrame(
        {
            "segment_index": np.arange(len(noise)) if experience.levels else [-1],
            "noise_error": np.sqrt(noise),
            "shock_error": np.sqrt(shocks),
            "credibility": spread.credibility,
            "segment_correlation": spread.correlation_weights @ CORRELATIONS if len(noise) > 1 else np.nan,
        }
    )


def _hindcast_table(past: Sequence[Hindcast]) -> pd.DataFrame:
    """The line's payments since each earlier valuation, on the origins and ages known then."""
    expected = np.array([each.to_date.outlook.expected.sum() for each in past])
    return pd.DataFrame(
        {
            "as_of": pd.array([last_day(each.valuation).isoformat() for each in past], dtype="str"),
            "expected_since": expected,
            "actual_since": expected + np.array([each.to_date.error.sum() for each in past]),
        }
    )


def _notes(experience: Experience, spread: Spread, summary: pd.DataFrame) -> tuple[Note, ...]:
    notes = []
    if measured_basis(experience) == "reported":
        message = "The line has no paid losses, so its ranges are of IBNR: they leave out the case reserves."
        notes.append(Note("ranges_of_ibnr", message))
    if not spread.tested:
        message = (
            "The line has no past errors to measure, so its range rests on general assumptions alone: "
            f"noise of about {UNTESTED_NOISE:.0%} of the reserve, and the usual shocks."
        )
        notes.append(Note("ranges_untested", message))
    elif experience.present.any(axis=0).sum() < FEW_YEARS * experience.calendar.per_year:
        message = f"The range rests on under {FEW_YEARS} years of history, so it may well be too narrow."
        notes.append(Note("ranges_short_history", message))
    for method, title in (("mack", "Mack's standard error"), ("odp_bootstrap", "the ODP bootstrap")):
        given = summary.loc[summary["method"] == method, "segment_index"]
        missing: Flags = ~np.isin(np.arange(len(experience.segments)) if experience.levels else [-1], given)
        if missing.any():
            message = f"There is too little development for {title} in {named_segments(experience, missing)}."
            notes.append(Note(f"no_{method}", message, "info"))
    return tuple(notes)
