"""The `policies` layout: written premium, earned by day."""

from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from rssm_model.arrays import Ints
from rssm_model.grid.periods import first_day
from rssm_model.portfolio.portfolio import Portfolio
from rssm_model.portfolio.totals import earned
from schemas.premium import PremiumSource
from tasks.ingest.doubts import MATERIAL, Choice, answer, doubt
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.cover import amounts_of_cover, cover_table
from tasks.ingest.layouts.duplicates import settle_repeats
from tasks.ingest.layouts.earning import earning_table, spread_by_day
from tasks.ingest.layouts.line_work import LineTables, LineWork, months, number_groups
from tasks.ingest.layouts.origins import gathered
from tasks.ingest.layouts.policy_columns import UnreadColumns
from tasks.ingest.layouts.policy_dates import with_days, with_versions_in_order
from tasks.ingest.layouts.policy_doubts import suspicions
from tasks.ingest.layouts.policy_evidence import Suspicion, likely_id
from tasks.ingest.layouts.policy_ids import POLICY
from tasks.ingest.layouts.policy_pattern import uneven_earning
from tasks.ingest.layouts.policy_terms import END, EXPIRES, PREMIUM, START, WRITTEN, as_earned
from tasks.ingest.layouts.premium import UNEARNED, premium_source, without_lone_premium
from tasks.ingest.values import exact

_SLIGHT = 0.002  # of an origin's premium; two readings that are closer than this in every origin agree
# What each setting did, for the report.
_DONE = {
    "flat_cancellations": "Policies that expire as they begin earn nothing",
    "versions": "Only the last version of each policy counts",
    "annual_premium": "Each row's premium is for a whole year, and was cut to its own days",
    "endorsement_date": "Endorsements earn from their own dates",
    "cancellations": "Policies stop earning when they are cancelled",
    "earning_pattern": "Policies earn unevenly over their terms",
}


def policy_premium(
    frame: pd.DataFrame, work: LineWork, keep_lone: bool, unread: UnreadColumns, cells: pd.DataFrame | None
) -> LineTables:
    """Written premium spread over the days of cover. The line's `cells` of claims help to test it."""
    source = premium_source(work)
    work.reaches(_written_through(frame["effective_date"].unique()))
    if "transaction_date" in frame:
        frame = work.up_to_valuation(frame, "transaction_date")
    frame = work.up_to_valuation(frame, "effective_date")
    if "version" in frame and len(frame):
        frame = with_versions_in_order(frame, source, work)
    if frame.empty:
        return LineTables()
    # Versions may well be alike in every column that the file has.
    frame = work.blanks_as_zero(frame, [PREMIUM])
    frame = frame if source.versions else settle_repeats(frame, work, may_be_chance=True)
    frame = without_lone_premium(frame, "effective_date", keep_lone, work)
    work.refuse_oversize(len(work.segments(frame)[1]), int(months(frame["effective_date"].min())))
    frame = with_days(frame, source, work)
    rows = _as_earned(frame, source, unread, work)
    if rows.empty:
        return LineTables()
    work.rows_used = rows.index.nunique() if source.earning_pattern else len(rows)
    found = suspicions(frame, source, unread, _losses(cells), work)
    if source.earning_pattern is None:
        found = chain(found, uneven_earning(rows, cells, work))
    any(_asked(each, frame, rows, unread, work) for each in found)
    tables = _tables(rows, work)
    assert tables.table is not None
    given = source.model_dump(include=set(_DONE), exclude_unset=True, exclude_none=True)
    for key, value in given.items():
        done = _DONE[key] if value else "The policies are read as they stand"
        total = f"{done}, so that {tables.table['earned_premium'].sum():,.0f} is earned"
        work.findings.notes.append(answer(key, total, {key: value}, work.line))
    return replace(tables, cover=_cover(rows, work))


def _as_earned(
    frame: pd.DataFrame, source: PremiumSource, unread: UnreadColumns, work: LineWork
) -> pd.DataFrame:
    """A column that behaves as the policy's id shows which rows make one year, even if it was not read."""
    if source.annual_premium and POLICY not in frame and (header := likely_id(frame, unread)):
        return as_earned(frame.assign(**{POLICY: unread.ids[header][frame.index]}), source, work).drop(
            columns=POLICY
        )
    return as_earned(frame, source, work)


def _losses(cells: pd.DataFrame | None) -> float:
    if cells is None or cells.empty:
        return 0.0
    latest = cells[cells["origin"] + cells["age"] == (cells["origin"] + cells["age"]).max()]
    return float(latest["reported" if "reported" in latest else "paid"].sum())


def _asked(
    found: Suspicion, frame: pd.DataFrame, rows: pd.DataFrame, unread: UnreadColumns, work: LineWork
) -> bool:
    """Try the other reading, and put the doubt to the user unless the two agree."""
    source = premium_source(work)
    other = PremiumSource.model_validate(source.model_dump(exclude_unset=True) | {found.key: found.value})
    quietly = replace(work, findings=Findings(), account=[])
    readings = rows, _as_earned(frame.assign(**found.columns), other, unread, quietly)
    before, after = (_earned_by_origin(each, quietly) for each in readings)
    before, after = before.align(after, fill_value=0.0)
    gaps = (before - after).abs()
    if (gaps <= _SLIGHT * after.abs()).all():
        return False
    totals = [{"earned premium": float(each.sum())} for each in (before, after)]
    if abs(before.sum() - after.sum()) <= MATERIAL * abs(after.sum()):  # it only moves between origins
        for own, each in zip(totals, (before, after), strict=True):
            own[f"of which {work.calendar.label(gaps.idxmax())} has"] = float(each[gaps.idxmax()])
    choices = Choice(totals[0], {found.key: found.as_read}), Choice(totals[1], {found.key: found.value})
    table = work.rows.layout.extract
    work.findings.notes.append(
        doubt(
            found.code, found.found, found.condition, table, *choices, line=work.line, may_stop=found.may_stop
        )
    )
    return True


def _earned_by_origin(rows: pd.DataFrame, work: LineWork) -> pd.Series:
    underwriting = work.calendar.origin_basis == "underwriting"
    portfolio = Portfolio((), (), work.month, _cover(rows, work), dated=True, underwriting=underwriting)
    return earned(portfolio, [], work.calendar).set_index("origin")["premium"]


def _cover(rows: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    # An underwriting origin goes by the date that the user mapped, as the triangles do.
    written = "effective_date" if work.calendar.origin_basis == "underwriting" else WRITTEN
    names = {"written": written, "start": START, "end": END, "expires": EXPIRES, "booked": "transaction_date"}
    names |= {"covers_from": "_covers_from", "covers_to": "_covers_to"}
    days = {name: rows[column].to_numpy(np.int32) for name, column in names.items() if column in rows}
    return cover_table(
        rows, work, **days, policies=rows["_years"].to_numpy(), **amounts_of_cover(rows, PREMIUM, work)
    )


def _tables(frame: pd.DataFrame, work: LineWork) -> LineTables:
    segment, example = work.segments(frame)
    start, end = (frame[name].to_numpy(np.int64) for name in (START, END))
    written = frame[PREMIUM].to_numpy()
    unearned = written * np.clip(end - work.valuation.toordinal() - 1, 0, end - start) / (end - start)
    work.record(UNEARNED, 0, {"earned_premium": exact.total(unearned)})
    began = months(frame["effective_date"])
    if work.calendar.origin_basis == "underwriting":
        origin = gathered(work.calendar.origin_of(began), work).astype(np.int64)
        row, example = number_groups(segment, origin)
        keys = work.keyed(frame, example, origin=origin[example])
        whole, rest = (exact.sums(row, amounts, len(example)) for amounts in (written, unearned))
        table = keys.assign(earned_premium=exact.joined(whole - rest), written_premium=exact.joined(whole))
        by_month = spread_by_day(row, start, end, written, work.month)
        return LineTables(table, earning=earning_table(keys, *by_month, work))

    origins = np.unique(gathered(work.calendar.origins(int(began.min()), work.month), work))
    edges = [0, *(first_day(origin).toordinal() for origin in origins[1:]), work.valuation.toordinal() + 1]
    opened, tables = frame.get("_covers_from", frame[START]).to_numpy(), []
    for origin, opens, closes in zip(origins, edges, edges[1:], strict=False):
        live = np.flatnonzero((opened < closes) & (end > opens))
        days = np.maximum(np.minimum(end[live], closes) - np.maximum(start[live], opens), 0)
        amounts = exact.joined(
            exact.sums(segment[live], written[live] * days / (end - start)[live], len(example))
        )
        exposed = np.unique(segment[live])
        tables.append(
            work.keyed(
                frame, example[exposed], origin=np.full(len(exposed), origin), earned_premium=amounts[exposed]
            )
        )
    keys = work.keyed(frame, example).reindex(range(len(example)))
    earning = earning_table(keys, *spread_by_day(segment, start, end, written, work.month), work)
    return LineTables(
        pd.concat(tables, ignore_index=True), earning=earning if work.calendar.step > 1 else None
    )


def _written_through(starts: Ints) -> int:
    """A book that renews monthly or yearly is complete until its next renewal date."""
    gaps = np.diff(np.sort(starts))
    return int(starts.max() + (np.median(gaps) if len(gaps) else 366) - 1)
