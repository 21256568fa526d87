"""The study rerun at earlier valuations inside its own triangle, to see how far out it would have been."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.classical.cape_cod_family import USUAL_DECAY, decayed_loss_ratios
from rssm_model.development import Developed
from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.selection.result import Selection
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.uncertainty.outlook import Outlook, measured_basis, outlook
from schemas.base import Basis
from schemas.line import LineSettings

MOST_HINDCASTS = 7
FEWEST_ORIGINS = 2
# The keys of [development] that choose a way of averaging. The others type or exclude particular figures.
_AVERAGING = {
    "pattern",
    "pool_ages",
    "credibility_freedom",
    "decay",
    "average",
    "periods",
    "drop_high",
    "drop_low",
}


@dataclass(frozen=True)
class Rerun:
    """The line and its selected result at an earlier valuation."""

    experience: Experience
    selection: Selection
    developed: dict[Basis, Developed]


@dataclass(frozen=True)
class Miss:
    """What was expected of some cells, and by how much their payments exceeded it."""

    outlook: Outlook
    error: Floats  # (S, n) for the n origins known at the time


@dataclass(frozen=True)
class Hindcast:
    valuation: int
    first_year: Miss
    to_date: Miss


def reruns(experience: Experience, settings: LineSettings) -> list[Rerun]:
    """Evenly spaced, from about a third of the way into the history to the period before the valuation."""
    step, basis = experience.calendar.step, measured_basis(experience)
    used = np.flatnonzero(experience.present.any(axis=0) & ~experience.is_prior)
    # Origins long before the rest, such as a mistyped year's, are no history to learn from.
    start = int(used[np.argmax(np.diff(used, append=used[-1:] + 1) == 1)]) if len(used) else 0
    size = len(experience.origins) - start
    first = max(FEWEST_ORIGINS, round(0.3 * size))
    stride = max(1, -((first - size) // MOST_HINDCASTS))
    settings, found = _without_hindsight(settings), []
    for periods in range(stride, size - first + 1, stride):
        if experience.history_from and experience.valuation - periods * step < experience.history_from + step:
            break
        then = experience.earlier(periods * step)
        if np.nan_to_num(then.booked[basis]).any():
            steps = run_steps(then, settings, done={"methods": NO_METHODS}, fit=cape_cod_fit)
            found.append(Rerun(then, steps["reserves"], steps["development"]))
    return found


def hindcast(rerun: Rerun, experience: Experience, *, whole_line: bool) -> Hindcast:
    """A rerun's errors on what has been paid since, at the ages that it had seen.

    An origin that was still earning is left out, since its later payments are for later accidents too.
    So is an "and prior" row, which has no age.
    """
    then, selection = rerun.experience, rerun.selection
    basis, grid = measured_basis(then), then.grid
    booked = then.booked[basis]
    outcome = experience.booked[basis][:, : booked.shape[1], : booked.shape[2]]
    seen = grid.past[~then.is_prior].any(axis=0)
    outcome = np.where(np.outer((then.earned_share >= 1) & ~then.is_prior, seen), outcome, np.nan)

    def miss(known: Floats) -> Miss:
        horizon, actual = reached(booked, known)
        horizon = np.where(np.isnan(known).all(axis=-1), -1, horizon)
        expected = outlook(
            then, selection.projection[basis], selection.ultimate, horizon, whole_line=whole_line
        )
        paid = actual - latest_values(booked)
        return Miss(expected, (paid.sum(axis=0, keepdims=True) if whole_line else paid) - expected.expected)

    within_year = grid.steps_ago >= -grid.steps_per_year
    return Hindcast(then.valuation, miss(np.where(within_year, outcome, np.nan)), miss(outcome))


def reached(then: Floats, outcome: Floats) -> tuple[Ints, Floats]:
    """(S, O) the last age that either of two triangles on one grid knows, and the amount at it."""
    merged = np.where(np.isnan(outcome), then, outcome)
    return np.where(np.isnan(merged).all(axis=-1), -1, latest_position(merged)), latest_values(merged)


def _without_hindsight(settings: LineSettings) -> LineSettings:
    """Typed factors, exclusions, tails and a choice of method were made knowing what came after."""
    return LineSettings.model_validate(
        {
            "adjustments": settings.adjustments,
            "change": settings.change,
            "development": settings.development.model_dump(include=_AVERAGING),
            "reserves": settings.reserves.model_dump(exclude={"method"}),
        }
    )


def cape_cod_fit(experience: Experience, developed: Developed) -> LineFit:
    """The generalized Cape Cod stands in for the RSSM, which is too slow to refit at every date."""
    fitted = decayed_loss_ratios(experience, developed, USUAL_DECAY)
    return LineFit(
        basis=developed.basis,
        observed=developed.observed,
        weight=developed.used_premium,
        fitted=fitted,
        apriori=fitted / developed.on_level,
        momentum=None,
        penalty=None,
        cv=pd.DataFrame(),
        changes=pd.DataFrame(),
    )
