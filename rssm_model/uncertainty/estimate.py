"""A line's ranges: ours for the selected reserve, with Mack's and the bootstrap's beside it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, divide
from rssm_model.development import Developed
from rssm_model.grid.periods import last_day
from rssm_model.notes import Note
from rssm_model.selection.result import Selection
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.wording import named_segments
from rssm_model.uncertainty.bootstrap import odp_bootstrap
from rssm_model.uncertainty.chain_ladder import ChainLadders, chain_ladders
from rssm_model.uncertainty.hindcast import Hindcast, Rerun, reruns
from rssm_model.uncertainty.mack import mack, mack_quantiles
from rssm_model.uncertainty.next_year import forecast_errors
from rssm_model.uncertainty.outlook import measured_basis
from rssm_model.uncertainty.predictive import Risk, draws_of, learn_risk
from rssm_model.uncertainty.ranges import Ranges
from rssm_model.uncertainty.spread import UNTESTED_NOISE, Spread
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
    earlier: Sequence[Rerun] | None = None,
) -> Ranges:
    """The distribution of unpaid for the line (`segment_index` -1) and, if it has levels, each segment.

    Parameters
    ----------
    experience, developed, fits, selection : a line and its results, as `study_line` gives them. The fits
        reach the ranges only through the selection.
    settings : the line's tables; `[ranges]` sets the number of draws.
    earlier : the study at earlier dates, from whose errors the range is learned. It is rerun if left out.

    Examples
    --------
    >>> from rssm_model.line_study import study_line
    >>> from rssm_model.triangles import experience_from_arrays
    >>> study = study_line(experience_from_arrays([100] * 3, paid=[[30, 54, 60]] * 3))
    >>> results = (study.experience, study.developed, study.fits, study.selection)
    >>> found = estimate_ranges(*results, LineSettings())
    >>> round(float(found.draws.mean()))
    36
    """
    basis, earlier = measured_basis(experience), reruns(experience, settings) if earlier is None else earlier
    line = learn_risk(experience, developed, selection, earlier, whole_line=True)
    (draws,) = draws_of(line, line.run_off, settings.ranges)
    rows, drivers = [_row(-1, "selected", basis, summarize_draws(draws))], _drivers(line, [-1])
    if experience.levels:
        parts = learn_risk(experience, developed, selection, earlier, whole_line=False)
        errors = np.sqrt(parts.variances(parts.run_off).sum(axis=0))
        whole = line.variances(line.run_off).sum()
        # Segments cannot be more than perfectly correlated, so together they are as wide as their line.
        widening = max(float(divide(np.sqrt(whole), errors.sum())), 1.0)
        for segment, own in enumerate(draws_of(parts, parts.run_off, settings.ranges)):
            rows.append(
                _row(segment, "selected", basis, summarize_draws(own.mean() + widening * (own - own.mean())))
            )
        apart = ((widening * errors) ** 2).sum()
        correlation = divide(whole - apart, (widening * errors.sum()) ** 2 - apart, np.nan)
        drivers = _drivers(parts, range(len(errors)), widening, float(np.clip(correlation, -1, 1)))

    ladders = {name: chain_ladders(experience, pattern) for name, pattern in developed.items()}
    by_origin = []
    for name in experience.bases:
        totals, origins = _mack_rows(experience, name, ladders[name])
        rows += totals
        by_origin.append(origins)
    rows += _bootstrap_rows(experience, ladders[basis], settings.ranges)
    summary = pd.DataFrame(rows).sort_values("segment_index", kind="stable", ignore_index=True)
    tables = {
        "mack": pd.concat(by_origin, ignore_index=True),
        "range_drivers": drivers,
        "range_hindcasts": _hindcast_table(line.past),
    }
    next_year = forecast_errors(experience, developed[basis].on_level, selection, earlier)
    return Ranges(summary, draws, tables, _notes(experience, line.spread, summary), next_year)


def _row(segment: int, method: str, basis: Basis, figures: dict[str, float]) -> Row:
    return {"segment_index": segment, "method": method, "basis": basis, **figures}


def _mack_rows(experience: Experience, basis: Basis, ladders: ChainLadders) -> tuple[list[Row], pd.DataFrame]:
    used = ~experience.is_prior[:, None]
    fitted = mack(ladders.triangles, share=ladders.share, tail=ladders.tail, used=used)
    # Amounts from before a late history are in the triangles, but not in what is booked.
    unseen = latest_values(experience.uncapped[basis]) - latest_values(experience.booked[basis])
    to_date = latest_values(experience.uncapped[measured_basis(experience)])
    present = experience.present
    if len(ladders.segments) > 1:
        to_date, unseen = (np.vstack([each.sum(axis=0), each]) for each in (to_date, unseen))
        present = np.vstack([present.any(axis=0), present])
    ultimate = ladders.sign * fitted.ultimate
    unpaid = ultimate - to_date
    rows = [
        _row(segment, "mack", basis, summary_row(mean, error, mack_quantiles(mean, error, LEVELS)))
        for segment, mean, error in zip(
            ladders.segments, unpaid.sum(axis=1), fitted.total_standard_error, strict=True
        )
        if np.isfinite(error)
    ]
    at = np.nonzero(present)
    table = {
        "segment_index": np.array(ladders.segments)[at[0]],
        "origin_index": at[1],
        "basis": basis,
        "ultimate": (ultimate - unseen)[at],
        "unpaid": unpaid[at],
        "standard_error": fitted.standard_error[at],
    }
    return rows, pd.DataFrame(table)


def _bootstrap_rows(experience: Experience, ladders: ChainLadders, settings: RangeSettings) -> list[Row]:
    basis, rows = measured_basis(experience), []
    to_date = ladders.sign * latest_values(experience.uncapped[basis]).sum()
    for row, (segment, triangle) in enumerate(zip(ladders.segments, ladders.triangles, strict=True)):
        rng, count = np.random.default_rng([settings.seed, 2]), settings.bootstrap_draws
        if settings.bootstrap_factors == "selected":
            draws = odp_bootstrap(
                triangle, count, rng, selected=ladders.selected[row], used=ladders.used[row]
            )
        else:
            used = ~experience.is_prior[:, None]
            draws = odp_bootstrap(triangle, count, rng, share=ladders.share[row], used=used)
        if draws is not None:
            filled_in = (latest_values(triangle).sum() - to_date) * (segment < 0)
            rows.append(
                _row(segment, "odp_bootstrap", basis, summarize_draws(ladders.sign * (draws + filled_in)))
            )
    return rows


def _drivers(
    risk: Risk, segments: Sequence[int], widening: float = 1.0, correlation: float = np.nan
) -> pd.DataFrame:
    """Each segment's standard error, split into three parts that add up in squares."""
    noise, shocks, change = widening * np.sqrt(risk.variances(risk.run_off))
    return pd.DataFrame(
        {
            "segment_index": list(segments),
            "noise_error": noise,
            "shock_error": shocks,
            "credibility": risk.spread.credibility,
            "segment_correlation": correlation,
            "change_error": change,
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
    if experience.at_ultimate:  # there is no reserve to have a range
        return ()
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
