"""The `earned` and `policies` layouts."""

from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.grid.periods import first_day, last_day, month_of
from schemas.refusal import Refusal
from schemas.sources import PremiumSource
from tasks.ingest.findings import counted, some
from tasks.ingest.layouts.duplicates import one_row_each, settle_repeats
from tasks.ingest.layouts.evaluations import with_periods
from tasks.ingest.layouts.line_work import AFTER, LineWork, months, number_groups
from tasks.ingest.values import exact

UNEARNED = "not yet earned"
_PERIOD = ["_series", "_first", "_last"]
_EPOCH = date(1970, 1, 1).toordinal()


def earned_premium(frame: pd.DataFrame, work: LineWork, drawn_at: date) -> pd.DataFrame | None:
    """`drawn_at` is the date up to which the extract is taken to be earned, unless it says otherwise."""
    source = work.rows.layout.source
    assert isinstance(source, PremiumSource)
    frame = with_periods(frame, work)
    newest = int(frame["_first"].max())
    late = frame["_first"] > work.month
    repeated = "_month" in frame if source.repeated is None else source.repeated
    frame = work.set_aside(frame, late | (frame["_month"] > work.month) if "_month" in frame else late, AFTER)
    if frame.empty:
        return None
    work.reaches(last_day(frame["_last"].max()).toordinal())
    work.refuse_past_limits(frame, "origin", frame["_series"].nunique())
    frame, to_date = _once_each(frame, work) if repeated else (_added_up(frame, work), False)
    if frame.empty:
        return None
    work.rows_used = len(frame)
    _mention_part_periods(frame, work)
    amounts = frame["earned_premium"].to_numpy()
    if (frame["_last"] > work.month).any() and (source.earned_through or not to_date):
        amounts = _earned_by_valuation(frame, work, source.earned_through, drawn_at, newest)
    origin = work.calendar.origin_of(frame["_first"].to_numpy())
    row, example = number_groups(work.segments(frame)[0], origin)
    earned = exact.joined(exact.sums(row, amounts, len(example)))
    return work.keyed(frame, example, origin=origin[example], earned_premium=earned)


def _mention_part_periods(frame: pd.DataFrame, work: LineWork) -> None:
    """A month missing from a year would pass unseen, as a year with less premium."""
    spans = frame[["_first", "_last"]].drop_duplicates().to_numpy()
    covered = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in spans]))
    missing = np.setdiff1d(np.arange(covered[0], work.month + 1), covered)
    missing = missing[np.isin(work.calendar.origin_of(missing), work.calendar.origin_of(covered))]
    if len(missing):
        named = some(f"{first_day(month):%Y-%m}" for month in missing)
        work.findings.warn(
            "premium_months_missing", f"No premium for {named}; their origins have only the rest."
        )


def _once_each(frame: pd.DataFrame, work: LineWork) -> tuple[pd.DataFrame, bool]:
    """Premium repeated along a triangle's rows; and whether it changes with the evaluation."""
    frame = work.set_aside(frame, frame["earned_premium"].isna(), "rows with no premium")
    varies = frame.groupby(_PERIOD)["earned_premium"].transform("nunique") > 1
    if varies.any():
        keys = [*_PERIOD, "_month"] if "_month" in frame else _PERIOD
        frame = one_row_each(frame, keys, "an origin's premium", work)
        work.findings.warn(
            "premium_varies",
            f"{work.rows.where(frame[varies[frame.index]], 'earned_premium')}: an origin's premium changes "
            "with the evaluation. Its latest figure other than zero is used.",
        )
        frame = frame.iloc[np.lexsort((frame["_month"], frame["earned_premium"] != 0))]
    again = frame.duplicated(_PERIOD, keep="last")
    if again.any():
        work.findings.inform(
            "premium_repeated",
            f"Premium is repeated on {counted(again.sum(), 'row')}; each origin's counts once.",
        )
    return work.set_aside(frame, again, "premium repeated along an origin"), bool(varies.any())


def _added_up(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    frame = settle_repeats(work.blanks_as_zero(frame, ["earned_premium"]), work, may_be_chance=False)
    source = work.rows.layout.source
    filled = frame[frame["earned_premium"] != 0]
    several = filled[filled.duplicated([*_PERIOD, "origin"], keep=False)]
    if len(several) and getattr(source, "repeated", None) is None and source.duplicates != "keep":
        where, setting = work.rows.where(several, "earned_premium"), work.rows.layout.setting
        if (several.groupby([*_PERIOD, "origin"])["earned_premium"].nunique() == 1).all():
            fix = setting("repeated = true to count it once, or false to add the rows up,")
            raise Refusal(f"{where}: a period has the same premium on several rows. Set {fix}.")
        work.findings.warn(
            "premium_summed",
            f"{where}: several rows for one segment and period were added up. If that is right, say so with "
            f"{setting('repeated = false')}.",
        )
    spans = filled.drop_duplicates(_PERIOD).sort_values(_PERIOD)
    inside = spans["_first"] <= spans.groupby("_series")["_last"].cummax().groupby(spans["_series"]).shift()
    if inside.any():
        raise Refusal(
            f"{work.rows.where(spans[inside], 'origin')}: the period overlaps another of the same "
            "segment, as a "
            "year does its own quarters. Keep one or the other."
        )
    return frame


def _earned_by_valuation(
    frame: pd.DataFrame, work: LineWork, stated: date | None, drawn_at: date, newest: int
) -> Floats:
    """A row for an unfinished period holds what was earned when the extract was drawn."""
    first, last, amounts = (frame[name].to_numpy() for name in ("_first", "_last", "earned_premium"))
    through, unfinished = max(month_of(stated or drawn_at), work.month), last > work.month
    where, end = work.rows.where(frame[unfinished], "earned_premium"), last_day(last.max())
    fix = work.rows.layout.setting(f"earned_through = {end}")
    if not stated and through < last.max() < newest:
        raise Refusal(
            f"{where}: the period runs past the valuation and the extract has later ones, so "
            "this may be more "
            f"than was earned by {work.valuation}. Set {fix} if it is the whole period's premium, or "
            f"earned_through = {work.valuation} if it is earned to date."
        )
    earned = amounts * ((np.minimum(last, work.month) - first + 1) / (np.minimum(last, through) - first + 1))
    tell = work.findings.inform if stated else work.findings.warn
    if through == work.month:
        advice = "" if stated else f" If it is the whole period's premium, set {fix}."
        tell(
            "unfinished_period",
            f"{where}: taken as earned up to {work.valuation}, within its period.{advice}",
        )
    else:
        work.record(UNEARNED, 0, {"earned_premium": exact.total(amounts) - exact.total(earned)})
        tell(
            "unfinished_period",
            f"{where}: taken as earned up to {min(last_day(through), end)}, and cut back by months to "
            "the valuation.",
        )
    return earned


def policy_premium(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame | None:
    """Written premium spread evenly over the days of cover."""
    work.reaches(_written_through(frame["effective_date"].unique()))
    if "transaction_date" in frame:
        frame = work.up_to_valuation(frame, "transaction_date")
    frame = work.up_to_valuation(frame, "effective_date")
    if frame.empty:
        return None
    frame = settle_repeats(work.blanks_as_zero(frame, ["written_premium"]), work, may_be_chance=True)
    work.rows_used = len(frame)
    segment, example = work.segments(frame)
    work.refuse_past_limits(frame, "effective_date", len(example))
    start, expiry, written = (
        frame[name].to_numpy() for name in ("effective_date", "expiry_date", "written_premium")
    )
    end = np.maximum(expiry + _covers_expiry_day(start, expiry, work), start + 1)
    origins = work.calendar.origins(int(months(start.min())), work.month)
    edges = [*(first_day(origin).toordinal() for origin in origins), work.valuation.toordinal() + 1]
    tables = []
    for origin, opens, closes in zip(origins, edges, edges[1:], strict=False):
        live = np.flatnonzero((start < closes) & (end > opens))
        days = np.minimum(end[live], closes) - np.maximum(start[live], opens)
        earned = exact.joined(
            exact.sums(segment[live], written[live] * days / (end - start)[live], len(example))
        )
        exposed = np.unique(segment[live])
        tables.append(
            work.keyed(
                frame, example[exposed], origin=np.full(len(exposed), origin), earned_premium=earned[exposed]
            )
        )
    unearned = written * np.maximum(end - edges[-1], 0) / (end - start)
    work.record(UNEARNED, 0, {"earned_premium": exact.total(unearned)})
    return pd.concat(tables, ignore_index=True)


def _written_through(starts: Ints) -> int:
    """A book that renews monthly or yearly is complete until its next renewal date."""
    gaps = np.diff(np.sort(starts))
    return int(starts.max() + (np.median(gaps) if len(gaps) else 366) - 1)


def _covers_expiry_day(start: Ints, expiry: Ints, work: LineWork) -> Flags:
    """1 January to 31 December covers its last day; 1 January to 1 January does not."""

    def day_of_month(days: Ints) -> Ints:
        dates = (days - _EPOCH).astype("datetime64[D]")
        return (dates - dates.astype("datetime64[M]")).astype(np.int64)

    if stated := getattr(work.rows.layout.source, "expiry_day", None):
        return np.full(len(start), stated == "covered")
    first = day_of_month(start)
    covered, not_covered = day_of_month(expiry + 1) == first, day_of_month(expiry) == first
    usual = covered.sum() > not_covered.sum()
    work.findings.inform(
        "expiry_day",
        f"Premium is earned by day; most policies are taken {'to' if usual else 'not to'} cover "
        "their expiry date.",
    )
    return covered | (usual & ~not_covered)
