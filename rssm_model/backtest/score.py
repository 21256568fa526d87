"""Each method's projection of cumulative paid, beside the amount that was paid."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.development.reading import share_emerged
from rssm_model.emergence import Pattern
from rssm_model.line_study import LineStudy
from rssm_model.method import Estimate
from rssm_model.parts.parts import Part
from rssm_model.selection.project import project
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.uncertainty.bootstrap import odp_bootstrap
from rssm_model.uncertainty.hindcast import reached
from rssm_model.uncertainty.mack import mack, mack_percentile
from rssm_model.uncertainty.outlook import outlook
from rssm_model.uncertainty.predictive import draws_of, learn_risk
from rssm_model.uncertainty.summary import percentile_among
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.ranges import reruns_of, uncut
from schemas.line import LineSettings
from schemas.refusal import Refusal

COLUMNS = {
    "segment_index": "int64", "method": "str", "basis": "str",
    "predicted": "float64", "actual": "float64", "percentile": "float64", "paid": "float64",
    "adjusted_factors": "bool",
}  # fmt: skip


def score_line(study: LineStudy | LineResult, later: Experience, settings: LineSettings) -> pd.DataFrame:
    """A row for each segment, method and basis: `predicted`, `actual`, `percentile` and `paid`.

    `actual` is cumulative paid, summed over the origins known to the study, each at the greatest age that
    `later` reaches and the study's triangle had seen. `predicted` is the method's projection of the same
    cells; `later` decides which cells those are, and nothing else about it. `percentile` is NaN for a
    method with no distribution, and for a segment with no later cell. A line without paid has no rows.
    `paid` is what had been paid at the study's valuation, so that the error can be set against the rest.

    Parameters
    ----------
    study : the line as of a past date, from `study_line`, or with all its parts as a run values it.
    later : the same line, a whole number of development periods later.
    settings : those of the study. With `[ranges]` off there are no percentiles.

    Examples
    --------
    >>> from rssm_model.line_study import study_line
    >>> from rssm_model.triangles import experience_from_arrays
    >>> later = experience_from_arrays([100] * 5, paid=[[30, 54, 60, 60, 60]] * 5)
    >>> scores = score_line(study_line(later.earlier(24)), later, LineSettings())
    >>> scores[["predicted", "actual", "paid"]].iloc[0].round().tolist()
    [180.0, 180.0, 144.0]
    """
    study, experience = _as_result(study, settings), study.experience
    if "paid" not in experience.bases or "paid" not in later.bases:
        return pd.DataFrame(columns=list(COLUMNS)).astype(COLUMNS)
    horizon, outcome = scored_cells(experience, later)
    actual, paid = outcome.sum(axis=1), latest_values(experience.booked["paid"]).sum(axis=1)
    has_later = (horizon > reached(experience.booked["paid"], experience.booked["paid"])[0]).any(axis=1)

    adjusted = {(each.method, each.basis) for each in study.estimates if each.adjusted}

    def at_horizon(projection: Floats) -> Floats:
        cells = np.take_along_axis(_of_whole_periods(study, projection), horizon[..., None], axis=-1)
        return np.where(experience.present & (horizon >= 0), cells[..., 0], 0.0).sum(axis=1)

    def rows(method: str, basis: str, predicted: Floats, percentile: Floats | float = np.nan) -> pd.DataFrame:
        columns = (
            np.arange(len(actual)),
            method,
            basis,
            predicted,
            actual,
            np.where(has_later, percentile, np.nan),
            paid,
            (method, basis) in adjusted,
        )
        return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))

    selected = at_horizon(study.selection.projection["paid"])
    scores = [rows("selected", "paid", selected)]
    if settings.ranges.enabled:
        draws = selected_draws(study, horizon, settings)
        percentiles = [percentile_among(*pair) for pair in zip(draws, actual - paid, strict=True)]
        scores = [
            rows("selected", "paid", selected, np.array(percentiles)),
            rows("mack", "paid", *_mack(experience, horizon, actual)),
            rows("odp_bootstrap", "paid", *_bootstrap(experience, horizon, actual, settings)),
        ]
    scores += [
        rows(estimate.method, estimate.basis, at_horizon(_projected(study, estimate)))
        for estimate in study.estimates
    ]
    return pd.concat(scores).astype(COLUMNS).sort_values("segment_index", kind="stable", ignore_index=True)


def scored_cells(experience: Experience, later: Experience) -> tuple[Ints, Floats]:
    """(S, O) the age index at which each origin is scored, and its cumulative paid there."""
    step, then = experience.grid.step, experience.booked["paid"]
    gap = later.valuation - experience.valuation
    if later.calendar != experience.calendar or gap < 0 or gap % step:
        raise Refusal(
            f"The later data of {experience.line!r} must be on the study's calendar, and valued a whole "
            f"number of periods ({step} months) after it."
        )
    rows = {path: index for index, path in enumerate(later.segments)}
    origins = (experience.origins - later.origins[0]) // experience.calendar.step
    ages = min(then.shape[-1], len(later.ages))
    outcome = np.full(then.shape, np.nan)
    for segment, path in enumerate(experience.segments):
        if path in rows:
            outcome[segment, origins >= 0, :ages] = later.booked["paid"][
                rows[path], origins[origins >= 0], :ages
            ]
    # The grid can be wider than the triangle, as when premium starts before the claims do.
    seen = np.flatnonzero(~np.isnan(then).all(axis=(0, 1))).max(initial=-1)
    outcome[..., seen + 1 :] = np.nan
    outcome[~experience.present] = np.nan
    return reached(then, outcome)


def selected_draws(
    study: LineStudy | LineResult, horizon: Ints, settings: LineSettings, *, whole_line: bool = False
) -> Iterator[Floats]:
    """Each segment's predictive draws of the payments from the valuation up to `horizon`, or the line's."""
    study, selection = _as_result(study, settings), study.selection
    experience, developed = uncut(study)
    risk = learn_risk(experience, developed, selection, reruns_of(study), whole_line=whole_line)
    projection, ultimate = _of_whole_periods(study, selection.projection["paid"]), selection.ultimate
    future = outlook(
        experience, projection, ultimate / experience.earned_share, horizon, whole_line=whole_line
    )
    return draws_of(risk, future, settings.ranges)


def bootstrap_draws(experience: Experience, horizon: Ints, settings: LineSettings) -> Iterator[Floats | None]:
    """The same from the ODP bootstrap of the plain chain ladder; None for a triangle too small for it."""
    count, used = settings.ranges.bootstrap_draws, ~experience.is_prior[:, None]
    for triangle, until in zip(experience.uncapped["paid"], horizon, strict=True):
        rng = np.random.default_rng([settings.ranges.seed, 2])
        yield odp_bootstrap(triangle, count, rng, horizon=until, used=used)


def _as_result(study: LineStudy | LineResult, settings: LineSettings) -> LineResult:
    if isinstance(study, LineResult):
        return study
    return LineResult(
        settings,
        study.experience,
        study.developed,
        study.fits,
        study.estimates,
        (),
        study.selection,
        None,
        None,
    )


def _thin_parts(study: LineResult) -> list[tuple[Part, Pattern]]:
    return [(part, part.pattern) for part in study.several_parts if part.pattern]


def _projected(study: LineResult, estimate: Estimate) -> Floats:
    """(S, O, A) a method's cumulative paid. It says nothing of the parts that have a pattern of their own."""
    thin = [part for part, _ in _thin_parts(study)]
    if thin:
        unpaid = sum(part.ultimate - part.latest["paid"] for part in thin)
        estimate = replace(estimate, ultimate=estimate.ultimate - unpaid, projection=None)
    return sum((part.to_come["paid"] for part in thin), project(study.experience, study.developed, estimate))


def _of_whole_periods(study: LineResult, projection: Floats) -> Floats:
    """(S, O, A) from a projection of the exposure earned so far to one of each whole origin.

    Later data holds an unfinished origin's later accidents too. They are taken to be as usual, since the
    premium still to be earned was not known.
    """
    experience, developed = study.experience, study.developed["paid"]
    unfinished = (experience.earned_share < 1)[:, None] & ~experience.grid.past
    if not unfinished.any():
        return projection
    earned, ages = (
        experience.exposure.earned_now(experience.grid),
        np.broadcast_to(experience.ages, unfinished.shape),
    )
    ordinary, thin = projection, 0.0
    for part, pattern in _thin_parts(study):
        own = part.latest["paid"][..., None] + part.to_come["paid"]
        whole = divide(part.expected, earned * part.season)[..., None] * pattern.of_whole_origin("paid", ages)
        ordinary, thin = (
            ordinary - own,
            thin + own + whole - part.expected[..., None] * pattern.at("paid", ages),
        )
    earned_later = developed.emerged(experience) * experience.earned
    to_whole = divide(earned_later, share_emerged(experience, developed) * earned[..., None], 1.0)
    return np.where(unfinished, ordinary * to_whole + thin, projection)


def _mack(experience: Experience, horizon: Ints, actual: Floats) -> tuple[Floats, Floats]:
    triangles, paid = experience.uncapped["paid"], latest_values(experience.booked["paid"]).sum(axis=1)
    fitted = mack(triangles, horizon=horizon, used=~experience.is_prior[:, None])
    to_come = (fitted.ultimate - latest_values(triangles)).sum(axis=1)
    moments = zip(to_come, fitted.total_standard_error, actual - paid, strict=True)
    return paid + to_come, np.array([mack_percentile(*each) for each in moments])


def _bootstrap(
    experience: Experience, horizon: Ints, actual: Floats, settings: LineSettings
) -> tuple[Floats, Floats]:
    """A triangle that is too small to resample keeps the chain ladder's projection, with no percentile."""
    predicted, paid = (
        _mack(experience, horizon, actual)[0],
        latest_values(experience.booked["paid"]).sum(axis=1),
    )
    percentiles = np.full(len(actual), np.nan)
    for segment, draws in enumerate(bootstrap_draws(experience, horizon, settings)):
        if draws is not None:
            predicted[segment] = paid[segment] + draws.mean()
            percentiles[segment] = percentile_among(draws, actual[segment] - paid[segment])
    return predicted, percentiles
