"""Premium at today's rates (the parallelogram method), and losses at today's cost and benefit level."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.grid.exposure import Exposure, exposure_of, months_elapsed, parallelogram
from rssm_model.grid.periods import month_of
from rssm_model.portfolio.days import day_in_months
from rssm_model.portfolio.rating import rate_changes_of
from rssm_model.triangles import Experience
from schemas.development import AdjustmentSettings, RateChange


@dataclass(frozen=True)
class Levels:
    rate: Floats  # (S, O) today's rate level over the one at which each origin was earned
    cost: Floats  # (S, O) the cost of the last origin, as a whole period, over each origin's
    exposure: Exposure  # of the expected losses within each origin


def levels_of(experience: Experience, settings: AdjustmentSettings) -> Levels:
    """Each is an average over the months that an origin has earned, weighted by their exposure."""
    even, origins = experience.even_shares, experience.origins
    rates = rate_index(experience, settings, origins, experience.valuation)
    costs = cost_index(experience, settings, origins, experience.valuation)
    units = np.broadcast_to(even, rates.shape)
    earning = experience.earning if settings.exposure == "premium" else None
    if earning is not None:
        known = (earning > 0).any(axis=-1, keepdims=True)
        units = np.where(known, np.maximum(earning, 0) / _as_coarse_as(earning, rates), units)
    so_far = units * months_elapsed(experience.grid, len(even))
    rate, cost = (divide((so_far * index).sum(axis=-1), so_far.sum(axis=-1), 1.0) for index in (rates, costs))
    level_book = earning is None and not settings.benefit_changes and experience.seasons is None
    trended = even * trend_factor(settings.loss_trend, np.arange(len(even)) / 12)
    exposure = exposure_of(
        experience.grid, trended / trended.sum(), None if level_book else units * costs, len(rates)
    )
    return Levels(1 / rate, 1 / cost, exposure)


def rate_factors(experience: Experience, settings: AdjustmentSettings) -> Floats:
    """(S, O) today's rate level over the average level at which each origin was earned."""
    return levels_of(experience, settings).rate


def rate_index(experience: Experience, settings: AdjustmentSettings, origins: Ints, as_of: int) -> Floats:
    """(S, O, M) the rates at which each month of `origins` earns, over the rates at the end of `as_of`.

    Policies are written evenly through time, unless their own dates are known. A change after the line's
    valuation is not seen.
    """
    months, term = len(experience.even_shares), settings.policy_months
    start = np.add.outer(origins, np.arange(months))
    length: Ints | int = 1
    if experience.calendar.origin_basis == "underwriting":
        start, term = np.repeat(origins[:, None], months, axis=1), 0
        length = np.where(start > experience.valuation, 12, experience.valuation + 1 - start)
        length = np.minimum(length, experience.calendar.step)
    rating, changes = experience.rating, rate_changes_of(experience.rating, settings)
    if rating is None:
        return _index(experience, changes, start, length, term, as_of)
    even = _index(experience, rating.by_segment(changes), start, length, term, as_of)
    seen = min(as_of, experience.valuation)
    own = rating.index(changes, experience.segments, experience.calendar, origins, months, seen)
    return even if own is None else np.where(np.isnan(own), even, own)


def cost_index(experience: Experience, settings: AdjustmentSettings, origins: Ints, as_of: int) -> Floats:
    """(S, O, M) the cost of each month's accidents, over that of the whole origin that holds `as_of`."""
    even = experience.even_shares
    start = np.add.outer(origins, np.arange(len(even)))
    trend = trend_factor(settings.loss_trend, (start - experience.calendar.origin_of(as_of)) / 12)
    within = even @ trend_factor(settings.loss_trend, np.arange(len(even)) / 12)
    if experience.seasons is not None and settings.exposure == "premium":
        trend = trend * experience.seasons[:, start % 12]
    return trend / within * _index(experience, settings.benefit_changes, start, 1, 0, as_of)


def trend_factor(rate: float, years: Floats) -> Floats:
    return (1 + rate) ** years


def benefit_levels(experience: Experience, settings: AdjustmentSettings, months: Ints) -> Floats:
    """(S, *months.shape) the benefits for accidents in those months, over the valuation's.

    Changes after the valuation count too.
    """
    level = _index(
        experience, settings.benefit_changes, np.atleast_2d(months), 1, 0, experience.valuation, True
    )
    return level.reshape(-1, *months.shape)


def _index(
    experience: Experience,
    changes: tuple[RateChange, ...],
    start: Ints,
    length: Ints | int,
    term: int,
    as_of: int,
    sees_ahead: bool = False,
) -> Floats:
    """(S, *start.shape) the mean level over `length` months, of changes that earn over `term`."""
    latest = np.ones((len(experience.segments), 1, 1))
    then, average = latest, np.ones((len(latest), *start.shape))
    for entry in sorted(changes, key=lambda entry: entry.date):
        if month_of(entry.date) > experience.valuation and not sees_ahead:
            break
        elapsed = start - day_in_months(entry.date)
        rise = latest * entry.change * experience.under(entry.segment)[:, None, None]
        average += rise * parallelogram(elapsed + length, length, term) / length
        latest = latest + rise
        if month_of(entry.date) <= as_of:
            then = latest
    return average / then


def _as_coarse_as(earning: Floats, index: Floats) -> Floats:
    """Premium given by quarter is spread evenly over its months, so its rate level must be too."""
    for months in (6, 3):
        if earning.shape[-1] % months == 0:
            blocks = (*earning.shape[:2], -1, months)
            if np.allclose(earning.reshape(blocks), earning.reshape(blocks)[..., :1]):
                return np.repeat(index.reshape(blocks).mean(axis=-1), months, axis=-1)
    return index
