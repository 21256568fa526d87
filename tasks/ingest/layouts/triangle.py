"""The `triangle` and `wide` layouts, in which an absent cell is unknown."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.grid.periods import Calendar, last_day
from schemas.base import BASES
from schemas.contracts import FIRST_YEAR, LAST_YEAR, MAX_AGE
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from tasks.ingest.findings import Findings, counted, some
from tasks.ingest.layouts.duplicates import one_row_each
from tasks.ingest.layouts.evaluations import mention_mid_month, on_lattice, with_periods
from tasks.ingest.layouts.line_work import AFTER, LineWork, amounts_of, number_groups
from tasks.ingest.values import exact
from tasks.ingest.values.headers import AGE_PREFIX
from tasks.ingest.values.rows import Rows


def as_long(rows: Rows, calendar: Calendar, findings: Findings) -> pd.DataFrame:
    """One row for each cell, with `paid` and `reported` as its only amounts."""
    frame, source = rows.frame, rows.layout.source
    assert isinstance(source, ClaimsSource)
    if source.layout == "wide":
        return _unpivot(rows, source, calendar, findings)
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
    return frame.drop(columns=["bulk_reserve", "case", "case_change"], errors="ignore")


def _unpivot(rows: Rows, source: ClaimsSource, calendar: Calendar, findings: Findings) -> pd.DataFrame:
    frame, name = rows.frame, rows.files[0].table.name
    columns = [column for column in frame if column.startswith(AGE_PREFIX)]
    heads = np.array([int(column.removeprefix(AGE_PREFIX)) for column in columns])
    values = frame[columns].to_numpy()
    row, column = np.nonzero(~np.isnan(values))
    long = frame.drop(columns=columns).iloc[row].reset_index(drop=True)
    if heads.min() >= FIRST_YEAR and heads.max() <= LAST_YEAR:
        closes = [last_day(calendar.span(str(year))[1]).toordinal() for year in heads]
        long["evaluation"] = np.array(closes)[column]
    elif heads.min() < 1 or heads.max() > MAX_AGE:
        raise Refusal(
            f"{name}: the columns {some(heads)} are not ages from 1 to {MAX_AGE}. An age counts months from "
            "the start of the origin, so a year at its own close is 12."
        )
    else:
        long["age"] = heads[column]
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


def triangle_cells(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame | None:
    source, calendar = work.rows.layout.source, work.calendar
    assert isinstance(source, ClaimsSource)
    bases = [basis for basis in BASES if basis in frame]
    frame = with_periods(frame, work)
    frame = work.set_aside(frame, frame["_month"] > work.month, AFTER)
    frame = work.set_aside(frame, frame[bases].isna().all(axis=1), "cells with no amount")
    unborn = frame["_month"] < frame["_first"]
    if (wrong := unborn & (frame[bases].fillna(0.0) != 0).any(axis=1)).any():
        raise Refusal(f"{work.rows.where(frame[wrong], 'evaluation')}: evaluated before the origin begins.")
    frame = work.set_aside(frame, unborn, "cells with no amount")
    if frame.empty:
        return None
    work.reaches(last_day(frame["_month"].max()).toordinal())
    work.refuse_past_limits(frame, "origin", frame["_series"].nunique())
    if "evaluation" in frame:
        mention_mid_month(frame, "evaluation", work)
    frame = one_row_each(frame, ["_series", "_first", "_month"], "a cell", work)

    # A strand is one origin of one series as the file has it; several may make a row of the triangles.
    strand, example = number_groups(frame["_series"], frame["_first"])
    starts = frame["_first"].to_numpy()[example]
    origins = calendar.origin_of(starts)
    row_of_strand, first_strand = number_groups(work.segments(frame)[0][example], origins)
    month = frame["_month"].to_numpy()
    on = on_lattice(month, len(set(origins)), work)
    lattice = np.arange(work.month, origins.min() - 1, -calendar.step)[::-1]
    ages = lattice - origins[first_strand, None] + 1
    triangles: dict[str, Floats] = {}
    for basis in bases:
        if source.cumulative:
            strands = np.full((len(starts), len(lattice)), np.nan)
            strands[strand[on], np.searchsorted(lattice, month[on])] = frame[basis].to_numpy()[on]
        else:
            strands = _cumulated(frame, basis, strand, starts, lattice, work)
        strands[lattice < starts[:, None]] = 0.0
        triangles[basis] = _summed(strands, row_of_strand, lattice >= starts[:, None])
    _account(frame, triangles, row_of_strand[strand], lattice, source.cumulative, work)
    row, column = np.nonzero(np.any([~np.isnan(values) for values in triangles.values()], axis=0))
    amounts = {basis: values[row, column] for basis, values in triangles.items()}
    origin = origins[first_strand][row]
    return work.keyed(frame, example[first_strand][row], origin=origin, age=ages[row, column], **amounts)


def _cumulated(
    frame: pd.DataFrame, basis: str, strand: Ints, starts: Ints, lattice: Ints, work: LineWork
) -> Floats:
    """Increments added up. An absent one leaves every later amount to date unknown."""
    rule = getattr(work.rows.layout.source, "absent_increments", None)
    month, given = frame["_month"].to_numpy(), frame[basis].notna().to_numpy()
    step = int(np.gcd.reduce(np.append(work.month - month, 12)))
    step = min(step, work.calendar.step) if month.min() == work.month else step
    steps = np.arange(work.month, starts.min() - 1, -step)[::-1]
    shape, at = (len(starts), len(steps)), np.searchsorted(steps, month)
    parts = exact.sums((strand * shape[1] + at)[given], frame[basis].to_numpy()[given], shape[0] * shape[1])
    to_date = exact.joined(parts.reshape(2, *shape).cumsum(axis=2))
    absent = steps >= starts[:, None]
    absent[strand[given], at[given]] = False
    broken = np.logical_or.accumulate(absent, axis=1)
    if rule is None and (stranded := broken[strand, at] & given).any():
        fix = work.rows.layout.setting(
            'absent_increments = "zero" if nothing moved, or "unknown" to leave them out,'
        )
        raise Refusal(
            f"{work.rows.where(frame[stranded], basis)}: an earlier increment of the origin is absent, so "
            f"these cannot be added up to date. Set {fix}."
        )
    if rule != "zero" or not given.any():
        to_date[broken] = np.nan
    return np.where(np.isin(lattice, steps), to_date[:, np.searchsorted(steps, lattice)], np.nan)


def _summed(strands: Floats, row: Ints, begun: Flags) -> Floats:
    """A cell is known when every strand that has begun is known, and one has."""
    shape = (row.max() + 1, strands.shape[1])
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
    lattice: Ints,
    cumulative: bool,
    work: LineWork,
) -> None:
    """Sort the rows by whether they come before, at or after their origin's latest known cell."""
    month = frame["_month"].to_numpy()
    earlier, later, used = {}, {}, np.zeros(len(frame), bool)
    for basis, values in triangles.items():
        latest = np.where(np.isnan(values), 0, lattice).max(axis=1)[row]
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
            f"{work.rows.where(frame[lost])}: left out, being between the study's evaluations or part of a "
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
