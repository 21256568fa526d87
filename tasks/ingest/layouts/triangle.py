"""The `triangle` and `wide` layouts, in which an absent cell is unknown."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.grid.periods import Calendar, first_day, last_day
from schemas.base import BASES
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from tasks.ingest.findings import Findings, counted, some
from tasks.ingest.layouts.duplicates import one_row_each
from tasks.ingest.layouts.evaluations import (
    judge_first_months,
    mention_mid_month,
    with_periods,
    with_plain_ages,
)
from tasks.ingest.layouts.history_start import settle_history
from tasks.ingest.layouts.line_work import AFTER, MEASURE, LineTables, LineWork, amounts_of, number_groups
from tasks.ingest.layouts.listing import list_origins
from tasks.ingest.layouts.origins import (
    gather_lone_claims,
    gathered,
    lone_rows,
    mention_lone,
    mention_other_basis,
    settle_prior_origin,
)
from tasks.ingest.layouts.reach import record_evaluations
from tasks.ingest.values import exact
from tasks.ingest.values.headers import AGE_PREFIX, EVALUATION_PREFIX
from tasks.ingest.values.rows import Rows

COUNTS = ("claim_count", "closed_count")
FUTURE_ZEROS = "zeros that fill the future"


def as_long(rows: Rows, calendar: Calendar, findings: Findings) -> pd.DataFrame:
    """One row for each cell, with `paid` and `reported` as its only amounts, beside any counts."""
    frame, source = rows.frame, rows.layout.source
    assert isinstance(source, ClaimsSource)
    if source.layout == "wide":
        frame = _unpivot(rows, source, findings)
    if "bulk_reserve" in frame:
        frame = frame.assign(
            reported=exact.added(frame["reported"].to_numpy(), -frame["bulk_reserve"].fillna(0.0).to_numpy())
        )
    for name in ("case", "case_change"):
        if name in frame:
            derived = pd.Series(exact.added(frame["paid"].to_numpy(), frame[name].to_numpy()), frame.index)
            frame = frame.assign(
                reported=frame["reported"].fillna(derived) if "reported" in frame else derived
            )
    if "open_count" in frame and "claim_count" in frame and "closed_count" not in frame:
        frame = frame.assign(closed_count=frame["claim_count"] - frame["open_count"])
    if "open_count" in frame and "closed_count" in frame and "claim_count" not in frame:
        frame = frame.assign(claim_count=frame["closed_count"] + frame["open_count"])
    frame = frame.drop(columns=["bulk_reserve", "case", "case_change", "open_count"], errors="ignore")
    return with_plain_ages(frame, rows, calendar, findings)


def _unpivot(rows: Rows, source: ClaimsSource, findings: Findings) -> pd.DataFrame:
    frame, name = rows.frame, rows.files[0].table.name
    columns = [column for column in frame if column.startswith((AGE_PREFIX, EVALUATION_PREFIX))]
    kinds, _, heads = zip(*(column.partition(":") for column in columns), strict=True)
    if len(set(kinds)) > 1:
        raise Refusal(f"{name}: some triangles are headed by ages and others by dates. Head them alike.")
    values = frame[columns].to_numpy()
    row, column = np.nonzero(~np.isnan(values))
    long = frame.drop(columns=columns).iloc[row].reset_index(drop=True)
    long[kinds[0]] = np.array(heads, np.int64)[column]
    if "basis" not in long:
        if source.basis is None:
            findings.inform(
                "wide_basis", f'{name} was read as paid; if it is reported, set basis = "reported".'
            )
        return long.assign(**{source.basis or "paid": values[row, column]})
    held = {basis: (long["basis"] == basis).to_numpy() for basis in BASES}
    amounts = {
        basis: np.where(flags, values[row, column], np.nan) for basis, flags in held.items() if flags.any()
    }
    return long.drop(columns="basis").assign(**amounts)


def last_evaluation(rows: Rows, calendar: Calendar, files_of: date, findings: Findings) -> date:
    """The latest evaluation that holds an amount, whatever the valuation."""
    cells = as_long(rows, calendar, findings)
    cells = cells.dropna(subset=[basis for basis in BASES if basis in cells], how="all")
    if cells.empty:
        raise Refusal(f"{rows.files[0].table.name} has no amounts.")
    ends: list[int] = []
    empty: list[int] = []
    for line, own in cells.groupby("line", observed=True):
        work = LineWork(str(line), rows, calendar, files_of, findings)
        own = with_periods(own, work)
        (ends if _moved(own).any() else empty).append(own.loc[~_future_zeros(own, work), "_month"].max())
    return last_day(max(ends or empty))


def _moved(frame: pd.DataFrame) -> Flags:
    return (frame[[basis for basis in BASES if basis in frame]].fillna(0.0) != 0).any(axis=1).to_numpy()


def _future_zeros(frame: pd.DataFrame, work: LineWork) -> Flags:
    """The cells after the last diagonal that holds anything, where zeros can only stand for "not yet"."""
    moved, month, source = _moved(frame), frame["_month"].to_numpy(), work.claims_source
    if source.trailing_zeros == "real" or not moved.any():
        return np.zeros(len(frame), bool)
    last = month[moved].max()
    # Several amounts to date do not all fall to nothing at once. Increments may, but hardly in a
    # triangle whose newest origin has only just begun.
    several = frame.loc[moved & (month == last), "_first"].nunique() > 1
    filled = source.cumulative or (
        frame.loc[moved, "_last"].max() >= last and len(set(month[month > last])) > 1
    )
    return (month > last) & (source.trailing_zeros == "empty" or (several and filled))


def _usable_cells(frame: pd.DataFrame, bases: list[str], work: LineWork) -> pd.DataFrame:
    frame = with_periods(frame, work)
    frame = work.set_aside(frame, frame[bases].isna().all(axis=1), "cells with no amount")
    zeros = _future_zeros(frame, work) & (frame["_month"] <= work.month).to_numpy()
    if zeros.any():
        found = (
            f"Every cell after {last_day(frame.loc[_moved(frame), '_month'].max())} is zero, and was taken "
            f"as empty. They are in {work.rows.where(frame[zeros])}."
        )
        if work.claims_source.trailing_zeros:
            work.findings.inform("settled_future_zeros", f"{found} `trailing_zeros` says so.")
        else:
            fix = work.rows.layout.setting('trailing_zeros = "empty"')
            work.findings.warn("future_zeros", f'{found} Set {fix} if that is right, or "real" to keep them.')
    frame = work.set_aside(frame, zeros, FUTURE_ZEROS)
    frame = work.set_aside(frame, frame["_month"] > work.month, AFTER)
    settle_prior_origin(frame, work)
    unborn = frame["_month"] < frame["_first"]
    if "_prior" in frame:  # such a row may well have been evaluated before the year in its name
        frame = work.set_aside(frame, unborn & frame["_prior"], "earlier evaluations")
        unborn = unborn[frame.index]
    if (wrong := unborn & _moved(frame)).any():
        raise Refusal(f"{work.rows.where(frame[wrong], 'evaluation')}: evaluated before the origin begins.")
    frame = work.set_aside(frame, unborn, "cells with no amount")
    if frame.empty:
        return frame
    work.refuse_ancient(frame, "origin")
    lone = None if work.prior_origin else lone_rows(frame["_first"].to_numpy(), work)
    if lone and not work.claims_source.lone_origins and frame.loc[lone[0], "_month"].max() < work.month:
        # With no amount at the valuation, it is most likely a cell of another origin.
        mention_lone(frame[lone[0]], "origin", lone[1], "It is left out", work)
        return work.set_aside(frame, lone[0], "origins far from the rest")
    gather_lone_claims(frame, "origin", frame["_first"].to_numpy(), work)
    return frame


def triangle_cells(frame: pd.DataFrame, work: LineWork, measures: Mapping[str, Sequence[str]]) -> LineTables:
    """`measures` gives the columns that each measure has of its own."""
    source, calendar = work.claims_source, work.calendar
    bases = [str(basis) for basis in BASES if basis in frame]
    frame = _usable_cells(frame, bases, work)
    if frame.empty:
        return LineTables()
    work.reaches(last_day(frame["_month"].max()).toordinal())
    if (moved := _moved(frame)).any():
        work.newest_claim = first_day(frame.loc[moved, "_first"].max())
    mention_other_basis(work)
    if "evaluation" in frame:
        judge_first_months(frame["evaluation"].to_numpy(), work)
        mention_mid_month(frame, "evaluation", work)
    frame = one_row_each(frame, ["_series", "_first", "_month"], "a cell", work)
    month = frame["_month"].to_numpy()
    record_evaluations(frame, month, work)

    # A strand is one origin of one series as the file has it; several may make a row of the triangles.
    strand, example = number_groups(frame["_series"], frame["_first"])
    starts = frame["_first"].to_numpy()[example]
    origins = gathered(calendar.origin_of(starts), work)
    work.refuse_oversize(frame["_series"].nunique(), int(origins.min()))
    row_of_strand, first_strand = number_groups(work.segments(frame)[0][example], origins)
    evaluations = np.unique(month) if source.cumulative else _evaluations_of_increments(frame, bases[0], work)
    begun = evaluations >= starts[:, None]
    strands: dict[str, Floats] = {}
    for name in [*bases, *(name for name in COUNTS if name in frame)]:
        if source.cumulative:
            strands[name] = np.full(begun.shape, np.nan)
            strands[name][strand, np.searchsorted(evaluations, month)] = frame[name].to_numpy()
        else:
            strands[name] = _cumulated(frame, name, strand, begun, evaluations, work)
        strands[name][~begun] = 0.0
    origin = origins[first_strand]
    ages = evaluations - origin[:, None] + 1

    def summed(names: Sequence[str], own: Flags) -> dict[str, Floats]:
        return {
            name: _summed(strands[name][own], row_of_strand[own], begun[own], len(origin))
            for name in names
            if name in strands
        }

    def as_cells(triangles: dict[str, Floats]) -> pd.DataFrame:
        known = np.any([~np.isnan(triangles[name]) for name in bases if name in triangles], axis=0)
        row, column = np.nonzero(known & (ages > 0))
        amounts = {name: values[row, column] for name, values in triangles.items()}
        rows = example[first_strand][row]
        return work.keyed(frame, rows, origin=origin[row], age=ages[row, column], **amounts)

    of_measure = {name: (frame[MEASURE] == name).to_numpy()[example] for name in measures}
    everything = np.ones(len(starts), bool)
    triangles = summed(bases, everything)
    # Every measure that has counts may count the same claims, so the first speaks for all.
    counting = next((of_measure[name] for name in measures if set(COUNTS) & set(measures[name])), everything)
    _account(frame, triangles, row_of_strand[strand], evaluations, source.cumulative, work)
    return LineTables(
        as_cells(triangles | summed(COUNTS, counting)),
        measures={name: as_cells(summed(measures[name], own)) for name, own in of_measure.items()},
        listing=list_origins(frame, work, source.cumulative) if work.priced else None,
    )


def _evaluations_of_increments(frame: pd.DataFrame, basis: str, work: LineWork) -> Ints:
    """The file's evaluations, and those that its own spacing says are missing before or between them."""
    given, source = np.unique(frame["_month"]), work.claims_source
    gaps = np.diff(given) if len(given) > 1 else np.array([work.calendar.step])
    longest = max(work.calendar.step, min(int(np.bincount(gaps).argmax()), 12))
    between = [np.arange(end, start, -longest) for start, end in pairwise(given)]
    oldest = int(frame["_first"].min())
    if source.absent_increments == "zero" or work.own(source.history_from):
        moved = frame[frame[basis].fillna(0.0) != 0]
        first, month, amount = (moved[name].to_numpy() for name in ("_first", "_month", basis))
        oldest = settle_history(first, month, amount, work) or work.history_from or oldest
    before = np.arange(given[0], oldest - 1, -min(int(gaps[0]), longest))
    return np.unique(np.concatenate([given, before, *between]))


def _cumulated(
    frame: pd.DataFrame, name: str, strand: Ints, begun: Flags, evaluations: Ints, work: LineWork
) -> Floats:
    """Increments added up. An absent one leaves every later amount to date unknown."""
    rule, given = work.claims_source.absent_increments, frame[name].notna().to_numpy()
    at = np.searchsorted(evaluations, frame["_month"])
    parts = exact.sums((strand * begun.shape[1] + at)[given], frame[name].to_numpy()[given], begun.size)
    to_date = exact.joined(parts.reshape(2, *begun.shape).cumsum(axis=2))
    absent = begun.copy()
    absent[strand[given], at[given]] = False
    broken = np.logical_or.accumulate(absent, axis=1)
    if rule is None and name in BASES and (stranded := broken[strand, at] & given).any():
        fix = work.rows.layout.setting(
            'absent_increments = "zero" if nothing moved, or "unknown" to leave them out,'
        )
        raise Refusal(
            f"{work.rows.where(frame[stranded], name)}: an earlier increment of the origin is absent, so "
            f"these cannot be added up to date. Set {fix}. If the whole history starts late, give "
            "history_from there."
        )
    if rule != "zero" or not given.any():
        to_date[broken] = np.nan
    return to_date


def _summed(strands: Floats, row: Ints, begun: Flags, rows: int) -> Floats:
    """A cell is known when every strand that has begun is known, and one has."""
    shape = (rows, strands.shape[1])
    cell, size = (row[:, None] * shape[1] + np.arange(shape[1])).ravel(), shape[0] * shape[1]
    values = exact.joined(exact.sums(cell, np.nan_to_num(strands).ravel(), size))
    unknown = (np.bincount(cell, np.isnan(strands).ravel(), size) > 0) | (
        np.bincount(cell, begun.ravel(), size) == 0
    )
    return np.where(unknown, np.nan, values).reshape(shape)


def _account(
    frame: pd.DataFrame,
    triangles: dict[str, Floats],
    row: Ints,
    evaluations: Ints,
    cumulative: bool,
    work: LineWork,
) -> None:
    """Sort the rows by whether they come before, at or after their origin's latest known cell."""
    month = frame["_month"].to_numpy()
    earlier, later, used = {}, {}, np.zeros(len(frame), bool)
    for basis, values in triangles.items():
        latest = np.where(np.isnan(values), 0, evaluations).max(axis=1)[row]
        later[basis] = frame[basis].where(month > latest)
        earlier[basis] = frame[basis].where((month < latest) & cumulative)
        used |= (frame[basis].notna() & later[basis].isna() & earlier[basis].isna()).to_numpy()
    lost = pd.DataFrame(later).notna().any(axis=1).to_numpy()
    work.rows_used = int(used.sum())
    if cumulative:
        work.record("earlier evaluations", int((~used & ~lost).sum()), amounts_of(pd.DataFrame(earlier)))
    if lost.any():
        work.record(
            "later than the last complete cell", int((lost & ~used).sum()), amounts_of(pd.DataFrame(later))
        )
        work.findings.warn(
            "incomplete_cells",
            f"{work.rows.where(frame[lost])}: left out, being part of a "
            "cell whose other parts are unknown. Their origins are projected from an earlier age.",
        )


def with_unknown_origins(cells: pd.DataFrame, premium: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    """Give an origin that has premium and no cell one empty cell, lest it be taken for zero losses."""
    keys = [*work.levels, "origin"]
    absent = premium[keys].merge(cells[keys].drop_duplicates(), how="left", indicator="_found")
    absent = absent.loc[absent["_found"] == "left_only", keys]
    if absent.empty or cells.empty:
        return cells
    names = (
        " / ".join([*path, work.calendar.label(origin)]) for *path, origin in absent.itertuples(index=False)
    )
    work.findings.warn(
        "origin_without_cells",
        f"{counted(len(absent), 'origin')} with premium but no cell in the triangle "
        f"({some(names, len(absent))}). "
        "The losses are taken as unknown, not zero; if there were none, give cells of 0.",
    )
    return pd.concat([cells, absent.assign(age=work.month + 1 - absent["origin"])], ignore_index=True)
