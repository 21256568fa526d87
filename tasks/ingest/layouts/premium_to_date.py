"""Premium that is a running total within each year."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from schemas.premium import PremiumSource
from tasks.ingest.doubts import Choice, answer, doubt
from tasks.ingest.findings import quoted
from tasks.ingest.layouts.cover import BESIDE
from tasks.ingest.layouts.line_work import LineWork, number_groups
from tasks.ingest.layouts.policy_ids import POLICY
from tasks.ingest.values import exact

_PREMIUM = "earned_premium"


def for_each_period(frame: pd.DataFrame, source: PremiumSource, work: LineWork) -> pd.DataFrame:
    """The rows with each period's own premium if `year_to_date` says so; the test, if it says nothing."""
    stated, january = source.year_to_date, work.calendar.year_end % 12
    if stated is False:
        return frame
    if stated is not None:
        own = _differences(frame, january if stated is True else stated - 1)
        total, read = exact.total(own[_PREMIUM].to_numpy()), exact.total(frame[_PREMIUM].to_numpy())
        work.record("earlier running totals", len(frame) - len(own), {_PREMIUM: read - total})
        done = f"The premium was read as running totals, and comes to {total:,.0f}"
        work.findings.notes.append(answer("premium_to_date", done, {"year_to_date": stated}, work.line))
        return own
    if (opens := _starts_again_in(frame, _PREMIUM)) is not None:
        value = True if opens == january else opens + 1
        file, header = work.rows.files[0], work.rows.layout.header_for(_PREMIUM)
        header = file.table.header[file.positions[_PREMIUM]].strip() if _PREMIUM in file.positions else header
        as_read, other = (
            {"premium": exact.total(own[_PREMIUM].to_numpy())} for own in (frame, _differences(frame, opens))
        )
        work.findings.notes.append(
            doubt(
                "premium_to_date",
                f"{file.table.name}: the column {quoted(header)} climbs through each year and then falls "
                "back, so it looks cumulative",
                "it is a running total within each year",
                work.rows.layout.extract,
                Choice(as_read, {"year_to_date": False}),
                Choice(other, {"year_to_date": value}),
                line=work.line,
            )
        )
    return frame


def _starts_again_in(frame: pd.DataFrame, name: str) -> int | None:
    """The month, from 0, in which the line's amounts start again, if they are steadier as differences."""
    totals = frame.groupby("_first")[name].sum()
    first, amounts = totals.index.to_numpy(), totals.to_numpy()
    if len(first) < 3 or (step := np.median(np.diff(first))) >= 12 or (amounts < 0).mean() > 0.2:
        return None
    change, falls = np.diff(amounts), amounts[1:] < 0.8 * amounts[:-1]
    for opens in np.unique(first[1:][falls] % 12):
        new_year = np.diff((first - opens) // 12) != 0
        within = change[~new_year]
        if (
            not len(within)
            or falls[new_year].mean() < 0.75
            or (within < 0).mean() > 0.1
            or (within > 0).mean() < 0.3
        ):
            continue
        own = np.where(np.append(True, new_year), amounts, np.diff(amounts, prepend=0.0))
        whole = slice(int((first[0] - opens) % 12 != 0), None)  # the first row may hold earlier periods too
        # Seasons make even the differences rough. But no season climbs for eleven months on end, and few
        # fall back to a third.
        kept = np.median((amounts[1:] / np.maximum(amounts[:-1], 1e-9))[new_year])
        allowed = 1.5 if step <= 3 and kept < 1 / 3 and (within > 0).all() else 1.0
        climbs = step == 1 and len(within) >= 11 and (within >= 0).all()
        if climbs or _roughness(own[whole]) < allowed * _roughness(amounts[whole]):
            return int(opens)
    return None


def _roughness(amounts: Floats) -> float:
    return float(np.abs(np.diff(amounts)).sum() / np.abs(amounts).sum())


def _differences(frame: pd.DataFrame, opens: int) -> pd.DataFrame:
    """Years begin in the month `opens`. A total after periods that the line lacks is spread over them."""
    series = number_groups(frame["_series"], *([frame[POLICY]] if POLICY in frame else []))[0]
    names = [name for name in (_PREMIUM, BESIDE["rerated_premium"]) if name in frame]
    if BESIDE["exposure"] in frame and _starts_again_in(frame, BESIDE["exposure"]) == opens:
        names.append(BESIDE["exposure"])
    period, example = number_groups(series, frame["_first"])
    amounts = [name for name in (_PREMIUM, *BESIDE.values()) if name in frame]
    rows = frame.iloc[example].assign(
        **{name: frame[name].groupby(period).sum(min_count=1).to_numpy() for name in amounts}
    )
    rows = rows.assign(_strand=series[example]).sort_values(["_strand", "_first"])
    # A row of nothing after a total is a period that was not filled in, not a return of the year's premium.
    year = (rows["_first"] - opens) // 12
    known = rows[names].where(rows[_PREMIUM] != 0).groupby([rows["_strand"], year]).ffill().fillna(0.0)
    before = known.groupby([rows["_strand"], year]).shift(fill_value=0.0)
    rows[names] = (known - before).round(9)
    first, length = rows["_first"].to_numpy(), (rows["_last"] - rows["_first"] + 1).to_numpy()
    ends = np.unique(rows["_last"] + 1)
    since = np.maximum(
        np.append(0, ends)[np.searchsorted(ends, first, side="right")], 12 * year.to_numpy() + opens
    )
    totals = rows.groupby("_first")[_PREMIUM].sum().to_numpy()
    if len(totals) < 2 or totals[0] < 1.5 * totals[1]:  # the line began in mid-year, and not just its extract
        since = np.maximum(since, first.min())
    count = (first - since) // length + 1
    rows = rows.drop(columns="_strand").iloc[np.repeat(np.arange(len(rows)), count)].reset_index(drop=True)
    back = (np.repeat(count.cumsum(), count) - 1 - np.arange(len(rows))) * np.repeat(length, count)
    shared = {name: rows[name] / np.repeat(count, count) for name in names}
    return rows.assign(_first=rows["_first"] - back, _last=rows["_last"] - back, **shared)
