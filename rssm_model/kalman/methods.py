"""Bornhuetter-Ferguson on the Kalman Cape Cod's loss ratios, smoothed whole or as frequency × severity."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rssm_model.arrays import Floats, divide
from rssm_model.classical.cape_cod_family import (
    bf_estimate,
    borrowed_ratio_notes,
    require_used_premium,
    values_by_origin,
)
from rssm_model.classical.finalised import counts_to_ultimate
from rssm_model.kalman.fit import FEWEST_POINTS, KalmanFit, fit_kalman
from rssm_model.method import CannotFit, Estimate, MethodInput
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.wording import named_segments
from schemas.companions import KalmanSettings
from schemas.refusal import Refusal

_RUNS_SHOWN = 50


def kalman_bf(given: MethodInput) -> Estimate:
    """BF on the bagged Kalman smoother of the chain ladder loss ratios."""
    require_used_premium(given)
    developed = given.developed
    fit = _fit(given, developed.observed, developed.used_premium)
    notes = borrowed_ratio_notes(given, "Kalman Cape Cod")
    return _estimate("kalman_bf", given, fit.runs, {"loss_ratio": fit}, notes)


def kalman_frequency_severity(given: MethodInput) -> Estimate:
    """BF on claims per unit of premium times the cost of a claim, each smoothed by itself."""
    developed, counts = given.developed, given.experience.counts
    if counts is None:
        raise CannotFit("there are no claim counts; give the claims extract a claim_id column")
    if given.experience.history_from is not None:
        raise CannotFit("the extract starts after its first accidents, so their claim counts are not whole")
    require_used_premium(given)
    count_cdf = counts_to_ultimate(given.experience)
    counted = ~np.isnan(counts).all(axis=-1)
    premium = developed.used_premium * developed.cdf * counted
    claims = np.where(premium > 0, np.maximum(latest_values(counts), 0) * count_cdf, 0.0)
    if not claims.any():
        raise CannotFit("no origin has both positive premium and a counted claim")
    fits = {
        "frequency": _fit(given, divide(claims, premium), premium / count_cdf),
        "severity": _fit(given, divide(developed.observed * premium, claims), claims / developed.cdf),
    }
    runs = fits["frequency"].runs * fits["severity"].runs
    return _estimate("kalman_frequency_severity", given, runs, fits, [])


def _fit(given: MethodInput, ratios: Floats, volume: Floats) -> KalmanFit:
    settings = given.settings.kalman
    return fit_kalman(ratios, volume, settings, _variables(given.experience, settings))


def _variables(experience: Experience, settings: KalmanSettings) -> dict[str, ArrayLike]:
    variables: dict[str, ArrayLike] = {}
    if settings.trend:
        variables["trend a year"] = (experience.origins - experience.origins[0]) / 12
    if settings.seasonality and experience.calendar.grain != "year":
        seasons = np.array([label[-2:] for label in experience.origin_labels])  # such as Q1, H2 or 07
        variables |= {f"season {season}": seasons == season for season in np.unique(seasons)}
    for name, typed in sorted(settings.variables.items()):
        variables[name] = values = values_by_origin(experience, typed)
        if np.isnan(values).any():
            missing = np.array(experience.origin_labels)[np.isnan(values)]
            raise Refusal(
                f"Line {experience.line!r}, [kalman.variables]: {name!r} has no value for "
                f"{', '.join(missing[:5])}{' and later' * (len(missing) > 5)}. Give one for every origin."
            )
    return variables


def _estimate(
    method: str, given: MethodInput, runs: Floats, fits: dict[str, KalmanFit], notes: list[Note]
) -> Estimate:
    def stacked(parts: dict[str, pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat([part.assign(quantity=name) for name, part in parts.items()], ignore_index=True)
        return table.rename(columns={"series": "segment_index"})

    tables = {
        "kalman_runs": _run_table(given, runs),
        "kalman_parameters": stacked({name: fit.parameters for name, fit in fits.items()}),
    }
    if searched := {name: fit.cv for name, fit in fits.items() if len(fit.cv)}:
        tables["kalman_cv"] = stacked(searched)
    notes = notes + _notes(method, given, sum(fit.unconverged for fit in fits.values()))
    return bf_estimate(method, given, runs.mean(axis=0) / given.developed.on_level, tables, notes)


def _run_table(given: MethodInput, runs: Floats) -> pd.DataFrame:
    """The line's on-level ratio in each of the first runs, its segments weighted by premium."""
    premium = given.developed.used_premium * given.developed.cdf
    weights = np.where(premium.any(axis=0), premium, premium.sum(axis=1, keepdims=True))
    line = (runs[:_RUNS_SHOWN] * weights).sum(axis=1) / weights.sum(axis=0)
    run, origin = np.indices(line.shape).reshape(2, -1)
    return pd.DataFrame(
        {"segment_index": -1, "run": run + 1, "origin_index": origin, "loss_ratio": line.ravel()}
    )


def _notes(method: str, given: MethodInput, unconverged: int) -> list[Note]:
    settings, experience, notes = given.settings.kalman, given.experience, []
    steps = (given.developed.used_premium > 0).sum(axis=1) - 1
    enough = np.maximum(steps, 0).sum() if settings.share_variances else steps
    short = (steps >= 0) & (enough < FEWEST_POINTS)
    if short.any() and settings.variance_ratio is None:
        message = (
            "There are too few origins to measure a change over time for "
            f"{named_segments(experience, short)}, so the Kalman Cape Cod allows none."
        )
        notes.append(Note("kalman_too_short", message, "info"))
    if settings.seasonality and experience.calendar.grain == "year":
        message = "`seasonality` under [kalman] has no effect on annual origins."
        notes.append(Note("kalman_no_seasons", message, "info"))
    if unconverged:
        message = (
            f"{unconverged} run(s) of {method} on {given.developed.basis} losses stopped short of the "
            "maximum likelihood. Each is kept at the best point that it reached."
        )
        notes.append(Note("kalman_unconverged", message))
    return notes
