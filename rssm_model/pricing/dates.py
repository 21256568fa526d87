"""The dates that trends run between.

Time is in months, on the scale of `rssm_model.grid.periods`: month m runs from m to m + 1.
"""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.development.on_level import in_months
from rssm_model.grid.exposure import earned_since
from rssm_model.grid.periods import first_day, last_day
from rssm_model.triangles import Experience
from schemas.pricing import IndicationSettings
from schemas.refusal import Refusal

# Further from the valuation than this, a date is taken for a slip.
MOST_YEARS_AHEAD, MOST_MONTHS_BACK = 5, 3


@dataclass(frozen=True)
class NewRates:
    """Policies of `term` months are written evenly at the new rates, from `start` for `months`."""

    start: float
    months: int
    term: int

    @property
    def average_accident(self) -> float:
        return self.start + (self.months + self.term) / 2

    def accident_months(self) -> tuple[Ints, Floats]:
        """The months in which their accidents fall, and the share in each."""
        edges = np.arange(int(self.start), int(self.start) + self.months + self.term + 2)
        since = edges - self.start
        earned = earned_since(since, self.term) - earned_since(since - self.months, self.term)
        return edges[:-1], np.diff(earned) / self.months


def new_rates(experience: Experience, settings: IndicationSettings, term: int) -> NewRates:
    after = experience.valuation + 1
    start = after if settings.effective_date is None else in_months(settings.effective_date)
    if not after - MOST_MONTHS_BACK <= start <= after + 12 * MOST_YEARS_AHEAD:
        raise Refusal(
            f"Line {experience.line!r}: [indication] effective_date is {settings.effective_date}, and the "
            f"valuation is at {last_day(experience.valuation)}. New rates take effect from a quarter before "
            f"the valuation to {MOST_YEARS_AHEAD} years after it. Correct the date, or remove it."
        )
    return NewRates(start, settings.months_in_force, term)


def day_at(time: float) -> date:
    month = int(np.floor(time + 1e-6))
    return first_day(month) + timedelta(days=round((time - month) * last_day(month).day))


def financial_years(experience: Experience) -> tuple[Ints, Floats]:
    """The Y years that the origins fall in, and (O, Y) with 1 where an origin is in a year."""
    of_origin = (experience.origins + 12 - experience.calendar.year_end) // 12
    years = np.unique(of_origin)
    return years, (of_origin[:, None] == years) * 1.0
