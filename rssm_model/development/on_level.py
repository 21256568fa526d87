"""Premium at today's rates (the parallelogram method), and losses at the last origin's cost level."""

from datetime import date

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.grid.periods import last_day, month_of
from rssm_model.triangles import Experience
from schemas.development import AdjustmentSettings


def rate_factors(experience: Experience, settings: AdjustmentSettings) -> Floats:
    """(S, O) today's rate level over the average level at which each origin was earned.

    Policies are written evenly through time. A change after the valuation date is not seen.
    """
    start = experience.origins.astype(float)
    end = start + experience.earned_share * experience.calendar.step
    today = np.ones((len(experience.segments), 1))
    average = np.ones(experience.premium.shape)
    for entry in sorted(settings.rate_changes, key=lambda entry: entry.date):
        if month_of(entry.date) > experience.valuation:
            continue
        since = _in_months(entry.date)
        earned = _earned(end - since, settings.policy_months) - _earned(start - since, settings.policy_months)
        rise = today * entry.change * experience.under(entry.segment)[:, None]
        average += rise * earned / (end - start)
        today += rise
    return today / average


def trend_factors(experience: Experience, settings: AdjustmentSettings) -> Floats:
    """(O,) from each origin to the last."""
    return (1 + settings.loss_trend) ** ((experience.origins[-1] - experience.origins) / 12)


def _in_months(day: date) -> float:
    month = month_of(day)
    return month + (day.day - 1) / last_day(month).day


def _earned(elapsed: Floats, term: int) -> Floats:
    """Months of the book's exposure earned at a new rate, `elapsed` months after it came in."""
    phasing_in = np.clip(elapsed, 0, term) ** 2 / (2 * term) if term else 0.0
    return phasing_in + np.maximum(elapsed - term, 0)
