"""How far each line and file reaches, and how long a silence its own history makes likely."""

from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Ints
from rssm_model.grid.periods import last_day
from tasks.extracts import Reach
from tasks.ingest.layouts.line_work import LineWork, months

FINISHED_DAYS = 400  # after so long a silence a line is in run-off, or a file is an archive, and not late
_LEAST_DAYS = 4  # fewer different dates than this have no rhythm
_RECENT = 730  # days of history, or the last 12 dates if those go further back, that set the rhythm


def quiet_days(days: Ints) -> int | None:
    """The longest silence that would be no surprise after these different days, which are in order."""
    days = days[min(int(np.searchsorted(days, days[-1] - _RECENT)), max(len(days) - 12, 0)) :]
    if len(days) < _LEAST_DAYS:
        return None
    gaps, active = np.diff(days), np.unique(months(days))
    spacing = np.unique(np.diff(active))
    if len(active) >= _LEAST_DAYS and len(spacing) == 1 and spacing[0] in (3, 6, 12):
        # Booked in batches: late as soon as the month of the next batch has ended without one.
        return last_day(active[-1] + spacing[0]).toordinal() - int(days[-1]) - 1
    if len(gaps) >= 6 and gaps.max() <= 1.15 * gaps.min():
        return int(gaps.max())
    # Were the dates random, a silence of seven average gaps would come once in a thousand.
    return int(max(1.5 * gaps.max(), 7 * gaps.mean()))


def record_bookings(frame: pd.DataFrame, work: LineWork) -> None:
    """For transactions: the line, and each of its files that is still being added to."""
    booked, valuation = frame["transaction_date"].to_numpy(), work.valuation.toordinal()
    if not _record(booked, "", work) and len(work.rows.files) > 1:
        rows = frame.assign(_segment=work.segments(frame)[0])
        spans = rows.groupby("_file").agg(
            first=("transaction_date", "min"),
            last=("transaction_date", "max"),
            newest=("accident_date", "max"),
            segments=("_segment", "unique"),
        )
        for file, own in spans[spans["last"] < valuation].iterrows():
            later = spans[(spans["first"] > own["last"] - 31) & (spans["last"] > own["last"])]
            continued = any(np.isin(segments, own["segments"]).any() for segments in later["segments"])
            # A file of old accidents falls silent by itself.
            if not continued and own["newest"] > own["last"] - 183:
                _record(booked[frame["_file"] == file], work.rows.files[file].table.name, work)


def _record(booked: Ints, file: str, work: LineWork) -> bool:
    """Whether these bookings stop too early for their rhythm."""
    first, valuation = int(booked.min()), work.valuation.toordinal()
    if int(booked.max()) >= valuation:
        return False
    days = first + np.flatnonzero(np.bincount(booked - first))
    quiet = quiet_days(days)
    if quiet is None or valuation - days[-1] > FINISHED_DAYS:
        return False
    _add(date.fromordinal(int(days[-1])), file, quiet, work)
    return bool(valuation - days[-1] > max(quiet, 31))


def record_evaluations(frame: pd.DataFrame, month: Ints, work: LineWork) -> None:
    """For amounts to date, which are due at the valuation: the line, or else each of its files."""
    if (latest := int(month.max())) < work.month:
        _add(last_day(latest), "", 0, work)
    elif len(work.rows.files) > 1:
        record_files(frame, month, work)


def record_files(frame: pd.DataFrame, month: Ints, work: LineWork) -> None:
    """The files that stop before the valuation, and whose segments no other file continues."""
    rows = pd.DataFrame(
        {"file": frame["_file"].to_numpy(), "segment": work.segments(frame)[0], "month": month}
    )
    rows["latest"] = rows.groupby("segment")["month"].transform("max")
    for file, (own, latest) in rows.groupby("file")[["month", "latest"]].max().iterrows():
        if own == latest < work.month and (work.valuation - last_day(own)).days <= FINISHED_DAYS:
            _add(last_day(own), work.rows.files[file].table.name, 0, work)


def _add(through: date, file: str, quiet: int, work: LineWork) -> None:
    work.reach.append(Reach(work.rows.layout.extract, work.line, file, through.isoformat(), quiet))
