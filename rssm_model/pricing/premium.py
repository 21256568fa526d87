"""A line's premium as pricing needs it: audited, at today's rates, and of the book that is still written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.development.on_level import rate_factors, rate_index
from rssm_model.grid.exposure import months_elapsed
from rssm_model.grid.periods import last_day, month_of
from rssm_model.notes import Note
from rssm_model.portfolio import totals
from rssm_model.portfolio.days import day_in_months
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.rating import has_rates, rate_changes_of
from rssm_model.pricing.dates import refuse_far_changes
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.wording import named_segments
from schemas.development import AdjustmentSettings, RateChange


@dataclass(frozen=True)
class Premium:
    """Today's rates include the changes that are approved and still to come."""

    booked: Floats  # (S, O) earned, where a loss ratio can apply
    audit: Floats  # (S, O) the factor for what audits have still to add
    rate: Floats  # (S, O) today's rates over those at which the origin was earned
    approved: Floats  # (S,) the part of that which is still to come
    exposure: Floats | None  # (S, O) earned, where the extract has it beside premium
    months: Ints  # (O, M) in which each origin earns
    by_month: Floats  # (S, O, M) shares of each origin's earned exposure
    latest_year: Floats  # (S, O, M) the last twelve months' premium, as a whole year's. 0 where closed
    in_force: Floats  # (S,) a year's premium of the book in force
    closed: Flags  # (S,)
    last_change: float | None  # the month of the latest change in rates that counts
    has_history: bool  # rates are known from a history, or from premium that was rerated
    notes: tuple[Note, ...]

    @property
    def on_level(self) -> Floats:
        return self.booked * self.audit * self.rate

    @property
    def annual(self) -> Floats:
        """(S,) the last twelve months' premium."""
        return self.latest_year.sum(axis=(1, 2))

    @property
    def end(self) -> int:
        """The month after the last of the latest year."""
        return int(self.months[self.latest_year.any(axis=0)].max()) + 1

    def next_year(self, start: int) -> Floats:
        """(S, 12) the shares of a year's premium in the months from `start`, by the latest year's seasons."""
        season = np.eye(12)[(self.months.ravel() - start) % 12]
        by_month = self.latest_year.reshape(len(self.booked), -1) @ season
        began = np.where(self.booked[..., None] * self.by_month > 0, self.months, start).min(axis=(1, 2))
        has_shown_seasons = (began <= self.end - 12)[:, None]
        return divide(by_month, self.annual[:, None] * has_shown_seasons, 1 / 12)

    @property
    def dates(self) -> Floats:
        """(S, O) the average accident date."""
        return (self.by_month * (self.months + 0.5)).sum(axis=-1)


def premium_of(
    experience: Experience, settings: AdjustmentSettings, portfolio: Portfolio | None, through: float
) -> Premium:
    """A rate change counts if it takes effect before the month `through`."""
    given = rate_changes_of(experience.rating, settings)
    refuse_far_changes(experience, given)
    counted = tuple(change for change in given if month_of(change.date) < through)
    changes = experience.rating.by_segment(counted) if experience.rating else counted
    coming = [change for change in changes if month_of(change.date) > experience.valuation]
    approved = np.ones(len(experience.segments))
    for change in coming:
        approved *= 1 + change.change * experience.under(change.segment)
    rate = rate_factors(experience, settings) * approved[:, None]

    audit, exposure, audited = np.ones(rate.shape), None, portfolio
    if portfolio is not None and (portfolio.dated or "exposure" in portfolio.cover):
        audited = totals.with_premium_to_come(portfolio)
        final = totals.earned(audited, experience.levels, experience.calendar)
        if audited is not portfolio:
            so_far = totals.earned(portfolio, experience.levels, experience.calendar)
            audit = divide(
                _on_grid(final, "premium", experience), _on_grid(so_far, "premium", experience), 1.0
            )
        if "exposure" in final and experience.premium_kind == "premium" and (final["exposure"] > 0).any():
            exposure = _on_grid(final, "exposure", experience)

    on_level, by_month = experience.priced * audit * rate, _shares_by_month(experience, settings)
    months = np.add.outer(experience.origins, np.arange(by_month.shape[-1]))
    earned = on_level[..., None] * by_month
    end = _last_month_covered(experience, earned, months)
    covered = None  # (S,) the yearly premium of the policies in force, where their dates are known
    if audited is not None and audited.dated:
        table = totals.in_force(audited, experience.levels, counted).assign(origin=experience.origins[0])
        covered = _on_grid(table, "on_level_premium", experience)[:, 0] * approved
    closed = _closed(earned, months, end, covered)
    # A line with nothing left in force is shown as it last stood.
    left_out = closed & ~closed[on_level.any(axis=1)].all()
    latest_year = _year_up_to(end, earned, months) * ~left_out[:, None, None]
    in_force = latest_year.sum(axis=(1, 2))
    # Shorter policies may follow the seasons, so that those in force on one day are no guide to a year.
    if audited is not None and covered is not None and audited.policy_months >= 12:
        in_force = np.where((covered > 0) & (in_force > 0), covered, in_force)

    notes = (
        *_rate_notes(experience, given, counted, in_force, approved),
        *_repeat_notes(settings),
        *_audit_notes(experience, audit),
        *_closed_notes(experience, closed, left_out, earned, months, end),
    )
    last_change = max((day_in_months(change.date) for change in counted), default=None)
    has_history = has_rates(experience.rating, settings)
    return Premium(
        experience.priced, audit, rate, approved, exposure,
        months, by_month, latest_year, in_force, left_out, last_change, has_history, notes,
    )  # fmt: skip


def part_seasons(experience: Experience, settings: AdjustmentSettings, premium: Premium) -> Floats:
    """(S, O) the season of what an unfinished origin has earned, over that of the whole origin."""
    if experience.seasons is None or settings.exposure != "premium":
        return np.ones(premium.booked.shape)
    by_month = experience.seasons[:, premium.months % 12]
    whole = by_month @ experience.exposure.usual
    return np.where(experience.earned_share < 1, (by_month * premium.by_month).sum(axis=-1) / whole, 1.0)


def _on_grid(table: pd.DataFrame, column: str, experience: Experience) -> Floats:
    """(S, O) from a table of the levels and `origin`."""
    rows = {path: row for row, path in enumerate(experience.segments)}
    row = np.array([rows.get(tuple(path), -1) for path in table[list(experience.levels)].to_numpy()], int)
    origin = (table["origin"].to_numpy(int) - experience.origins[0]) // experience.calendar.step
    known = (row >= 0) & (origin >= 0) & (origin < len(experience.origins))
    amounts = np.zeros(experience.premium.shape)
    np.add.at(amounts, (row[known], origin[known]), table[column].to_numpy(float)[known])
    return amounts


def _shares_by_month(experience: Experience, settings: AdjustmentSettings) -> Floats:
    even = experience.even_shares
    shares = np.broadcast_to(even, (*experience.premium.shape, len(even)))
    elapsed = months_elapsed(experience.grid, len(even))
    if experience.earning is not None:
        index = rate_index(experience, settings, experience.origins, experience.valuation)
        known = (experience.earning * elapsed > 0).any(axis=-1, keepdims=True)
        shares = np.where(known, np.maximum(experience.earning, 0) / index, shares)
    return divide(shares * elapsed, (shares * elapsed).sum(axis=-1, keepdims=True))


def _last_month_covered(experience: Experience, earned: Floats, months: Ints) -> int:
    """The valuation's, unless premium stops short of it and the book seems to go on."""
    if not earned.any():
        return experience.valuation
    last = int(months[earned.any(axis=0)].max())
    later_claims = latest_values(experience.booked[experience.bases[-1]])[:, experience.origins > last].any()
    return last if later_claims or experience.valuation - last < 12 else experience.valuation


def _year_up_to(end: int, earned: Floats, months: Ints) -> Floats:
    """(S, O, M) what the twelve months to `end` earned. A segment that began in them is scaled to a year."""
    months_ago = end + 1 - months
    lifetime = np.where(earned > 0, months_ago, 1).max(axis=(1, 2))
    return earned * (months_ago <= 12) * 12 / np.minimum(lifetime, 12)[:, None, None]


def _closed(earned: Floats, months: Ints, end: int, covered: Floats | None) -> Flags:
    """(S,) nothing is in force, and that is not for the season: a year before, something was."""

    def earning(first: int, last: int) -> Flags:
        return np.asarray((earned * ((first <= months) & (months <= last))).any(axis=(1, 2)))

    now = earning(end, end) if covered is None else covered > 0
    return earned.any(axis=(1, 2)) & ~now & (earning(end - 12, end - 12) | ~earning(end - 11, end))


def _rate_notes(
    experience: Experience,
    given: Sequence[RateChange],
    counted: Sequence[RateChange],
    premium: Floats,
    approved: Floats,
) -> Iterator[Note]:
    def listed(changes: Sequence[RateChange]) -> str:
        return ", ".join(sorted({str(change.date) for change in changes}))

    if coming := [change for change in counted if month_of(change.date) > experience.valuation]:
        effect = float(divide(premium.sum(), (premium / approved).sum(), 1.0)) - 1
        message = (
            f"Today's rates include the approved changes of {listed(coming)}, which come after the valuation "
            f"and add {effect:+.1%}. The forecast and the indicated change are on top of them."
        )
        yield Note("approved_rate_changes", message, "info")
    if len(given) > len(counted):
        later = [change for change in given if change not in counted]
        message = (
            f"The rate changes of {listed(later)} come after the period that is priced, and do not count."
        )
        yield Note("later_rate_changes", message, "info")


def _repeat_notes(settings: AdjustmentSettings) -> Iterator[Note]:
    """Of the study file's own list. A rate file's repeats are dealt with as it is read."""
    listed = settings.rate_changes if isinstance(settings.rate_changes, tuple) else ()
    if again := sorted({str(each.date) for at, each in enumerate(listed) if each in listed[:at]}):
        message = (
            f"[adjustments] rate_changes lists the same change twice, on {', '.join(again)}, and both count. "
            "Remove one if it is a slip."
        )
        yield Note("repeated_rate_change", message)


def _audit_notes(experience: Experience, audit: Floats) -> Iterator[Note]:
    if abs(to_come := float((experience.priced * (audit - 1)).sum())) > 1e-6 * experience.priced.sum():
        message = (
            f"The latest origins lack premium that older ones gained late, from audits. {to_come:,.0f} is "
            "still to come on what has been earned, and is in the forecast and the indication."
        )
        yield Note("audit_premium", message, "info", amount=to_come)


def _closed_notes(
    experience: Experience, closed: Flags, left_out: Flags, earned: Floats, months: Ints, end: int
) -> Iterator[Note]:
    lately = (earned * (months > end - 12)).sum(axis=(1, 2))
    if left_out.any():
        message = (
            f"Closed, with nothing in force: {named_segments(experience, left_out)}. The line's forecast and "
            "its indication leave out business that is no longer written."
        )
        is_news = (earned[left_out] * (months >= end - 12)).any()
        yield Note("closed_segments", message, "warning" if is_news else "info")
    elif closed.any() and not lately.any():
        message = "The line has earned no premium for a year, so it has no forecast and no indication."
        yield Note("closed_line", message, "info")
    elif closed.any():
        message = "No policy is in force. The forecast and the indication are of the book as it last stood."
        yield Note("closed_line", message)
    if end < experience.valuation and lately.any():
        message = (
            f"Next year's figures are on the premium of the twelve months to {last_day(end)}, where it stops."
        )
        yield Note("premium_year", message, "info")
