"""When the accidents of the new rates will fall, where the policies show when the book renews."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import divide
from rssm_model.notes import Note
from rssm_model.portfolio import totals
from rssm_model.portfolio.days import in_months, month_holding, months_later
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.rates import grouped, on_level_premium
from rssm_model.pricing.dates import NewRates, day_at
from rssm_model.triangles import Experience
from rssm_model.triangles.wording import named_segments
from schemas.development import RateChange

# Months. Policies that begin on the first, or the last, of every month count as written evenly.
_AS_GOOD_AS_EVEN = 2 / 3


def on_own_renewals(
    rates: NewRates, experience: Experience, portfolio: Portfolio, changes: Sequence[RateChange]
) -> NewRates:
    """The last twelve months' policies are written again each year, on the same days and for the same terms.

    A segment keeps the even spread if that comes to much the same, or if it has not been written for a year.
    """
    cover, first = portfolio.cover, portfolio.valuation - 11
    began = month_holding(cover["written"].to_numpy())
    group, paths = grouped(cover, experience.levels)
    has_a_year = np.bincount(group, began <= first, len(paths)) > 0
    latest = has_a_year[group] & (began >= first) & (began <= portfolio.valuation)
    if not latest.any():
        return rates
    premium = on_level_premium(replace(portfolio, cover=cover[latest]), changes)
    policies = cover.loc[latest, [*experience.levels, "written", "start", "end"]].assign(premium=premium)
    renewed = _renewed(policies, rates)
    last = int(month_holding(renewed["end"].to_numpy()).max(initial=rates.accident_months[-1]))
    coming = replace(portfolio, cover=renewed, valuation=last, underwriting=False)
    earned, rows = (
        totals.earned(coming, experience.levels),
        {path: at for at, path in enumerate(experience.segments)},
    )
    row = np.array([rows.get(tuple(path), -1) for path in earned[list(experience.levels)].to_numpy()], int)
    months = np.arange(rates.accident_months[0], last + 1)
    column = np.maximum(earned["origin"].to_numpy(int) - months[0], 0)
    own = np.zeros((len(rows), len(months)))
    np.add.at(own, (row[row >= 0], column[row >= 0]), np.maximum(earned["premium"].to_numpy(), 0)[row >= 0])
    own = divide(own, own.sum(axis=1, keepdims=True))

    uneven = own.any(axis=1) & (np.abs(own @ (months + 0.5) - rates.dates) > _AS_GOOD_AS_EVEN)
    even = np.pad(rates.shares, ((0, 0), (0, len(months) - rates.shares.shape[1])))
    notes = []
    if uneven.any():
        message = (
            f"The policies of {named_segments(experience, uneven)} are trended to the average accident date "
            f"of their own renewal dates and terms. For {rates.term}-month policies written evenly, it would "
            f"be {day_at(rates.dates[0])}."
        )
        notes.append(Note("own_renewal_dates", message, "info"))
    if renewed.empty:
        message = (
            f"No policy renews in the {rates.months} months from {day_at(rates.start)}, so the indication is "
            "for policies written evenly in them. Check `effective_date` and `months_in_force`."
        )
        notes.append(Note("no_renewals", message))
    return replace(
        rates,
        accident_months=months,
        shares=np.where(uneven[:, None], own, even),
        dates=np.where(uneven, own @ (months + 0.5), rates.dates),
        notes=tuple(notes),
    )


def _renewed(policies: pd.DataFrame, rates: NewRates) -> pd.DataFrame:
    """Each policy on every anniversary that falls while the new rates are charged."""
    since, renewals = in_months(policies["written"].to_numpy()) - rates.start, []
    for months in range(0, int(rates.months - since.min()) + 12, 12):
        # An anniversary is in months, and the rounding of a day's share of one must not decide its side.
        due = policies[(since + months > -1e-6) & (since + months < rates.months - 1e-6)]
        days = {name: months_later(due[name].to_numpy(), months) for name in ("written", "start", "end")}
        renewals.append(due.assign(**days))
    renewed = pd.concat(renewals, ignore_index=True)
    return renewed[renewed["end"] > renewed["start"]]
