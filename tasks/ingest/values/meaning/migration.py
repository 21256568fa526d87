"""Balances are not posted again on one day, as they are when claims move to a new system."""

from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from tasks.ingest.findings import some
from tasks.ingest.values.meaning.sample import CENT, Sample, claims_of, groups, places_of, running, starts

_LEAST_CLAIMS = 5
_MOST_DAYS = 4


def _repeats(amount: Floats, claim: Ints, visit: Ints, is_known: bool) -> Flags:
    """The rows that repeat their claim's balance. They are in order, and a `visit` is a claim's day.

    On a day that `is_known` to be a migration's, the balance may hold some of that day's other rows.
    """

    def of_visit(values: Floats | Flags) -> Floats:
        return np.bincount(visit, values)[visit]

    moved, so_far = amount != 0, running(amount, claim) - amount
    before, on_day = so_far[starts(visit)][visit], of_visit(amount)
    has_history = np.abs(before) > CENT
    alone = has_history & ((np.abs(amount - before) < CENT) | (np.abs(2 * amount - before - on_day) < CENT))
    if is_known:
        own, balance = np.split(groups(np.tile(visit, 2), np.rint(100 * np.append(amount, so_far))), 2)
        first_held = np.full(2 * len(amount), len(amount))
        np.minimum.at(first_held, balance, np.arange(len(amount)))
        alone |= first_held[own] <= np.arange(len(amount))
    alone &= moved
    together = has_history & (np.abs(on_day - before) < CENT) & (of_visit(alone) == 0)
    # A system that first takes the old balance off counts nothing twice.
    is_taken_off = of_visit(moved & (np.abs(amount + before) < CENT)) > 0
    return ((alone & (running(alone.astype(float), visit) == 1)) | (together & moved)) & ~is_taken_off


def _amounts(rows: pd.DataFrame, order: Ints) -> list[Floats]:
    return [np.nan_to_num(rows[name].to_numpy()[order]) for name in ("paid", "case_change") if name in rows]


def _posted_again(rows: pd.DataFrame, claim: Ints, days: list[int]) -> Flags:
    day, found = rows["transaction_date"].to_numpy(), np.zeros(len(rows), bool)
    for turn in sorted(days):  # a second move repeats the balances without the first
        own = np.flatnonzero(np.isin(claim, claim[day == turn]) & (day <= turn) & ~found)
        own = own[np.lexsort((day[own], claim[own]))]
        visit = starts(claim[own], day[own]).cumsum() - 1
        for amount in _amounts(rows, own) if len(own) else ():
            found[own[_repeats(amount, claim[own], visit, is_known=True) & (day[own] == turn)]] = True
    return found


def migrated(rows: pd.DataFrame, claim: Ints, place: Ints, days: list[int]) -> Flags:
    """The balances posted again on these days. A claim that got a new number is known by its `place`."""
    day = rows["transaction_date"].to_numpy()
    is_new = np.isin(pd.Series(day).groupby(claim).transform("min"), days)
    again = _posted_again(rows, claim, days)
    return again | _posted_again(rows, place, days) & is_new if is_new.any() else again


def _odd_days(rows: pd.DataFrame, claim: Ints) -> list[int]:
    """The few days on which most claims that move repeat their balance."""
    order = np.lexsort((rows["transaction_date"], claim))
    claim, day = claim[order], rows["transaction_date"].to_numpy()[order]
    first = starts(claim, day)
    visit = first.cumsum() - 1
    again = np.any(
        [_repeats(amount, claim, visit, is_known=False) for amount in _amounts(rows, order)], axis=0
    )
    repeats, earlier = np.bincount(visit, again) > 0, running(first.astype(float), claim)[first] - 1
    days, at = np.unique(day[first], return_inverse=True)
    counts = np.bincount(at, repeats)
    odd = counts >= np.maximum(_LEAST_CLAIMS, np.bincount(at, earlier > 0) / 2)
    if not 0 < odd.sum() <= min(_MOST_DAYS, len(days) / 4) or counts[odd].sum() < 5 * counts[~odd].max():
        return []
    # A second instalment, too, equals all that went before.
    return days[odd].tolist() if np.ptp(earlier[repeats & odd[at]]) else []


def doubt_migration(sample: Sample) -> None:
    layout = sample.layout
    given = [each.toordinal() for each in getattr(layout.source, "migration_date", None) or ()]

    def without(rows: pd.DataFrame, days: list[int]) -> pd.DataFrame:
        return rows[~migrated(rows, claims_of(rows, layout), places_of(rows, layout), days)]

    if given:
        sample.rows = without(sample.rows, given)
    elif getattr(layout.source, "migration_date", None) is not None:
        return
    new = _odd_days(sample.rows, sample.claim)
    if not new and "claim_id" in sample.rows:
        new = _odd_days(sample.rows, places_of(sample.rows, layout))
    if not (new := [day for day in new if day not in given]):
        return
    dates = [date.fromordinal(each) for each in sorted(given + new)]
    sample.doubt(
        "migration",
        f"on {some(map(date.fromordinal, new))} in the column "
        f"{sample.header('transaction_date')}, most claims that move have a row that equals the "
        "sum of all their earlier rows",
        "those are balances posted again in a migration to a new system",
        lambda rows: without(rows, given + new),
        {"migration_date": dates if dates[1:] else dates[0]},
        {} if given else {"migration_date": []},
    )
