"""Balances are not posted again on one day, as they are when claims move to a new system."""

from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Ints
from tasks.ingest.findings import some
from tasks.ingest.values.meaning.sample import CENT, Sample, claims_of, running, starts

_LEAST_CLAIMS = 5
_MOST_DAYS = 4


def posted_again(rows: pd.DataFrame, claim: Ints, days: list[int] | None = None) -> Flags:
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
            earlier = running(alone.astype(float), visit)
            together = (np.abs(on_day - before) < CENT) & (np.bincount(visit, alone)[visit] == 0)
            # A system that first takes the old balance off counts nothing twice.
            taken_off = np.bincount(visit, np.abs(amount + before) < CENT)[visit] > 0
            again = (alone & (earlier == 1) | together) & (amount != 0) & (np.abs(before) > CENT) & ~taken_off
            found[own[again if turn is None else again & (day[own] == turn)]] = True
    return found


def doubt_migration(sample: Sample) -> None:
    claim, day = sample.claim, sample.rows["transaction_date"].to_numpy()
    again = posted_again(sample.rows, claim)
    first = starts(claim, day)
    visit = first.cumsum() - 1
    repeats, earlier = np.bincount(visit, again) > 0, running(first.astype(float), claim)[first] - 1
    days, at = np.unique(day[first], return_inverse=True)
    counts = np.bincount(at, repeats)
    odd = counts >= np.maximum(_LEAST_CLAIMS, np.bincount(at, earlier > 0) / 2)
    if not 0 < odd.sum() <= min(_MOST_DAYS, len(days) / 4) or counts[odd].sum() < 5 * counts[~odd].max():
        return
    if np.ptp(earlier[repeats & odd[at]]) == 0:  # a second instalment, too, equals all that went before
        return
    given = [each.toordinal() for each in getattr(sample.layout.source, "migration_date", ()) or ()]
    if not (new := [each for each in days[odd].tolist() if each not in given]):
        sample.rows = sample.rows[~posted_again(sample.rows, claim, given)]
        return
    dates = [date.fromordinal(each) for each in sorted(given + new)]
    sample.doubt(
        "migration",
        f"on {some(map(date.fromordinal, new))} in the column "
        f"{sample.header('transaction_date')}, most claims that move have a row that equals the "
        "sum of all their earlier rows",
        "those are balances posted again in a migration to a new system",
        lambda rows: rows[~posted_again(rows, claims_of(rows, sample.layout), given + new)],
        {"migration_date": dates if dates[1:] else dates[0]},
        {} if given else {"migration_date": []},
    )
