"""The `policies` layout: written premium, earned by day."""

from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Ints
from rssm_model.grid.periods import first_day
from rssm_model.portfolio.days import in_months
from tasks.ingest.findings import counted
from tasks.ingest.layouts.cover import amounts_of_cover, cover_table
from tasks.ingest.layouts.duplicates import settle_repeats
from tasks.ingest.layouts.earning import earning_table, spread_by_day
from tasks.ingest.layouts.line_work import LineTables, LineWork, months, number_groups
from tasks.ingest.layouts.origins import gathered
from tasks.ingest.layouts.premium import UNEARNED, premium_source, without_lone_premium
from tasks.ingest.values import exact

_EPOCH = date(1970, 1, 1).toordinal()
_LONG_TERM = 5  # times the usual term, and years
_NO_EXPIRY = 50 * 365  # days; a longer term is a placeholder


def policy_premium(frame: pd.DataFrame, work: LineWork, keep_lone: bool) -> LineTables:
    """Written premium spread evenly over the days of cover."""
    work.reaches(_written_through(frame["effective_date"].unique()))
    if "transaction_date" in frame:
        frame = work.up_to_valuation(frame, "transaction_date")
    frame = work.up_to_valuation(frame, "effective_date")
    if frame.empty:
        return LineTables()
    frame = settle_repeats(work.blanks_as_zero(frame, ["written_premium"]), work, may_be_chance=True)
    frame = without_lone_premium(frame, "effective_date", keep_lone, work)
    work.rows_used = len(frame)
    segment, example = work.segments(frame)
    start, expiry, written = (
        frame[name].to_numpy() for name in ("effective_date", "expiry_date", "written_premium")
    )
    work.refuse_oversize(len(example), int(months(start.min())))
    end = np.maximum(expiry + _covers_expiry_day(start, expiry, work), start + 1)
    end = _with_usual_terms(frame, start, end, work)
    cover = _cover(frame, start, end, work)
    unearned = written * np.maximum(end - work.valuation.toordinal() - 1, 0) / (end - start)
    work.record(UNEARNED, 0, {"earned_premium": exact.total(unearned)})
    if work.calendar.origin_basis == "underwriting":
        origin = gathered(work.calendar.origin_of(months(start)), work).astype(np.int64)
        row, example = number_groups(segment, origin)
        keys = work.keyed(frame, example, origin=origin[example])
        whole, rest = (exact.sums(row, amounts, len(example)) for amounts in (written, unearned))
        table = keys.assign(earned_premium=exact.joined(whole - rest), written_premium=exact.joined(whole))
        by_month = spread_by_day(row, start, end, written, work.month)
        return LineTables(table, earning=earning_table(keys, *by_month, work), cover=cover)

    origins = np.unique(gathered(work.calendar.origins(int(months(start.min())), work.month), work))
    edges = [0, *(first_day(origin).toordinal() for origin in origins[1:]), work.valuation.toordinal() + 1]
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
    keys = work.keyed(frame, example).reindex(range(len(example)))
    earning = earning_table(keys, *spread_by_day(segment, start, end, written, work.month), work)
    return LineTables(
        pd.concat(tables, ignore_index=True), earning=earning if work.calendar.step > 1 else None, cover=cover
    )


def _cover(frame: pd.DataFrame, start: Ints, end: Ints, work: LineWork) -> pd.DataFrame:
    amounts = amounts_of_cover(frame, "written_premium", work)
    if "transaction_date" in frame:
        amounts["booked"] = frame["transaction_date"].to_numpy()
    return cover_table(
        frame,
        work,
        written=start,
        start=start,
        end=end,
        expires=end,
        policies=(in_months(end) - in_months(start)) / 12,
        **amounts,
    )


def _with_usual_terms(frame: pd.DataFrame, start: Ints, end: Ints, work: LineWork) -> Ints:
    """A placeholder such as 2099-12-31, or a mistyped year, would leave most of a premium unearned."""
    terms, source = end - start, premium_source(work)
    dated = terms[terms < _NO_EXPIRY]
    usual = float(np.median(dated)) if len(dated) else work.policy_months * 365.25 / 12
    long = terms > _LONG_TERM * max(usual, 366)
    if not long.any():
        return end
    usual_months = max(round(usual * 12 / 365.25), 1)
    cut = long & (source.long_terms == "usual" or (source.long_terms is None and terms >= _NO_EXPIRY))
    given = f"given the usual term of {counted(usual_months, 'month')}"
    done = given if cut[long].all() else f"{given} if it is over 50 years" if cut.any() else "earned as dated"
    found = (
        f"{work.rows.where(frame[long], 'expiry_date')}: a term of up to "
        f"{terms.max() / 365.25:.0f} years, far "
        f"longer than the others. Each is {done}"
    )
    if source.long_terms:
        work.findings.inform("settled_long_terms", f"{found}, as `long_terms` says.")
    else:
        fix = work.rows.layout.setting('long_terms = "usual" or "keep"')
        work.findings.warn("long_terms", f"{found}. Correct the expiry dates, or set {fix}.")
    began = pd.DatetimeIndex((start[cut] - _EPOCH).astype("datetime64[D]"))
    end = end.copy()
    end[cut] = (began + pd.DateOffset(months=usual_months)).to_numpy("datetime64[D]").astype(int) + _EPOCH
    return end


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
