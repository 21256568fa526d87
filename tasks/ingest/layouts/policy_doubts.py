"""What must be true of any book of policies, tested by its numbers alone.

One term is not paid for twice. A part-year row costs less than a whole year. A policy that was cancelled
stops earning, and an endorsement earns from its own date.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.portfolio.days import first_days, month_holding
from schemas.contracts import NO_DATE
from schemas.premium import PremiumSource
from tasks.ingest.doubts import MATERIAL, in_toml
from tasks.ingest.findings import counted, quoted
from tasks.ingest.layouts.line_work import LineWork, number_groups
from tasks.ingest.layouts.policy_columns import UnreadColumns
from tasks.ingest.layouts.policy_ids import NO_ID, POLICY
from tasks.ingest.layouts.policy_terms import (
    END,
    PREMIUM,
    START,
    VERSION,
    alike_rows,
    counts_as_version,
    first_rows,
    is_flat,
    least,
    terms_of,
    with_returns_matched,
    years_of,
)

_NEARLY_ALL = 0.9
_PART_YEAR = 0.85  # of a year
_SLACK = 14  # days by which a date may trail a policy's first, and say nothing of its cover
_USUAL_LOSS_RATIO = 0.6  # settles which reading is the likelier only where the policies cannot


@dataclass(frozen=True)
class Suspicion:
    """A test that the policies fail as they were read, and the reading in which they pass it."""

    code: str
    found: str
    condition: str
    key: str  # of `[premium]`
    value: Any
    columns: Mapping[str, Any] = field(default_factory=dict)  # what the other reading adds to the frame
    may_stop: bool = True
    as_read: Any = False  # the key's value for the policies as they were read


@dataclass(frozen=True)
class _Book:
    """One line's policies. `frame` has `POLICY` if some column behaves as a policy's id."""

    frame: pd.DataFrame
    id_header: str | None  # of that column, if it was not read
    unread: UnreadColumns
    work: LineWork
    losses: float  # to date

    @property
    def amount(self) -> Floats:
        return self.frame[PREMIUM].to_numpy()

    @property
    def days(self) -> tuple[Ints, Ints]:
        return self.frame[START].to_numpy(np.int64), self.frame[END].to_numpy(np.int64)

    def own(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        return {header: values[self.frame.index] for header, values in columns.items()}

    def header(self, name: str) -> str:
        return quoted(self.work.rows.layout.header_for(name))

    def losses_favour(self, share: float) -> bool:
        """Whether the losses are more usual for this share of the premium than for all of it."""
        start, end = self.days
        earned = self.amount @ np.clip((self.work.valuation.toordinal() + 1 - start) / (end - start), 0, 1)
        return 0 < self.losses < _USUAL_LOSS_RATIO * earned * np.sqrt(share)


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
    book = _Book(frame, header, unread, work, losses)
    if source.versions is None:
        yield from _paid_for_twice(book) if POLICY in frame else _stated_again(book)
    if source.versions:
        own = frame.drop(columns=POLICY) if header else frame
        book = replace(book, frame=frame[counts_as_version(own)])
    if source.annual_premium is None:
        yield from _annual_on_part_years(book)
    if POLICY in frame or not source.versions:  # else the rows that count have the days that they ended on
        yield from _dated_within_terms(book, source)
    if source.cancellations and "premium" not in source.cancellations.model_fields_set:
        yield from _returned_twice(book, source.cancellations.date)
    if "transaction_date" not in frame and "transaction_date" not in source.columns:
        _mention_audits(book)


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


def likely_id(frame: pd.DataFrame, unread: UnreadColumns) -> str | None:
    """The column under each value of which terms follow each other, and that tells the most terms apart."""
    start, end = frame[START].to_numpy(np.int64), frame[END].to_numpy(np.int64)
    merits, numbered = {}, False
    for header, ids in unread.ids.items():
        policy = ids[frame.index]
        if (policy == NO_ID).mean() > 1 - _NEARLY_ALL:
            continue
        term = terms_of(frame[[START, END]].assign(**{POLICY: policy}))
        began, ended, of = least(term, start), -least(term, -end), least(term, policy)
        order = np.lexsort((began, of))
        again = (of[order][1:] == of[order][:-1]) & (of[order][1:] != NO_ID)
        overlaps = again & (began[order][1:] < ended[order][:-1] - _SLACK)
        if not (repeats := again.sum() + len(frame) - len(began)):
            numbered = True
        elif overlaps.sum() <= (1 - _NEARLY_ALL) * repeats and repeats > 0.02 * len(frame):
            merits[header] = len(began), term
    best = max(merits, key=lambda header: merits[header][0], default=None)
    # A column that is different on every row is the policy's id or the row's. Where policies renew on a few
    # days of the year any code passes the test, so it takes versions in order to show which.
    days_of_year = np.unique((start - first_days(month_holding(start))) * 12 + month_holding(start) % 12)
    if best and numbered and len(days_of_year) <= 4 and merits[best][0] < len(frame):
        return best if _order_of_versions(frame, merits[best][1], unread) else None
    return best


def _order_of_versions(frame: pd.DataFrame, term: Ints, unread: UnreadColumns) -> str | None:
    """The column that differs on all the rows of a term, and starts at 0 or 1, or as the term does."""
    several, start = np.bincount(term)[term] > 1, frame[START].to_numpy(np.int64)
    for header, column in (unread.dates | unread.counters).items():
        if np.isnan(values := column[frame.index]).any():
            continue
        own = values.astype(np.int64)
        first = (least(term, own) - (least(term, start) if header in unread.dates else 0))[term[several]]
        opens = np.abs(first) <= (2 * _SLACK if header in unread.dates else 1)
        if opens.mean() > _NEARLY_ALL and len(number_groups(term[several], own[several])[1]) == several.sum():
            return header
    return None


def _paid_for_twice(book: _Book) -> Iterator[Suspicion]:
    """Versions restate a premium. Endorsements are far smaller, and instalments and parts add up to one."""
    frame, amount, term = book.frame, book.amount, terms_of(book.frame)
    sizes = np.bincount(term)[term]
    if not (several := sizes > 1).any():
        return
    order = _order_of_versions(frame, term, book.unread)
    orders = book.own(book.unread.dates | book.unread.counters)
    dated = [frame[name].to_numpy() for name in ("transaction_date", START) if name in frame]
    first = first_rows(term, *([orders[order]] if order else dated))
    later = (first != np.arange(len(frame))) & (amount[first] > 0)
    if not later.any():
        return
    ratio = amount[later] / amount[first][later]
    # Rows for the vehicles or sites of one policy are alike too, but they are of one date and never equal.
    dated += [orders[order]] if order in book.unread.dates else []
    moved_on = any((days > days[first] + 2 * _SLACK)[later].mean() > 2 / 3 for days in dated)
    alike = moved_on and ((ratio > 0.7) & (ratio < 1.5)).mean() > 0.8
    if not (alike or (np.abs(ratio - 1) < 1e-9).mean() >= 0.5):
        return
    single, leading = (sizes == 1) & (amount > 0), several & ~later & (amount > 0)
    if single.sum() >= max(3, 0.05 * leading.sum()):
        gap = np.log(amount[leading]).mean() - np.log(amount[single]).mean()
        error = np.log(amount[single | leading]).std() * np.sqrt(1 / single.sum() + 1 / leading.sum())
        # Instalments would each be smaller by their number. Where chance hides that, the losses decide.
        apart = np.log(sizes[leading]).mean()
        restated = (
            gap > -apart / 2
            if apart > 4 * error
            else gap > 2 * error - apart or (gap > -apart / 2 and sizes.max() < 4)
        )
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


def _stated_again(book: _Book) -> Iterator[Suspicion]:
    """With no ids, a version has the dates and premium of an earlier row, and a later day in some column."""
    frame, (start, end) = book.frame, book.days
    for header, days in book.own(book.unread.dates).items():
        later = days > start
        if not later.any() or (days < start).any() or (days[later] < end[later]).mean() < _NEARLY_ALL:
            continue
        alike = alike_rows(frame)
        if (least(alike, days)[alike] == start).all() and (days > start + 2 * _SLACK)[later].mean() > 2 / 3:
            yield Suspicion(
                "policy_versions",
                f"{book.work.rows.where(frame[later], PREMIUM)}: the same term and premium stand on several "
                f"rows, under later dates in {quoted(header)}",
                "the rows are versions of a policy, which counts once",
                "versions",
                {"order": header},
                {VERSION: pd.Series(days, frame.index)},
            )


def _annual_on_part_years(book: _Book) -> Iterator[Suspicion]:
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
        verdicts = (_is_level(np.log(years[used]), np.log(amount[used]), group[used]) for group in groups)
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


def _is_level(x: Floats, y: Floats, group: Ints) -> bool | None:
    """Whether, within groups, `y` stays level as `x` rises, or rises in step. None if chance hides which."""
    group = pd.factorize(group)[0]
    sizes = np.bincount(group)
    x, y = (each - (np.bincount(group, each) / sizes)[group] for each in (x, y))
    varied = np.bincount(group, x * x)[group] > 0.01
    if (freedom := varied.sum() - len(np.unique(group[varied])) - 1) < 2:
        return None
    x, y = x[varied], y[varied]
    slope = x @ y / (x @ x)
    error = np.sqrt(((y - slope * x) ** 2).sum() / freedom / (x @ x))
    if slope < 0.5 and slope < 1 - 4 * error:
        return True
    return False if slope > 0.5 and slope > 2 * error else None


def _dated_within_terms(book: _Book, source: PremiumSource) -> Iterator[Suspicion]:
    """Columns whose dates fall inside the rows' own terms say when cover changed, or when it stopped."""
    frame, (start, end) = book.frame, book.days
    columns = book.own(book.unread.dates)
    booked = book.work.rows.layout.header_for("transaction_date")
    if "transaction_date" in frame:
        columns[booked] = frame["transaction_date"].to_numpy()
    for header, days in columns.items():
        filled = (days != NO_DATE) & (np.abs(days - end) > 1)
        inside = filled & (days >= start - 1) & (days < end)
        late = inside & (days > start + _SLACK)
        if not inside.any() or (
            header != booked and inside.sum() < _NEARLY_ALL * filled.sum() and filled.mean() < _NEARLY_ALL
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
                    "cover stopped on that date"
                    + ", and the rest of the premium went back" * (premium == "full"),
                    "cancellations",
                    {"date": header} | ({"premium": premium} if premium != "full" else {}),
                    {"cancellation_date": pd.Series(np.where(inside, days, NO_DATE), frame.index)},
                )


def _returned_twice(book: _Book, header: str) -> Iterator[Suspicion]:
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


def _mention_audits(book: _Book) -> None:
    """Amounts that add to a term once it is over are still to come for the latest terms."""
    amount, (start, end) = book.amount, book.days
    for header, days in book.own(book.unread.dates).items():
        late, prompt = days >= end, (days != NO_DATE) & (np.abs(days - start) <= 2 * _SLACK)
        if not late.any() or prompt.mean() < 1 / 3 or (days == NO_DATE).any():
            continue
        term = terms_of(book.frame) if POLICY in book.frame else number_groups(start, end)[0]
        adds = late & (np.bincount(term, prompt)[term] > 0)
        if (
            adds.sum() >= _NEARLY_ALL * late.sum()
            and abs(added := amount[adds].sum()) > MATERIAL * amount.sum()
        ):
            fix = book.work.rows.layout.setting(f"transaction_date = {in_toml(header)} in `columns`")
            book.work.findings.warn(
                "unread_audits",
                f"{book.work.rows.files[0].table.name}: the column {quoted(header)} dates premium of "
                f"{added:,.0f} after its terms had expired, as audits are. The latest origins still lack "
                f"theirs. If it is the day of booking, set {fix}, and pricing will allow for that.",
            )


def _are_changes(book: _Book, days: Ints, late: Flags, sparse: bool) -> bool:
    """Whether the rows that are dated late add to others, which are dated at their start or not at all."""
    frame, amount, (start, end) = book.frame, book.amount, book.days
    prompt = (days == NO_DATE) | (days <= start + _SLACK)
    if not prompt.any():
        return False
    has_ids = POLICY in frame and np.bincount(term := terms_of(frame)).max() > 1
    if not has_ids:
        term = number_groups(book.work.segments(frame)[0], start, end)[0]
    opening = np.bincount(term, prompt * amount)[term]
    adds = late & (opening > 0)
    if adds.sum() < _NEARLY_ALL * late.sum():
        return False
    if has_ids:  # equal amounts are instalments
        return bool((np.abs(amount - opening)[adds] > 0.011).mean() > 0.5)
    smaller = np.median(np.abs(amount[late])) < 0.7 * np.median(amount[prompt])
    if not sparse:
        return bool(smaller and (days == start)[prompt].mean() > _NEARLY_ALL)
    # A cancelled policy may share its dates with another by chance. What it kept grows with the time that it
    # ran, where a change grows with the time that is left.
    by_chance = (np.bincount(term, prompt)[term] > 1)[prompt].mean() ** late.sum() > 0.01
    time_left = np.cov(np.abs(amount[late]), (end - days)[late], bias=True)[0, 1]
    return bool((not by_chance and smaller) or (amount[late] < 0).mean() > 0.8 or (smaller and time_left > 0))


def _go_on(book: _Book, dated: Flags) -> bool:
    """Whether the policies with a date are renewed much as the others are, as cancelled ones would not be."""
    if POLICY not in book.frame:
        return False
    policy, (start, end) = book.frame[POLICY].to_numpy(np.int64), book.days
    due = (policy != NO_ID) & (end <= start.max())
    renewed = np.isin((policy << 20) + end, (policy << 20) + start)
    if not (due & dated).any() or not renewed[due & ~dated].any():
        return False
    return bool(renewed[due & dated].mean() > renewed[due & ~dated].mean() / 2)


def _premium_of_the_cancelled(book: _Book, days: Ints, dated: Flags) -> str | None:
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
        if (level := _is_level(np.log(run[used]), daily, group[used])) is not None:
            return "full" if level else "net"
    some, others = dated[used], ~dated[used]
    if not some.any() or not others.any():
        return "full"
    return "full" if daily[some].mean() - daily[others].mean() > np.log(run[used][some]).mean() / 2 else "net"
