"""What a line's cover earned and has in force, for any of its levels and attributes.

Each table has the `keys` as text, `premium` as booked, `on_level_premium`, and `exposure` and `policies`
where the cover has them. `on_level_premium` is at the rates of `as_of`: the valuation, unless given.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.grid.periods import Calendar
from rssm_model.portfolio.days import first_days, in_months, month_holding
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.rates import grouped, on_level_premium
from schemas.development import RateChange

MONTHS = Calendar("month")
_NOTHING = 1e-7
_TERMS_FOR_AUDITS = 10


def earned(
    portfolio: Portfolio,
    keys: Sequence[str],
    calendar: Calendar = MONTHS,
    changes: Sequence[RateChange] = (),
    as_of: date | None = None,
) -> pd.DataFrame:
    """What was earned by the valuation: a row for each of the keys' values and each `origin` of `calendar`.

    The calendar may be finer or coarser than the study's. `policies` is in years of cover.
    """
    cover, amounts = portfolio.cover, _amounts(portfolio, changes, as_of)
    if cover.empty:
        return _nothing(keys, amounts)
    group, values = grouped(cover, keys)
    start, end = (
        _on_own_scale(portfolio, cover["start"].to_numpy()),
        _on_own_scale(portfolio, cover["end"].to_numpy()),
    )
    began = month_holding(cover["written" if portfolio.dated else "start"].to_numpy())
    origins = calendar.origins(min(int(began.min()), portfolio.valuation), portfolio.valuation)
    edges = _on_own_scale(portfolio, np.append(first_days(origins), portfolio.next_day))
    shape = (len(values), len(origins))
    if "earned_share" in cover:
        amounts = {name: each * cover["earned_share"].to_numpy() for name, each in amounts.items()}
    if portfolio.underwriting and portfolio.dated:
        cell, share = (
            group * shape[1] + (began - origins[0]) // calendar.step,
            (edges[-1] - start) / (end - start),
        )
        sums = {name: _summed(cell, each * share.clip(0, 1), shape) for name, each in amounts.items()}
    else:
        first, last = start.clip(edges[0], edges[-1]), end.clip(edges[0], edges[-1])
        opens, closes = (np.searchsorted(edges[1:-1], each, side="right") for each in (first, last))
        sums = {}
        for name, each in amounts.items():
            # Charge whole periods from a row's first to the one before its last, then correct both ends.
            rate = each / (end - start)
            running = _summed(group * shape[1] + opens, rate, shape) - _summed(
                group * shape[1] + closes, rate, shape
            )
            sums[name] = running.cumsum(axis=1) * np.diff(edges)
            sums[name] += _summed(group * shape[1] + closes, rate * (last - edges[closes]), shape)
            sums[name] -= _summed(group * shape[1] + opens, rate * (first - edges[opens]), shape)
    return _table(values, origins, sums)


def in_force(
    portfolio: Portfolio, keys: Sequence[str], changes: Sequence[RateChange] = (), as_of: date | None = None
) -> pd.DataFrame:
    """A year's worth of the book in force. Values of the keys that have nothing in force have no row.

    Of policies, it is those that cover the valuation day, each at its yearly rate. Of premium by period,
    it is the latest twelve months that the extract covers, for what still has premium at their end.
    """
    cover, amounts = portfolio.cover, _amounts(portfolio, changes, as_of)
    if cover.empty:
        return _nothing(keys, amounts).drop(columns="origin")
    group, values = grouped(cover, keys)
    start, end, today = cover["start"].to_numpy(), cover["end"].to_numpy(), portfolio.next_day - 1
    if portfolio.dated:
        # An earning pattern cuts a term into pieces, which are in force for as long as the term is.
        if "covers_from" in cover:
            start, end = cover["covers_from"].to_numpy(), cover["covers_to"].to_numpy()
        share = ((start <= today) & (today < end)) * 12 / (in_months(end) - in_months(start))
    else:
        first, last, paid_for = in_months(start), in_months(end), cover["premium"].to_numpy() != 0
        closes = min(last[paid_for].max(initial=first.min() + 1), portfolio.valuation + 1)
        opens = max(closes - 12, first.min())
        goes_on = np.bincount(group, paid_for & (first < closes) & (last >= closes), len(values)) > 0
        months = (np.minimum(last, closes) - np.maximum(first, opens)).clip(0)
        share = goes_on[group] * months / (last - first) * 12 / (closes - opens)
    sums = {name: _summed(group, each * share, (len(values), 1)) for name, each in amounts.items()}
    return _table(values, np.zeros(1, np.int64), sums).drop(columns="origin")


def with_premium_to_come(portfolio: Portfolio) -> Portfolio:
    """The cover, with rows for the premium that audits have still to add or return.

    An audit is an amount booked once its term has expired, on a term that had premium before. Each month
    after expiry is expected to bring what it brought to the terms that are old enough to show it, as a share
    of their premium before audit: the segment's own terms if it has ten, and otherwise the line's.
    The new rows have `booked` after the valuation. Without audits, the portfolio itself is returned.
    """
    cover = portfolio.cover
    if "booked" not in cover or not (late := (cover["booked"] >= cover["expires"]).to_numpy()).any():
        return portfolio
    # A whole term may be booked late, as when old policies were loaded into a new system.
    term = cover.groupby([name for name in ("policy", "expires") if name in cover]).ngroup().to_numpy()
    if not (late := late & (np.bincount(term, ~late)[term] > 0)).any():
        return portfolio
    segment, expired = grouped(cover, portfolio.levels)[0], month_holding(cover["expires"].to_numpy())
    delay = month_holding(cover["booked"].to_numpy()[late]) - expired[late]
    shape = (int(segment.max()) + 1, int(delay.max()) + 2)
    shown = np.clip(
        portfolio.valuation - expired + 1, 0, shape[1] - 1
    )  # the delays that it has lived through
    shown[(np.bincount(term, cover["booked"] < cover["expires"]) == 0)[term]] = -1
    based = ~late & (shown >= 0)
    cell = (segment * shape[1] + shown)[based]

    def from_each_on(table: Floats) -> Floats:
        return table[:, ::-1].cumsum(axis=1)[:, ::-1]

    enough = from_each_on(_summed(cell, np.ones(len(cell)), shape))[:, 1:] >= _TERMS_FOR_AUDITS
    to_come = cover[based].assign(booked=np.int32(portfolio.next_day), policies=0.0)
    for name in (name for name in portfolio.amounts if name != "policies"):
        amounts = cover[name].to_numpy()
        before = from_each_on(_summed(cell, amounts[based], shape))[:, 1:]
        added = _summed(segment[late] * shape[1] + delay, amounts[late], shape)[:, :-1]
        shares = np.where(enough, divide(added, before), divide(added.sum(axis=0), before.sum(axis=0)))
        to_come[name] = amounts[based] * from_each_on(np.pad(shares, ((0, 0), (0, 1)))).ravel()[cell]
    to_come = to_come[shown[based] < shape[1] - 1]
    return replace(portfolio, cover=pd.concat([cover, to_come], ignore_index=True))


def _amounts(portfolio: Portfolio, changes: Sequence[RateChange], as_of: date | None) -> dict[str, Floats]:
    own = {
        name: portfolio.cover[name].to_numpy(float) for name in portfolio.amounts if name != "rerated_premium"
    }
    return {"premium": own["premium"], "on_level_premium": on_level_premium(portfolio, changes, as_of), **own}


def _on_own_scale(portfolio: Portfolio, days: Ints) -> Floats:
    """Policies earn by the day, and periods by the month."""
    return days.astype(float) if portfolio.dated else in_months(days)


def _summed(cell: Ints, amounts: Floats, shape: tuple[int, int]) -> Floats:
    return np.bincount(cell, amounts, shape[0] * shape[1]).reshape(shape)


def _table(values: pd.DataFrame, origins: Ints, sums: dict[str, Floats]) -> pd.DataFrame:
    """Running sums leave a trace of rounding after a group's last policy, which is no amount."""
    real = {
        name: np.abs(each) > _NOTHING + 1e-12 * np.abs(each).max(axis=1, keepdims=True)
        for name, each in sums.items()
    }
    row, column = np.nonzero(np.logical_or.reduce(list(real.values())))
    amounts = {name: (each * real[name])[row, column] + 0.0 for name, each in sums.items()}
    return values.iloc[row].reset_index(drop=True).assign(origin=origins[column], **amounts)


def _nothing(keys: Sequence[str], amounts: dict[str, Floats]) -> pd.DataFrame:
    types = dict.fromkeys(keys, "str") | {"origin": "int64"} | dict.fromkeys(amounts, "float64")
    return pd.DataFrame({name: pd.Series(dtype=kind) for name, kind in types.items()})
