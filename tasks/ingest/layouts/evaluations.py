"""Origins, ages and evaluations that a file gives as periods."""

from datetime import date

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar, last_day
from schemas.base import MONTHS_IN, Grain
from schemas.contracts import FIRST_YEAR, MAX_AGE
from schemas.refusal import Refusal
from tasks.ingest.doubts import as_typed
from tasks.ingest.findings import Findings, some
from tasks.ingest.layouts.line_work import AMOUNTS, LineWork, months, number_groups
from tasks.ingest.values.rows import Rows

_UNITS = {"months": 1, "quarters": 3, "half-years": 6, "years": 12}
_NAMES = {length: name for name, length in _UNITS.items()}


def with_plain_ages(frame: pd.DataFrame, rows: Rows, calendar: Calendar, findings: Findings) -> pd.DataFrame:
    """Ages that are years become evaluations, and lags from 0 are counted from 1. It takes all lines."""
    if "age" not in frame or frame.empty:
        return frame
    source, name, ages = rows.layout.source, rows.files[0].table.name, np.unique(frame["age"])
    if ages[0] >= FIRST_YEAR:
        closes = np.array([last_day(calendar.span(str(year))[1]).toordinal() for year in ages])
        return frame.drop(columns="age").assign(evaluation=closes[np.searchsorted(ages, frame["age"])])
    if ages[-1] > MAX_AGE:
        raise Refusal(
            f"{name}: {some(ages)} are neither all ages up to {MAX_AGE} nor all years. An age counts months "
            "from the start of the origin, so a year at its own close is 12."
        )
    if source.first_age == 1 or (source.first_age is None and ages[0] > 0):
        return frame
    in_months = source.age_unit in (None, "months")
    step = max(int(np.gcd.reduce(ages)), 1) if in_months else 1
    if source.first_age is None:
        at_zero = frame.loc[frame["age"] == 0, [amount for amount in AMOUNTS[:2] if amount in frame]]
        if len(at_zero.columns) and not at_zero.fillna(0.0).any(axis=None):
            if step > 1:
                return frame  # 0, 12, 24 with nothing at 0: these are ages
            findings.warn(
                "first_age",
                f"{name}: lag 0 holds nothing, but was read as the origin's own period. Set "
                f"{rows.layout.setting('first_age = 0')} if that is right, or 1 if lag 1 is that period.",
            )
        else:
            findings.inform("first_age", f"{name}: lags count from 0, which is the origin's own period.")
    return frame.assign(age=frame["age"] + step)


def with_periods(frame: pd.DataFrame, work: LineWork) -> pd.DataFrame:
    """Add each row's `_series` (segment and parts), the `_first` and `_last` month of its origin and,
    where it has an evaluation or an age, the `_month` of that.

    A date or a month stands for the longest period, up to the grain, in which its series has no other.
    """
    calendar, layout = work.calendar, work.rows.layout
    series = number_groups(work.segments(frame)[0], *work.parts(frame))[0]
    first, last = (months(frame[name]).astype(np.int64) for name in ("origin", "_origin_end"))
    if "_prior" in frame:  # "2017 and prior" among quarters stands just before them
        first = np.where(frame["_prior"], np.maximum(first, calendar.origin_of(last)), first)
    if (coarse := last - first >= calendar.step).any():
        length = 12 if (last - first).max() >= 6 else 6 if (last - first).max() >= 3 else 3
        raise Refusal(
            f"{work.rows.where(frame[coarse], 'origin')}: whole {_NAMES[length]} cannot be split into "
            f"{calendar.grain}s. Give the extract by {calendar.grain}, or set grain = "
            f'"{_NAMES[length][:-1]}" '
            "under [study]."
        )
    point = first == last
    seen = point & (calendar.origin_of(first) <= work.month)
    distinct = len(number_groups(series[seen], first[seen])[1])
    for length in (length for length in (12, 6, 3, 1) if length <= calendar.step):
        start = first - (first - calendar.year_end) % length
        # January and October are more likely two quarters than two half-years.
        plausible = length != 6 or calendar.step == 6 or len(np.unique(first[seen] % 6)) <= 1
        if plausible and len(number_groups(series[seen], start[seen])[1]) == distinct:
            break
    opening = np.unique(first[seen] % 12)
    if length == 12 and len(opening) == 1 and (opening[0] - calendar.year_end) % 12 not in (0, 11):
        work.findings.warn(
            "year_end",
            f"Every origin of the {layout.extract} extract is dated in month {opening[0] + 1}, and is put in "
            f"the year that holds it, closing in month {calendar.year_end}. If the years close in another "
            "month, set year_end under [study].",
        )
    first, last = np.where(point, start, first), np.where(point, start + length - 1, last)
    frame = frame.assign(_series=series, _first=first, _last=last)
    if "evaluation" in frame:
        frame["_month"] = months(frame["evaluation"]).astype(np.int64)
    elif "age" in frame:
        _refuse_ages_in_periods(frame, work)
        unit = _UNITS[layout.source.age_unit or "months"]
        frame["_month"] = first + frame["age"].to_numpy(np.int64) * unit - 1
    return frame


def _refuse_ages_in_periods(frame: pd.DataFrame, work: LineWork) -> None:
    ages, length = np.unique(frame["age"]), int((frame["_last"] - frame["_first"]).max()) + 1
    origins = (max(work.month, frame["_first"].max()) - frame["_first"].min()) // length + 1
    in_quarters = length > 3 and origins < ages[-1] <= origins * length // 3
    too_few = ages[-1] <= origins or (in_quarters and frame["_first"].nunique() > 1)
    if not work.rows.layout.source.age_unit and length > 1 and ages[0] == 1 < ages[-1] and too_few:
        unit = "quarters" if in_quarters else _NAMES[length]
        fix = work.rows.layout.setting(f'age_unit = "{unit}" (or "months")')
        raise Refusal(
            f"{work.rows.files[0].table.name}: the ages look like periods, not months, since they run "
            f"through only {len(ages)} values. Set {fix}."
        )


def period_begun(evaluations: np.ndarray, year_end: int) -> Grain | None:
    """The period in whose first month each of these days falls, as do 2024-01, 2024-04 and 2024-07."""
    seen = np.unique(months(evaluations))
    fitting = [grain for grain, length in MONTHS_IN.items() if not ((seen - year_end) % length).any()]
    return fitting[0] if len(seen) > 2 and fitting[0] != "month" else None


def judge_first_months(evaluations: np.ndarray, work: LineWork) -> None:
    """Periods that are named by their first month would be taken to end two months or more too soon."""
    layout, days = work.rows.layout, np.unique(evaluations)
    if layout.source.evaluation_period or not (grain := period_begun(days, work.calendar.year_end)):
        return
    found = (
        f"{work.rows.files[0].table.name}: every evaluation falls in the first month of a {grain}. If each "
        f"stands for the end of that {grain}, set {layout.setting(as_typed({'evaluation_period': grain}))}"
    )
    if work.month == months(days.max()) + MONTHS_IN[grain] - 1:
        raise Refusal(f"{found}. As read, there is no evaluation at the valuation, {work.valuation}.")
    work.findings.warn("first_months", f"""{found}, and value the study there; if not, set it to "month".""")


def mention_mid_month(frame: pd.DataFrame, column: str, work: LineWork) -> None:
    days = np.unique(frame[column])
    if len(inside := days[months(days) == months(days + 4)]):
        work.findings.warn(
            "mid_month",
            f"Evaluations that are not at a month's end were taken as at its end: "
            f"{some(date.fromordinal(int(day)) for day in inside)}.",
        )
