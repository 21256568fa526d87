"""When the unpaid amount is expected to be paid, and what it is worth at the valuation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import Calendar, last_day
from rssm_model.notes import Note
from rssm_model.selection.result import Selection
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from schemas.base import Basis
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
    by_origin: Floats | None = None  # (S, O, T) the payments in each future period
    ends: Ints | None = None  # (T,) the month in which each period ends
    factors: Floats | None = None  # (T,) of discount; NaN when no rate is set


def cash_flows(experience: Experience, selection: Selection, settings: DiscountSettings) -> CashFlows:
    """Spread the selected unpaid over future periods, along the selected projection of paid.

    What is left at the triangle's last age is paid as `tail_shares` says. A period is one step of
    development. A payment falls in the middle of its period, and is discounted at that term's spot rate.

    Parameters
    ----------
    experience, selection : a line and its selected result, as `study_line` gives them.
    settings : the `[discount]` table.

    Examples
    --------
    >>> from rssm_model.line_study import study_line
    >>> from rssm_model.triangles import experience_from_arrays
    >>> study = study_line(experience_from_arrays([100] * 3, paid=[[30, 54, 60]] * 3))
    >>> cash_flows(study.experience, study.selection, DiscountSettings()).payments["payment"].round().tolist()
    [30.0, 6.0]
    """
    grid = experience.grid
    if "paid" not in experience.bases:
        message = "The line has no paid losses, so its payments are neither projected nor discounted."
        asked = settings.rate is not None or settings.yield_curve
        note = Note("no_cash_flows", message, "warning" if asked else "info")
        return CashFlows(
            _payment_table(experience, np.zeros((0, 0)), np.zeros(0, int), np.zeros(0)), None, (note,)
        )

    by_age = still_to_come(experience.booked["paid"], selection.projection["paid"], selection.ultimate)
    shares = tail_shares(experience, selection, "paid", settings)
    payments = by_future_period(by_age, shares, grid.position)
    ends = experience.valuation + grid.step * np.arange(1, payments.shape[-1] + 1)
    factors = discount_factors((np.arange(payments.shape[-1]) + 0.5) / grid.steps_per_year, settings)
    notes = []
    if tail := by_age[..., -1].sum().round():
        evenly = f"evenly over the next {settings.tail_years} year(s) of each origin"
        spread = evenly if np.ptp(shares) == 0 else "along the tail curve"
        message = (
            f"{tail:,.0f} of the unpaid amount falls after the triangle's last age of {experience.ages[-1]} "
            f"months. The cash flows spread it {spread}; `tail_years` under [discount] changes that."
        )
        notes.append(Note("tail_payments", message, "info"))
    discounted = None if np.isnan(factors).any() else payments @ factors
    table = _payment_table(experience, payments.sum(axis=1), ends, factors)
    return CashFlows(table, discounted, tuple(notes), payments, ends, factors)


def tail_shares(
    experience: Experience, selection: Selection, basis: Basis, settings: DiscountSettings
) -> Floats:
    """(S or 1, B) how what is left at the last age falls in the steps after it.

    Evenly over `tail_years`; or along the tail curve, if there is one and `tail_years` was not given.
    """
    on_curve = selection.tail_run_off.get(basis)
    steps = settings.tail_years * experience.grid.steps_per_year
    if on_curve is None or "tail_years" in settings.model_fields_set:
        return np.full((1, steps), 1 / steps)
    return on_curve


def still_to_come(triangles: Floats, projection: Floats, ultimate: Floats) -> Floats:
    """(S, O, A + 1) the increments after each origin's latest known cell; the last is the tail."""
    path = np.concatenate([projection, ultimate[..., None]], axis=-1)
    known = np.where(np.isnan(triangles).all(axis=-1), -1, latest_position(triangles))
    future = np.arange(path.shape[-1]) > known[..., None]
    latest = latest_values(triangles)[..., None]
    increments = np.diff(np.where(future, path, latest), prepend=latest)
    return np.where(np.abs(increments) > _NEGLIGIBLE * np.abs(path[..., -1:]), increments, 0.0)


def by_future_period(by_age: Floats, tail: Floats | int, position: Ints | None = None) -> Floats:
    """(S, O, T) from (S, O, A + 1). What was due by the valuation, but is not known, comes first.

    `tail` is as from `tail_shares`, or a number of equal steps. `position` (O,) is a square's if absent.
    """
    count, size, ages = *by_age.shape[:2], by_age.shape[2] - 1
    shares = np.full((1, tail), 1 / tail) if isinstance(tail, int) else tail
    position = np.arange(size)[::-1] if position is None else position
    periods = np.zeros((count, size, ages - 1 - position[-1] + shares.shape[1]))
    for origin, at in enumerate(position):
        left = ages - 1 - at
        periods[:, origin, :left] = by_age[:, origin, at + 1 : ages]
        periods[:, origin, left : left + shares.shape[1]] = by_age[:, origin, ages:] * shares
        periods[:, origin, 0] += by_age[:, origin, : at + 1].sum(axis=-1)
    return periods


def discount_factors(years: Floats, settings: DiscountSettings) -> Floats:
    """Spot rates are linear between the curve's terms and flat beyond them. NaN when no rate is set."""
    if settings.yield_curve:
        terms, rates = zip(*settings.yield_curve, strict=True)
        return (1 + np.interp(years, terms, rates)) ** -years
    return (1 + (np.nan if settings.rate is None else settings.rate)) ** -years


def _payment_table(experience: Experience, payments: Floats, ends: Ints, factors: Floats) -> pd.DataFrame:
    calendar = Calendar(
        experience.calendar.development_grain or experience.calendar.grain, experience.calendar.year_end
    )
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
