"""The study rerun at earlier valuations inside its own triangle, to see how far out it would have been."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.development import Developed, develop
from rssm_model.development.links import divide
from rssm_model.selection.result import Selection
from rssm_model.selection.select import select
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.uncertainty.outlook import Outlook, measured_basis, outlook
from schemas.line import LineSettings

MOST_HINDCASTS = 7
FEWEST_ORIGINS = 2
CAPE_COD_DECAY = 0.75  # a year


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


def hindcasts(experience: Experience, settings: LineSettings) -> list[Hindcast]:
    """Evenly spaced, from about a third of the way into the history to the period before the valuation."""
    size, basis = len(experience.origins), measured_basis(experience)
    first = max(FEWEST_ORIGINS, round(0.3 * size))
    stride = max(1, -((first - size) // MOST_HINDCASTS))
    settings = _without_hindsight(settings)
    found = []
    for origins in range(size - stride, first - 1, -stride):
        then = known_earlier(experience, size - origins)
        if not np.nan_to_num(then.booked[basis]).any():
            continue
        developed = develop(then, settings)
        fits = {name: cape_cod_fit(then, pattern) for name, pattern in developed.items()}
        selection = select(then, developed, fits, (), settings)
        found.append(_scored(then, selection, experience.booked[basis][:, :origins, :origins]))
    return found


def _scored(then: Experience, selection: Selection, outcome: Floats) -> Hindcast:
    basis, size = measured_basis(then), len(then.origins)
    projection, ultimate = (
        whole_periods(then, selection.projection[basis]),
        selection.ultimate / then.earned_share,
    )

    def miss(known: Floats) -> Miss:
        horizon, actual = reached(then.booked[basis], known)
        expected = outlook(then, projection, ultimate, horizon)
        return Miss(expected, actual - latest_values(then.booked[basis]) - expected.expected)

    within_year = np.add.outer(np.arange(size), np.arange(size)) < size + then.calendar.per_year
    return Hindcast(then.valuation, miss(np.where(within_year, outcome, np.nan)), miss(outcome))


def known_earlier(experience: Experience, periods: int) -> Experience:
    """The line as it stood some periods before its valuation. An unfinished year earns evenly."""
    size = len(experience.origins) - periods
    past = np.add.outer(np.arange(size), np.arange(size)) < size

    def cut(triangles: Floats) -> Floats:
        return np.where(past, triangles[:, :size, :size], np.nan)

    return replace(
        experience,
        valuation=experience.valuation - periods * experience.calendar.step,
        origins=experience.origins[:size],
        present=experience.present[:, :size],
        premium=experience.premium[:, :size] * (experience.earned_share[-size:] if periods else 1.0),
        booked={basis: cut(triangles) for basis, triangles in experience.booked.items()},
        capped=experience.capped
        and {basis: cut(triangles) for basis, triangles in experience.capped.items()},
        counts=None if experience.counts is None else cut(experience.counts),
    )


def whole_periods(experience: Experience, projection: Floats) -> Floats:
    """A projection of the exposure earned so far, grossed up to the whole of an unfinished last period.

    Later data holds that period's later accidents too, and the premium still to be earned is not known.
    """
    grossed = projection.copy()
    grossed[:, -1, 1:] /= experience.earned_share[-1]
    return grossed


def reached(then: Floats, outcome: Floats) -> tuple[Ints, Floats]:
    """(S, O) the last age that either of two triangles on one grid knows, and the amount at it."""
    merged = np.where(np.isnan(outcome), then, outcome)
    return latest_position(merged), latest_values(merged)


def _without_hindsight(settings: LineSettings) -> LineSettings:
    """Typed factors, exclusions, tails and a choice of method were made knowing what came after.

    The search for a decay of older diagonals is left out too: it is a backtest of its own, and as slow.
    """
    judged = {"exclude", "factors", "benchmarks", "tail", "paid_tail", "reported_tail"}
    return LineSettings.model_validate(
        {
            "adjustments": settings.adjustments,
            "development": settings.development.model_dump(exclude=judged)
            | {"decay": settings.development.decay or 1.0},
            "reserves": settings.reserves.model_dump(exclude={"method"}),
        }
    )


def cape_cod_fit(experience: Experience, developed: Developed) -> LineFit:
    """The generalized Cape Cod stands in for the RSSM, which is too slow to refit at every date."""
    nearness = CAPE_COD_DECAY ** (np.abs(np.subtract.outer(experience.origins, experience.origins)) / 12)
    losses = (developed.observed * developed.used_premium) @ nearness
    weight = developed.used_premium @ nearness
    fitted = divide(losses, weight, divide(losses.sum(axis=0), weight.sum(axis=0)))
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
