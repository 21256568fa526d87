"""What must be true of any book of policies, tested by its numbers alone.

One term is not paid for twice. A part-year row costs less than a whole year. A policy that was cancelled
stops earning, and an endorsement earns from its own date.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from schemas.premium import PremiumSource
from tasks.ingest.layouts.line_work import LineWork
from tasks.ingest.layouts.policy_changes import dated_within_terms, mention_audits, returned_twice
from tasks.ingest.layouts.policy_columns import UnreadColumns
from tasks.ingest.layouts.policy_evidence import (
    Book,
    Suspicion,
    is_level,
    likely_id,
)
from tasks.ingest.layouts.policy_ids import NO_ID, POLICY
from tasks.ingest.layouts.policy_terms import (
    PREMIUM,
    counts_as_version,
    first_rows,
    is_flat,
    terms_of,
    with_returns_matched,
    years_of,
)
from tasks.ingest.layouts.policy_versions import paid_for_twice, stated_again

_PART_YEAR = 0.85  # of a year


def suspicions(
    frame: pd.DataFrame, source: PremiumSource, unread: UnreadColumns, losses: float, work: LineWork
) -> Iterator[Suspicion]:
    """The tests that no setting has answered. A failed one misleads those after it, so take the first."""
    if source.flat_cancellations is None:
        yield from _cancelled_from_the_start(frame, work)
    if (frame := frame[~is_flat(frame)]).empty:
        return
    header = None if POLICY in frame else likely_id(frame, unread)
    frame = frame.assign(**{POLICY: unread.ids[header][frame.index]}) if header else frame
    book = Book(frame, header, unread, work, losses)
    if source.versions is None:
        yield from paid_for_twice(book) if POLICY in frame else stated_again(book)
    if source.versions:
        own = frame.drop(columns=POLICY) if header else frame
        book = replace(book, frame=frame[counts_as_version(own)])
    if source.annual_premium is None:
        yield from _annual_on_part_years(book)
    if POLICY in frame or not source.versions:  # else the rows that count have the days that they ended on
        yield from dated_within_terms(book, source)
    if source.cancellations and "premium" not in source.cancellations.model_fields_set:
        yield from returned_twice(book, source.cancellations.date)
    if "transaction_date" not in frame and "transaction_date" not in source.columns:
        mention_audits(book)


def _cancelled_from_the_start(frame: pd.DataFrame, work: LineWork) -> Iterator[Suspicion]:
    """A row with no days of cover may be an audit or a fee, but hardly with a whole policy's premium."""
    if not is_flat(frame).any():
        return
    flat, amount = is_flat(with_returns_matched(frame, work)), frame[PREMIUM].to_numpy()
    charged, usual = flat & (amount > 0), amount[~flat & (amount > 0)]
    if charged.any() and len(usual) and np.median(amount[charged]) > np.median(usual) / 2:
        yield Suspicion(
            "flat_cancellations",
            f"{work.rows.where(frame[charged], 'expiry_date')}: policies expire as they begin, and still "
            "have a whole term's premium",
            "they were cancelled from the start",
            "flat_cancellations",
            True,
        )


def _annual_on_part_years(book: Book) -> Iterator[Suspicion]:
    frame, amount, (start, end) = book.frame, book.amount, book.days
    years, term = years_of(start, end), terms_of(frame)
    # A later row of a term is an endorsement, whose size says nothing of the time that it covers.
    used = (amount > 0) & (years > 0.02) & (years < 1.05) & (first_rows(term, start) == np.arange(len(frame)))
    if (part := used & (years < _PART_YEAR)).sum() < 3:
        return
    groups, follow = [book.work.segments(frame)[0]], False
    if POLICY in frame:
        policy = frame[POLICY].to_numpy(np.int64)
        ends, begins = ((policy << 20) + days for days in (end, start))
        follow = bool(np.isin(ends[part], begins[part]).mean() > 0.3)
        groups.insert(0, np.where(policy == NO_ID, policy.max() + 1 + np.arange(len(policy)), policy))
    months = np.rint(years[part] * 12).astype(np.int64)
    one_length = np.bincount(months).max() > 0.8 * part.sum()
    if part.sum() == used.sum() and one_length:  # a row for each month or quarter of a policy
        is_annual = follow and years[part].mean() < 0.3 and book.losses_favour(years[part].mean())
    else:
        verdicts = (is_level(np.log(years[used]), np.log(amount[used]), group[used]) for group in groups)
        is_annual = next((each for each in verdicts if each is not None), False)
    if is_annual:
        yield Suspicion(
            "annual_premium",
            f"{book.work.rows.where(frame[part], PREMIUM)}: rows for part of a year have as much as those "
            "for a whole year, so the amounts look annual",
            "each row has the premium for a whole year",
            "annual_premium",
            True,
            may_stop=follow,  # short policies of their own may have a minimum premium, or another risk
        )
