"""The tests of unread dates: a cancellation stops cover, an endorsement starts it, an audit follows it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Ints
from schemas.contracts import NO_DATE
from schemas.premium import PremiumSource
from tasks.ingest.doubts import MATERIAL, in_toml
from tasks.ingest.findings import counted, quoted
from tasks.ingest.layouts.line_work import number_groups
from tasks.ingest.layouts.policy_evidence import (
    NEARLY_ALL,
    SLACK,
    Book,
    Suspicion,
    is_level,
)
from tasks.ingest.layouts.policy_ids import NO_ID, POLICY
from tasks.ingest.layouts.policy_terms import (
    PREMIUM,
    terms_of,
)

_CANCELLED = {
    "full": "the rest of the premium went back",
    "net": "each has only the premium that was kept (leave out `premium` if it has a whole term's)",
}


def dated_within_terms(book: Book, source: PremiumSource) -> Iterator[Suspicion]:
    """Columns whose dates fall inside the rows' own terms say when cover changed, or when it stopped."""
    frame, (start, end) = book.frame, book.days
    columns = book.own(book.unread.dates)
    booked = book.work.rows.layout.header_for("transaction_date")
    if "transaction_date" in frame:
        columns[booked] = frame["transaction_date"].to_numpy()
    for header, days in columns.items():
        filled = (days != NO_DATE) & (np.abs(days - end) > 1)
        inside = filled & (days >= start - 1) & (days < end)
        late = inside & (days > start + SLACK)
        if not inside.any() or (
            header != booked and inside.sum() < NEARLY_ALL * filled.sum() and filled.mean() < NEARLY_ALL
        ):
            continue
        name, sparse = (
            f"{book.work.rows.files[0].table.name}: the column {quoted(header)}",
            filled.mean() < 0.6,
        )
        if late.any() and _are_changes(book, days, late, sparse):
            if source.endorsement_date is None:
                yield Suspicion(
                    "endorsement_dates",
                    f"{name} dates {counted(late.sum(), 'change')} of premium inside their policies' terms, "
                    "and they were earned from the start of those terms",
                    "each earns from that date",
                    "endorsement_date",
                    header,
                    {"endorsement_date": pd.Series(days, frame.index)},
                    may_stop=header != booked,
                )
        elif sparse and header != booked and source.cancellations is None and not _go_on(book, inside):
            premium = _premium_of_the_cancelled(book, days, inside)
            if premium:
                yield Suspicion(
                    "cancellation_dates",
                    f"{name} has a date inside the term for {counted(inside.sum(), 'row')}, which still earn "
                    "until they expire",
                    f"cover stopped on that date, and {_CANCELLED[premium]}",
                    "cancellations",
                    {"date": header} | ({"premium": premium} if premium != "full" else {}),
                    {"cancellation_date": pd.Series(np.where(inside, days, NO_DATE), frame.index)},
                )


def returned_twice(book: Book, header: str) -> Iterator[Suspicion]:
    days, (start, end) = book.frame["cancellation_date"].to_numpy(np.int64), book.days
    inside = (days >= start) & (days < end - 1)
    if inside.any() and _premium_of_the_cancelled(book, days, inside) != "full":
        yield Suspicion(
            "cancelled_premium",
            f"{book.work.rows.where(book.frame[inside], PREMIUM)}: the cancelled policies seem to have had "
            "the rest of their premium back already",
            "they have",
            "cancellations",
            {"date": header, "premium": "net"},
            as_read={"date": header, "premium": "full"},
        )


def mention_audits(book: Book) -> None:
    """Amounts that add to a term once it is over are still to come for the latest terms."""
    amount, (start, end) = book.amount, book.days
    for header, days in book.own(book.unread.dates).items():
        late, prompt = days >= end, (days != NO_DATE) & (np.abs(days - start) <= 2 * SLACK)
        if not late.any() or prompt.mean() < 1 / 3 or (days == NO_DATE).any():
            continue
        term = terms_of(book.frame) if POLICY in book.frame else number_groups(start, end)[0]
        adds = late & (np.bincount(term, prompt)[term] > 0)
        if (
            adds.sum() >= NEARLY_ALL * late.sum()
            and abs(added := amount[adds].sum()) > MATERIAL * amount.sum()
        ):
            fix = book.work.rows.layout.setting(f"transaction_date = {in_toml(header)} in `columns`")
            book.work.findings.warn(
                "unread_audits",
                f"{book.work.rows.files[0].table.name}: the column {quoted(header)} dates premium of "
                f"{added:,.0f} after its terms had expired, as audits are. The latest origins still lack "
                f"theirs. If it is the day of booking, set {fix}, and pricing will allow for that.",
            )


def _are_changes(book: Book, days: Ints, late: Flags, sparse: bool) -> bool:
    """Whether the rows that are dated late add to others, which are dated at their start or not at all."""
    frame, amount, (start, end) = book.frame, book.amount, book.days
    prompt = (days == NO_DATE) | (days <= start + SLACK)
    if not prompt.any():
        return False
    has_ids = POLICY in frame and np.bincount(term := terms_of(frame)).max() > 1
    if not has_ids:
        term = number_groups(book.work.segments(frame)[0], start, end)[0]
    opening = np.bincount(term, prompt * amount)[term]
    adds = late & (opening > 0)
    if adds.sum() < NEARLY_ALL * late.sum():
        return False
    if has_ids:  # equal amounts are instalments
        return bool((np.abs(amount - opening)[adds] > 0.011).mean() > 0.5)
    smaller = np.median(np.abs(amount[late])) < 0.7 * np.median(amount[prompt])
    if not sparse:
        return bool(smaller and (days == start)[prompt].mean() > NEARLY_ALL)
    # A cancelled policy may share its dates with another by chance. What it kept grows with the time that it
    # ran, where a change grows with the time that is left.
    by_chance = (np.bincount(term, prompt)[term] > 1)[prompt].mean() ** late.sum() > 0.01
    time_left = np.cov(np.abs(amount[late]), (end - days)[late], bias=True)[0, 1]
    return bool((not by_chance and smaller) or (amount[late] < 0).mean() > 0.8 or (smaller and time_left > 0))


def _go_on(book: Book, dated: Flags) -> bool:
    """Whether the policies with a date are renewed much as the others are, as cancelled ones would not be."""
    if POLICY not in book.frame:
        return False
    policy, (start, end) = book.frame[POLICY].to_numpy(np.int64), book.days
    due = (policy != NO_ID) & (end <= start.max())
    renewed = np.isin((policy << 20) + end, (policy << 20) + start)
    if not (due & dated).any() or not renewed[due & ~dated].any():
        return False
    return bool(renewed[due & dated].mean() > renewed[due & ~dated].mean() / 2)


def _premium_of_the_cancelled(book: Book, days: Ints, dated: Flags) -> str | None:
    """Whether they have a term's "full" premium or a "net" one; None if other rows take the rest back."""
    amount, (start, end) = book.amount, book.days
    returned = amount < 0
    if np.isin((days[dated] << 20) + end[dated], ((start << 20) + end)[returned]).mean() > 0.5:
        return None
    if returned[dated].mean() > 0.2 or (amount[dated] == 0).mean() > 0.5:
        return "net"
    run = np.where(dated, (days - start) / (end - start), 1.0)
    used = (amount > 0) & (run > 0)
    daily = np.log(amount[used] / (end - start)[used])
    groups = [book.frame[POLICY].to_numpy()] if POLICY in book.frame else []
    for group in (*groups, book.work.segments(book.frame)[0]):
        if (level := is_level(np.log(run[used]), daily, group[used])) is not None:
            return "full" if level else "net"
    some, others = dated[used], ~dated[used]
    if not some.any() or not others.any():
        return "full"
    return "full" if daily[some].mean() - daily[others].mean() > np.log(run[used][some]).mean() / 2 else "net"
