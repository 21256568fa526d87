"""The rates at which each row of a line's cover was written, against those of a later day."""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.exposure import parallelogram
from rssm_model.portfolio.days import in_months
from rssm_model.portfolio.portfolio import Portfolio
from schemas.development import RateChange


def grouped(table: pd.DataFrame, keys: Sequence[str]) -> tuple[Ints, pd.DataFrame]:
    """Each row's number among the different values of `keys`, and those values, sorted and as text."""
    if not keys:
        return np.zeros(len(table), np.int64), pd.DataFrame(index=range(min(len(table), 1)))
    groups = table.groupby(list(keys), observed=True)
    return groups.ngroup().to_numpy(np.int64), groups.size().index.to_frame(index=False).astype("str")


def on_level_premium(
    portfolio: Portfolio, changes: Sequence[RateChange], as_of: date | None = None
) -> Floats:
    """Each row's premium at the rates in force on `as_of`, which is the valuation unless given.

    A policy has the rates of the day on which its term began, and a period those of the parallelogram.
    Premium that the user has rerated is at the valuation's rates, so only later changes are applied to it.
    """
    cover, today = portfolio.cover, portfolio.next_day - 1
    rerated = "rerated_premium" in cover
    premium = cover["rerated_premium" if rerated else "premium"].to_numpy(float)
    if not changes or cover.empty:
        return premium
    group, keys = grouped(cover, keyed_on(changes, portfolio.levels))
    days, steps = rate_steps(keys, portfolio.levels, changes)

    def level_on(day: Ints | int) -> Floats:
        return steps[group, np.searchsorted(days, day, side="right")]

    if rerated:
        charged = level_on(today)
    elif portfolio.dated:
        charged = level_on(cover["written"].to_numpy())
    else:
        periods, period = np.unique(cover[["start", "end"]].to_numpy(), axis=0, return_inverse=True)
        first, last = (in_months(periods[:, [at]]) - in_months(days) for at in (0, 1))
        term = 0 if portfolio.underwriting else portfolio.policy_months
        shares = parallelogram(last, last - first, term) / (last - first)
        charged = (1 + np.diff(steps) @ shares.T)[group, period.ravel()]
    return premium * level_on(as_of.toordinal() if as_of else today) / charged


def keyed_on(changes: Sequence[RateChange], levels: Sequence[str]) -> list[str]:
    """The levels and attributes that some change depends on."""
    return list(dict.fromkeys(name for change in changes for name in change.limited_to(levels)))


def rate_steps(
    keys: pd.DataFrame, levels: Sequence[str], changes: Sequence[RateChange]
) -> tuple[Ints, Floats]:
    """The D days on which rates change, and (rows of `keys`, D + 1) the level before them and after each."""
    days = np.unique([change.date.toordinal() for change in changes])
    steps = np.ones((len(keys), len(days) + 1))
    rows_with: dict[tuple[str, ...], dict[tuple[str, ...], list[int]]] = {(): {(): list(range(len(keys)))}}
    for change in changes:
        own = change.limited_to(levels)
        if (names := tuple(own)) not in rows_with:
            rows_with[names] = {}
            for row, values in enumerate(keys[list(names)].itertuples(index=False, name=None)):
                rows_with[names].setdefault(values, []).append(row)
        rows = rows_with[names].get(tuple(own.values()), [])
        steps[rows, np.searchsorted(days, change.date.toordinal()) + 1] *= 1 + change.change
    return days, steps.cumprod(axis=1)
