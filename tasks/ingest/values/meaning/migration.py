"""Balances are not posted again on one day, as they are when claims move to a new system."""

from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Ints
from tasks.ingest.findings import some
from tasks.ingest.values.meaning.sample import CENT, Sample, claims_of, groups, places_of, running, starts

_LEAST_CLAIMS = 5
_MOST_DAYS = 4


def _posted_again(rows: pd.DataFrame, claim: Ints, days: list[int] | None = None) -> Flags:
    """The rows, of these days or of any, that repeat what their claim had paid or reserved until then."""
    day = rows["transaction_date"].to_numpy()
    own = np.arange(len(rows)) if days is None else np.flatnonzero(np.isin(claim, claim[np.isin(day, days)]))
    own = own[np.lexsort((day[own], claim[own]))]
    found = np.zeros(len(rows), bool)
    if not len(own):
        return found
    first = starts(claim[own], day[own])
    visit = first.cumsum() - 1  # a claim's rows of one day
    for turn in (
        [None] if days is None else sorted(days)
    ):  # a second move repeats the balances without the first
        counts = ~found[own]
        for name in {"paid", "case_change"} & set(rows):
            amount = np.nan_to_num(rows[name].to_numpy()[own]) * counts
            before, on_day = (
                (running(amount, claim[own]) - amount)[first][visit],
                np.bincount(visit, amount)[visit],
            )
            alone = (np.abs(amount - before) < CENT) | (np.abs(2 * amount - before - on_day) < CENT)
            if turn is not None:  # dates that are months hide which of the month's rows the balance holds
                balances = groups(
                    np.tile(visit, 2), np.rint(100 * np.append(amount, running(amount, claim[own]) - amount))
                )
                seen = np.full(len(balances), len(own))
                np.minimum.at(seen, balances[len(own) :], np.arange(len(own)))
                alone |= (seen[balances[: len(own)]] <= np.arange(len(own))) & (amount != 0)
            earlier = running(alone.astype(float), visit)
            together = (np.abs(on_day - before) < CENT) & (np.bincount(visit, alone)[visit] == 0)
            # A system that first takes the old balance off counts nothing twice.
            taken_off = np.bincount(visit, (np.abs(amount + before) < CENT) & (amount != 0))[visit] > 0
            again = (
                (alone & (earlier == 1) | together)
                & (amount != 0)
                & ((np.abs(before) > CENT) | (turn is not None) & alone)
                & ~taken_off
            )
            found[own[again if turn is None else again & (day[own] == turn)]] = True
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
    rows, claim = (
        rows[rows.columns.intersection(["transaction_date", "paid", "case_change"])].take(order),
        claim[order],
    )
    day, again = rows["transaction_date"].to_numpy(), _posted_again(rows, claim)
    first = starts(claim, day)
    visit = first.cumsum() - 1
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
