"""Origins and evaluations that a file gives as periods, and the lattice on which cells must lie."""

from datetime import date

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Ints
from rssm_model.grid.periods import last_day
from schemas.refusal import Refusal
from tasks.ingest.findings import counted, some
from tasks.ingest.layouts.line_work import LineWork, months, number_groups

_UNITS = {None: 1, "months": 1, "quarters": 3, "years": 12}


def with_periods(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    """Add each row's `_series` (segment and parts), the `_first` and `_last` month of its origin and,
    where it has an evaluation or an age, the `_month` of that.

    A date or a month stands for the longest period, up to the grain, in which its series has no other.
    """
    calendar, layout = work.calendar, work.rows.layout
    series = number_groups(work.segments(frame)[0], *(frame[name] for name in layout.parts))[0]
    first, last = (months(frame[name]).astype(np.int64) for name in ("origin", "_origin_end"))
    if (coarse := last - first >= calendar.step).any():
        raise Refusal(
            f"{work.rows.where(frame[coarse], 'origin')}: whole years cannot be split into quarters. "
            'Give the extract by quarter, or set grain = "year" under [study].'
        )
    point = first == last
    seen = point & (calendar.origin_of(first) <= work.month)
    for length in (calendar.step, 3, 1):
        start = first - (first - calendar.year_end) % length
        if len(number_groups(series[seen], start[seen])[1]) == len(
            number_groups(series[seen], first[seen])[1]
        ):
            break
    opening = np.unique(first[seen] % 12)
    if length == 12 and len(opening) == 1 and (opening[0] - calendar.year_end) % 12 not in (0, 11):
        work.findings.warn(
            "year_end",
            f"Every origin of the {layout.extract} extract is dated in month {opening[0] + 1}, and "
            "is put in the "
            f"year that holds it, closing in month {calendar.year_end}. If the years close in another month, "
            "set year_end under [study].",
        )
    first, last = np.where(point, start, first), np.where(point, start + length - 1, last)
    frame = frame.assign(_series=series, _first=first, _last=last)
    if "evaluation" in frame:
        frame["_month"] = months(frame["evaluation"]).astype(np.int64)
    elif "age" in frame:
        _refuse_ages_in_periods(frame, work)
        frame["_month"] = first + frame["age"].to_numpy(np.int64) * _UNITS[layout.source.age_unit] - 1
    return frame


def _refuse_ages_in_periods(frame: pd.DataFrame, work: LineWork) -> None:
    ages, length = np.unique(frame["age"]), int((frame["_last"] - frame["_first"]).max()) + 1
    origins = (max(work.month, frame["_first"].max()) - frame["_first"].min()) // length + 1
    if not work.rows.layout.source.age_unit and length > 1 and ages[0] == 1 and 1 < ages[-1] <= origins:
        fix = work.rows.layout.setting(
            f'age_unit = "{"years" if length == 12 else "quarters"}" (or "months")'
        )
        raise Refusal(
            f"{work.rows.files[0].table.name}: the ages {some(ages)} look like periods, not "
            f"months. Set {fix}."
        )


def mention_mid_month(frame: pd.DataFrame, column: str, work: LineWork) -> None:
    days = np.unique(frame[column])
    if len(inside := days[months(days) == months(days + 4)]):
        work.findings.warn(
            "mid_month",
            f"Evaluations that are not at a month's end were taken as at its end: "
            f"{some(date.fromordinal(int(day)) for day in inside)}.",
        )


def on_lattice(evaluations: Ints, origins: int, work: LineWork) -> Flags:
    """Which evaluation months are a whole number of periods before the valuation."""
    on = (work.month - evaluations) % work.calendar.step == 0
    if on.all():
        return on
    off, grain = np.unique(evaluations[~on]), work.calendar.grain
    found = (
        f"{counted(len(off), 'evaluation')} ({some(map(last_day, off[::-1]))}) not a whole number of "
        f"{grain}s before the valuation"
    )
    if origins > 1 and off[0] < work.month - work.calendar.step and (evaluations[on] == work.month).all():
        raise Refusal(
            f"{work.rows.files[0].table.name}, line {work.line!r} has {found}, and too few others to give a "
            f"factor. Value the study at one of them, or add evaluations whole {grain}s before "
            f"{work.valuation}."
        )
    work.findings.inform(
        "off_lattice", f"The claims extract has {found}; the triangles have no cell for such."
    )
    return on
