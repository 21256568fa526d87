"""The days over which each row of the policies earns, and how much, as the settings of `[premium]` say."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.portfolio.days import in_months, month_holding, months_later
from schemas.contracts import NO_DATE
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from tasks.ingest.layouts.cover import BESIDE
from tasks.ingest.layouts.line_work import LineWork, number_groups
from tasks.ingest.layouts.policy_ids import NO_ID, POLICY

PREMIUM = "written_premium"
# A row is for the days from START to the one before END. Its term began on WRITTEN and expires on EXPIRES.
START, END, WRITTEN, EXPIRES = "_start", "_end", "_written", "_expires"
VERSION = "_version"  # rises from each version of a policy to the next


def terms_of(frame: pd.DataFrame) -> Ints:
    """Each row's term: rows of one policy that begin or end together. A row with no id stands alone."""
    if POLICY not in frame:
        return np.arange(len(frame))
    policy = frame[POLICY].to_numpy(np.int64)
    policy = np.where(policy == NO_ID, -1 - np.arange(len(frame)), policy)
    ending = number_groups(policy, frame[END])[0]
    return number_groups(policy, least(ending, frame[START].to_numpy())[ending])[0]


def least(groups: Ints, values: Ints) -> Ints:
    """The least value in each group."""
    found = np.full(groups.max() + 1, values.max())
    np.minimum.at(found, groups, values)
    return found


def first_rows(term: Ints, *orders: Ints) -> Ints:
    """For each row, the first row of its term, by the given orders and then by position."""
    first = np.arange(len(term))
    shared = np.flatnonzero(np.bincount(term)[term] > 1)
    shared = shared[np.lexsort((*(order[shared] for order in reversed(orders)), term[shared]))]
    opens = np.diff(term[shared], prepend=-1) != 0
    first[shared] = shared[opens][opens.cumsum() - 1]
    return first


def years_of(start: Ints, end: Ints) -> Floats:
    """A whole year is exactly 1, whether or not it is a leap year, and a part is its share of the days."""
    whole = (month_holding(end) - month_holding(start)) // 12
    whole = whole - (months_later(start, 12 * whole) > end)
    last, following = months_later(start, 12 * whole), months_later(start, 12 * whole + 12)
    return whole + (end - last) / (following - last)


def as_earned(frame: pd.DataFrame, source: PremiumSource, work: LineWork) -> pd.DataFrame:
    """The rows with `WRITTEN`, `EXPIRES` and `_years` of cover, each earning evenly from `START` to `END`.

    What the settings leave out or cut back enters the reconciliation.
    """
    frame = _without_flat_cancellations(frame, source, work)
    if source.versions and len(frame):
        frame = _latest_versions(frame, work)
    if frame.empty:
        return frame
    term, start, end = terms_of(frame), frame[START].to_numpy(np.int64), frame[END].to_numpy(np.int64)
    frame = frame.assign(**{WRITTEN: least(term, start)[term], EXPIRES: end})
    if source.annual_premium:
        frame = _for_their_own_days(frame, work)
    if "endorsement_date" in frame:
        own = frame["endorsement_date"].to_numpy()
        # What is dated once the term is over, as an audit is, belongs to all of it.
        frame[START] = np.where((start < own) & (own < end), own, start)
    booked = [frame["transaction_date"].to_numpy()] if "transaction_date" in frame else []
    first = first_rows(term, frame[START].to_numpy(), *booked)
    counts = (first == np.arange(len(frame))) & (frame[PREMIUM].to_numpy() > 0)
    if booked:
        counts &= (booked[0] < end) | (np.bincount(term)[term] > 1)
    frame = _exposure_once(frame.assign(_counts=counts), first, work)
    if "cancellation_date" in frame and source.cancellations:
        frame = _until_cancelled(frame, term, source, work)
    if pattern := work.own(source.earning_pattern):
        return _in_pieces(frame, pattern)
    return frame.assign(_years=frame["_counts"] * _twelfths(frame[START], frame[END]))


def _twelfths(start: pd.Series | Ints, end: pd.Series | Ints) -> Floats:
    return (in_months(np.asarray(end)) - in_months(np.asarray(start))) / 12


def is_flat(frame: pd.DataFrame) -> Flags:
    """The rows that expire by the day on which they begin, so that they give no cover at all."""
    return (frame[END] <= frame[START]).to_numpy()


def _without_flat_cancellations(frame: pd.DataFrame, source: PremiumSource, work: LineWork) -> pd.DataFrame:
    """Such a row returns the premium of the policy that it cancels, if that is there, or else earns none."""
    if not (flat := is_flat(frame)).any():
        return frame
    frame = with_returns_matched(frame, work)
    flat = is_flat(frame)
    left_out = flat & (bool(source.flat_cancellations) | (frame[PREMIUM] == 0).to_numpy())
    frame = frame.assign(**{END: np.maximum(frame[END], frame[START] + 1)})
    return work.set_aside(frame, left_out, "cancelled from the start")


def with_returns_matched(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    """A return of a whole premium, dated from and to its first day, gets the dates of that premium."""
    flat, amount = is_flat(frame), frame[PREMIUM].to_numpy()
    if not (returns := flat & (amount < 0)).any():
        return frame
    keys = [frame[name] for name in (*work.levels, POLICY, START) if name in frame]
    pair = number_groups(*keys, pd.factorize(np.abs(amount))[0])[0]
    ends, paid = np.zeros(pair.max() + 1, np.int64), ~flat & (amount > 0)
    ends[pair[paid]] = frame[END].to_numpy()[paid]
    return frame.assign(**{END: np.where(returns & (ends[pair] > 0), ends[pair], frame[END])})


def _latest_versions(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    """One version stands for all of its term."""
    if POLICY not in frame and VERSION not in frame:
        fix = work.rows.layout.setting('versions = { policy = "its header" }')
        raise Refusal(f"Versions are told apart by their policy's id. Name its column, with {fix}.")
    term = terms_of(frame)
    began = least(term, frame[START].to_numpy(np.int64))[term]
    earlier = ~counts_as_version(frame)
    return work.set_aside(frame.assign(**{START: began, "effective_date": began}), earlier, "other versions")


def counts_as_version(frame: pd.DataFrame) -> Flags:
    """Each term's last version. With no ids it is the first, since two policies may be alike."""
    term = terms_of(frame) if POLICY in frame else alike_rows(frame)
    if VERSION not in frame:
        dates = [-frame[name].to_numpy() for name in ("transaction_date", START) if name in frame]
        return first_rows(term, *dates, -np.arange(len(frame))) == np.arange(len(frame))
    order = pd.factorize(frame[VERSION], sort=True)[0] * (-1 if POLICY in frame else 1)
    return order == least(term, order)[term]


def alike_rows(frame: pd.DataFrame) -> Ints:
    """Each row's group of rows with the same days and premium."""
    return number_groups(frame[START], frame[END], pd.factorize(frame[PREMIUM])[0])[0]


def _for_their_own_days(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    """A year's premium, cut to the row's share of its policy's year."""
    start, end = frame[START].to_numpy(np.int64), frame[END].to_numpy(np.int64)
    written = frame[WRITTEN].to_numpy()
    if POLICY in frame:  # rows that follow each other without a break have the anniversary of the first
        policy = frame[POLICY].to_numpy()
        order = np.lexsort((start, policy))
        follows = (policy[order][1:] == policy[order][:-1]) & (start[order][1:] <= end[order][:-1])
        opens = np.append(True, ~follows) | (policy[order] == NO_ID)
        written = np.empty_like(start)
        written[order] = start[order][opens][opens.cumsum() - 1]
        written = months_later(written, 12 * years_of(written, start).astype(np.int64))
    share = years_of(written, end) - years_of(written, start)
    return _scaled(frame.assign(**{WRITTEN: written}), share, "annual premium beyond its row's days", work)


def _scaled(frame: pd.DataFrame, share: Floats, item: str, work: LineWork) -> pd.DataFrame:
    """Exposure is cut with the premium, unless it is already for the shorter time."""
    names, cut, exposure = [PREMIUM, BESIDE["rerated_premium"]], share < 0.9, BESIDE["exposure"]
    if exposure in frame:
        units, rate = frame[exposure].to_numpy(), frame[PREMIUM].to_numpy()
        known = (units > 0) & (rate > 0) & (share > 0)
        per_premium = np.log(np.divide(units, rate, np.ones(len(frame)), where=known))
        short, whole = cut & known, ~cut & known
        gap = (
            np.median(per_premium[short]) - np.median(per_premium[whole])
            if short.any() and whole.any()
            else 0
        )
        if not short.any() or gap > np.median(np.log(share[short])) / 2:
            names.append(exposure)
    if (share != 1).any():
        work.record(item, 0, {"earned_premium": float(frame[PREMIUM] @ (1 - share))})
    return frame.assign(**{name: frame[name] * share for name in names if name in frame})


def _exposure_once(frame: pd.DataFrame, first: Ints, work: LineWork) -> pd.DataFrame:
    """Later transactions that all repeat their policy's exposure, for other premiums, add none to it."""
    later, name = first != np.arange(len(frame)), BESIDE["exposure"]
    if name not in frame or not later.any():
        return frame
    units, amount = frame[name].to_numpy(), frame[PREMIUM].to_numpy()
    dates = [frame[each].to_numpy() for each in (START, "transaction_date") if each in frame]
    later &= np.logical_or.reduce([days > days[first] for days in dates]) & (units > 0)
    if not later.any() or (units != units[first])[later].any() or (amount == amount[first])[later].all():
        return frame
    work.findings.inform(
        "exposure_repeated",
        f"{work.rows.where(frame[later], 'exposure')}: later transactions repeat their policy's exposure, "
        "which counts once.",
    )
    return frame.assign(**{name: np.where(later, 0.0, units)})


def _until_cancelled(frame: pd.DataFrame, term: Ints, source: PremiumSource, work: LineWork) -> pd.DataFrame:
    """A term's cancellation date may stand on only one of its rows."""
    assert source.cancellations
    start, end, written = (frame[name].to_numpy(np.int64) for name in (START, END, WRITTEN))
    given = frame["cancellation_date"].to_numpy(np.int64)
    stops = least(term, np.where(given == NO_DATE, end.max(), given))[term]
    cut = stops < end
    if source.cancellations.premium == "full":
        pattern = work.own(source.earning_pattern) or (1.0,)
        then, began = (_share_by(days, written, end, pattern) for days in (np.clip(stops, start, end), start))
        share = np.where(cut, (then - began) / np.maximum(1 - began, 1e-12), 1.0)
        frame = _scaled(frame, share, "returned on cancellation", work)
    # What is dated from the cancellation on, such as the premium returned, belongs to the days before it.
    start = np.where(cut & (start >= stops), written, start)
    ends = np.where(cut, np.maximum(stops, start + 1), end)
    return frame.assign(**{START: start, END: ends, "_counts": frame["_counts"] & (stops > written)})


def _edges(written: Ints, expires: Ints, parts: int) -> Ints:
    """(parts + 1, rows) the days that cut each term into equal parts, by months where those divide evenly."""
    months = month_holding(expires) - month_holding(written)
    by_months = (months % parts == 0) & (months_later(written, months) == expires)
    return np.array(
        [
            np.where(
                by_months,
                months_later(written, months // parts * at),
                written + (expires - written) * at // parts,
            )
            for at in range(parts + 1)
        ]
    )


def _steps(written: Ints, expires: Ints, pattern: tuple[float, ...]) -> tuple[Ints, Floats]:
    """The edges of the stretches in which a term earns at one pace, and the share of each."""
    changes = np.flatnonzero(np.diff(pattern, prepend=-1.0) != 0)
    edges = _edges(written, expires, len(pattern))[[*changes, len(pattern)]]
    return edges, np.add.reduceat(np.array(pattern) / sum(pattern), changes)


def _share_by(days: Ints, written: Ints, expires: Ints, pattern: tuple[float, ...]) -> Floats:
    """Of each term's premium, what is earned before each day."""
    edges, shares = _steps(written, expires, pattern)
    return shares @ np.clip((days - edges[:-1]) / np.maximum(np.diff(edges, axis=0), 1), 0, 1)


def _in_pieces(frame: pd.DataFrame, pattern: tuple[float, ...]) -> pd.DataFrame:
    """A row for each stretch of each row's days. One that falls where nothing is earned earns evenly."""
    start, end, written, expires = (frame[name].to_numpy(np.int64) for name in (START, END, WRITTEN, EXPIRES))
    edges, shares = _steps(written, expires, pattern)
    own = np.clip(edges, start, end)
    days = np.diff(own, axis=0)
    weights = shares[:, None] * days / np.maximum(np.diff(edges, axis=0), 1)
    weights = np.where(weights.any(axis=0), weights, days)
    piece, row = np.nonzero(weights)
    share = (weights / weights.sum(axis=0))[piece, row]
    pieces = frame.iloc[row].assign(**{START: own[piece, row], END: own[piece + 1, row]})
    pieces = pieces.assign(_covers_from=start[row], _covers_to=end[row])
    amounts = {name: pieces[name] * share for name in (PREMIUM, *BESIDE.values()) if name in frame}
    return pieces.assign(_years=pieces["_counts"] * _twelfths(start, end)[row] * share, **amounts)
