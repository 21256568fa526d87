"""When the unpaid amount is expected to be paid, and what it is worth at the valuation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.grid.periods import Calendar, last_day
from rssm_model.notes import Note
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from schemas.ranges import DiscountSettings

__all__ = ["CashFlows", "cash_flows"]

# Below this share of an origin's ultimate, an amount is the rounding of floating point.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True)
class CashFlows:
    # A row for each segment and future period with a payment: segment_index, period, period_end,
    # payment, discounted (NaN when no rate is set). Empty for a line with no paid losses.
    payments: pd.DataFrame
    discounted_unpaid: Floats | None  # (S, O); None when no rate is set, or nothing is known of payments
    notes: tuple[Note, ...] = ()


def cash_flows(experience: Experience, selection: Selection, settings: DiscountSettings) -> CashFlows:
    """Spread the selected unpaid over future periods, along the selected projection of paid.

    What is left at the triangle's last age is paid evenly over the `tail_years` that follow that age.
    A payment falls in the middle of its period, and is discounted at the spot rate for that term.
    """
    calendar = experience.calendar
    if "paid" not in experience.bases:
        message = "The line has no paid losses, so its payments are neither projected nor discounted."
        asked = settings.rate is not None or settings.yield_curve
        note = Note("no_cash_flows", message, "warning" if asked else "info")
        return CashFlows(_payment_table(experience, np.zeros((0, 0)), np.zeros(0)), None, (note,))

    by_age = still_to_come(experience.booked["paid"], selection.projection["paid"], selection.ultimate)
    payments = by_future_period(by_age, settings.tail_years * calendar.per_year)
    factors = _discount_factors((np.arange(payments.shape[-1]) + 0.5) / calendar.per_year, settings)
    notes = []
    if tail := by_age[..., -1].sum().round():
        message = (
            f"{tail:,.0f} of the unpaid amount falls after the triangle's last age of {experience.ages[-1]} "
            f"months. The cash flows spread it evenly over the next {settings.tail_years} year(s) of each "
            "origin; `tail_years` under [discount] changes that."
        )
        notes.append(Note("tail_payments", message, "info"))
    discounted = None if np.isnan(factors).any() else payments @ factors
    return CashFlows(_payment_table(experience, payments.sum(axis=1), factors), discounted, tuple(notes))


def still_to_come(triangles: Floats, projection: Floats, ultimate: Floats) -> Floats:
    """(S, O, A + 1) the increments after each origin's latest known cell; the last is the tail."""
    path = np.concatenate([projection, ultimate[..., None]], axis=-1)
    future = np.arange(path.shape[-1]) > latest_position(triangles)[..., None]
    latest = latest_values(triangles)[..., None]
    increments = np.diff(np.where(future, path, latest), prepend=latest)
    return np.where(np.abs(increments) > _NEGLIGIBLE * np.abs(path[..., -1:]), increments, 0.0)


def by_future_period(by_age: Floats, tail_periods: int) -> Floats:
    """(S, O, T) from (S, O, A + 1). What was due by the valuation, but is not known, comes first."""
    count, size, _ = by_age.shape
    periods = np.zeros((count, size, size - 1 + tail_periods))
    for origin in range(size):
        periods[:, origin, :origin] = by_age[:, origin, size - origin : size]
        periods[:, origin, origin : origin + tail_periods] = by_age[:, origin, size:] / tail_periods
        periods[:, origin, 0] += by_age[:, origin, : size - origin].sum(axis=-1)
    return periods


def _discount_factors(years: Floats, settings: DiscountSettings) -> Floats:
    """Spot rates are linear between the curve's terms and flat beyond them. NaN when no rate is set."""
    if settings.yield_curve:
        terms, rates = zip(*settings.yield_curve, strict=True)
        return (1 + np.interp(years, terms, rates)) ** -years
    return (1 + (np.nan if settings.rate is None else settings.rate)) ** -years


def _payment_table(experience: Experience, payments: Floats, factors: Floats) -> pd.DataFrame:
    calendar = experience.calendar
    ends = experience.valuation + calendar.step * np.arange(1, payments.shape[1] + 1)
    segment, period = np.nonzero(payments)
    return pd.DataFrame(
        {
            "segment_index": segment,
            "period": pd.array([_label(calendar, end) for end in ends], dtype="str")[period],
            "period_end": pd.array([last_day(end).isoformat() for end in ends], dtype="str")[period],
            "payment": payments[segment, period],
            "discounted": payments[segment, period] * factors[period],
        }
    )


def _label(calendar: Calendar, end: int) -> str:
    """Periods count from the valuation, so they straddle the calendar's when that is inside a period."""
    start = end + 1 - calendar.step
    if calendar.origin_of(start) == start:
        return calendar.label(start)
    return f"{calendar.step} months to {last_day(end):%Y-%m}"
