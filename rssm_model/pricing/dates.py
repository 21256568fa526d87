"""The dates that trends run between.

Time is in months, on the scale of `rssm_model.grid.periods`: month m runs from m to m + 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.exposure import parallelogram
from rssm_model.grid.periods import first_day, last_day
from rssm_model.notes import Note
from rssm_model.portfolio.days import day_in_months
from rssm_model.triangles import Experience
from schemas.development import RateChange
from schemas.pricing import IndicationSettings
from schemas.refusal import Refusal

# Further from the valuation than this, a date is taken for a slip.
MOST_YEARS_AHEAD, MOST_MONTHS_BACK = 5, 3
_MOST_YEARS_OF_RATES = 100


@dataclass(frozen=True)
class NewRates:
    """They are charged from `start` for `months`, on policies whose usual term is `term` months."""

    start: float
    months: int
    term: int
    accident_months: Ints  # (M,) in which those policies' accidents fall
    shares: Floats  # (S, M) of each segment's
    dates: Floats  # (S,) the average accident date
    notes: tuple[Note, ...] = ()


def new_rates(experience: Experience, settings: IndicationSettings, term: int) -> NewRates:
    """For policies that are written evenly."""
    after = experience.valuation + 1
    start = after if settings.effective_date is None else day_in_months(settings.effective_date)
    if not after - MOST_MONTHS_BACK <= start <= after + 12 * MOST_YEARS_AHEAD:
        raise Refusal(
            f"Line {experience.line!r}: [indication] effective_date is {settings.effective_date}, and the "
            f"valuation is at {last_day(experience.valuation)}. New rates take effect from a quarter before "
            f"the valuation to {MOST_YEARS_AHEAD} years after it. Correct the date, or remove it."
        )
    months, size = settings.months_in_force, len(experience.segments)
    edges = np.arange(int(start), int(start) + months + term + 2)
    earned = parallelogram(edges - start, months, term)
    shares, dates = np.tile(np.diff(earned) / months, (size, 1)), np.full(size, start + (months + term) / 2)
    return NewRates(start, months, term, edges[:-1], shares, dates)


def refuse_far_changes(experience: Experience, changes: Sequence[RateChange]) -> None:
    for change in changes:
        if abs(day_in_months(change.date) - experience.valuation) > 12 * _MOST_YEARS_OF_RATES:
            raise Refusal(
                f"Line {experience.line!r}: rate_changes has a change on {change.date}, and the valuation is "
                f"at {last_day(experience.valuation)}. Correct its year."
            )


def day_at(time: float) -> date:
    month = int(np.floor(time + 1e-6))
    return first_day(month) + timedelta(days=round((time - month) * last_day(month).day))


def financial_years(experience: Experience) -> tuple[Ints, Floats]:
    """The Y years that the origins fall in, and (O, Y) with 1 where an origin is in a year."""
    of_origin = experience.calendar.year_of(experience.origins)
    years = np.unique(of_origin)
    return years, (of_origin[:, None] == years) * 1.0
