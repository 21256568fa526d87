"""The test that one policy's term is not paid for twice."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tasks.ingest.findings import quoted
from tasks.ingest.layouts.policy_evidence import (
    NEARLY_ALL,
    SLACK,
    Book,
    Suspicion,
    order_of_versions,
)
from tasks.ingest.layouts.policy_ids import POLICY
from tasks.ingest.layouts.policy_terms import (
    PREMIUM,
    START,
    VERSION,
    alike_rows,
    first_rows,
    least,
    terms_of,
)


def paid_for_twice(book: Book) -> Iterator[Suspicion]:
    """Versions restate a premium. Endorsements are far smaller, and instalments and parts add up to one."""
    frame, amount, term = book.frame, book.amount, terms_of(book.frame)
    sizes = np.bincount(term)[term]
    if not (several := sizes > 1).any():
        return
    order = order_of_versions(frame, term, book.unread)
    orders = book.own(book.unread.dates | book.unread.counters)
    dated = [frame[name].to_numpy() for name in ("transaction_date", START) if name in frame]
    first = first_rows(term, *([orders[order]] if order else dated))
    later = (first != np.arange(len(frame))) & (amount[first] > 0)
    if not later.any():
        return
    ratio = amount[later] / amount[first][later]
    # Rows for the vehicles or sites of one policy are alike too, but they are of one date and never equal.
    dated += [orders[order]] if order in book.unread.dates else []
    moved_on = any((days > days[first] + 2 * SLACK)[later].mean() > 2 / 3 for days in dated)
    alike = moved_on and ((ratio > 0.7) & (ratio < 1.5)).mean() > 0.8
    if not (alike or (np.abs(ratio - 1) < 1e-9).mean() >= 0.5):
        return
    single, leading = (sizes == 1) & (amount > 0), several & ~later & (amount > 0)
    if single.sum() >= max(3, 0.05 * leading.sum()):
        gap = np.log(amount[leading]).mean() - np.log(amount[single]).mean()
        restated = gap > -np.log(sizes[leading]).mean() / 2  # instalments would be smaller by their number
    else:
        restated = book.losses_favour(amount[~later].sum() / amount.sum())
    if restated:
        named = {"policy": book.id_header, "order": order}
        yield Suspicion(
            "policy_versions",
            f"{book.work.rows.where(frame[several], PREMIUM)}: the same policy "
            f"({quoted(book.id_header) if book.id_header else book.header('policy_id')}) and term stand on "
            "several rows, each with what looks like the whole premium",
            "the rows are versions of a policy, of which the last counts",
            "versions",
            {name: header for name, header in named.items() if header} or True,
            {POLICY: frame[POLICY]} | ({VERSION: pd.Series(orders[order], frame.index)} if order else {}),
        )


def stated_again(book: Book) -> Iterator[Suspicion]:
    """With no ids, a version has the dates and premium of an earlier row, and a later day in some column."""
    frame, (start, end) = book.frame, book.days
    for header, days in book.own(book.unread.dates).items():
        later = days > start
        if not later.any() or (days < start).any() or (days[later] < end[later]).mean() < NEARLY_ALL:
            continue
        alike = alike_rows(frame)
        if (least(alike, days)[alike] == start).all() and (days > start + 2 * SLACK)[later].mean() > 2 / 3:
            yield Suspicion(
                "policy_versions",
                f"{book.work.rows.where(frame[later], PREMIUM)}: the same term and premium stand on several "
                f"rows, under later dates in {quoted(header)}",
                "the rows are versions of a policy, which counts once",
                "versions",
                {"order": header},
                {VERSION: pd.Series(days, frame.index)},
            )
