"""Dates and periods as people write them. The order of day and month is decided for a whole column."""

import re
from collections.abc import Sequence
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.grid.periods import Calendar, first_day, last_day
from schemas.sources import DateOrder

Span = tuple[date, date]  # first and last day

_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]\.?M\.?)?"
_TIME = rf"(?i)(?:[T_:]|,?\s+){_CLOCK}\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)|(\d{4})(\d\d)(\d\d)")
_EITHER_WAY = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY, _NAME, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th)?", r"(?P<month>[a-z]{3,9})", r"(?P<year>\d{4}|\d\d)"
_NAMED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:[a-z]+,? )?{_DAY}[-/. ]*{_NAME}[-/., ]*{_YEAR}",
        rf"(?:[a-z]+,? )?{_NAME}[-/. ]*{_DAY}[-/., ]+{_YEAR}",
        rf"(?P<year>\d{{4}})[-/. ]{_NAME}[-/. ]{_DAY}",
    )
]
_MONTH_FORMS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>\d{4})(?:[-/M](?=\d)|(?=\d\d))(?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
        rf"{_NAME}[-/., ]*{_YEAR}",
    )
]
_QUARTER_FIRST = re.compile(r"(?:Q([1-4])|([1-4])Q)[\s/-]*(\d{4})", re.IGNORECASE)
_YEAR_OR_QUARTER = re.compile(r"(?:FY|AY)?\s*[12]\d{3}(?:[\s/-]*Q[1-4])?", re.IGNORECASE)
_TWO_YEARS = re.compile(r"(?:FY|AY)?\s*([12]\d{3})[-/](\d\d|\d{4})", re.IGNORECASE)
_EXCEL_DAY_ZERO = date(1899, 12, 30).toordinal()


class Ambiguous(Exception):
    """A column can be read in two ways. The arguments are a value and the ways."""


def without_time(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Drop times of day, the fraction of an Excel serial date, and a year's dress as 2,024 or 2024.0."""
    text = pc.replace_substring_regex(text, _TIME, "")
    text = pc.replace_substring_regex(text, r"^([12])[,.\s\x{a0}](\d{3})$", r"\1\2")
    return pc.replace_substring_regex(text, r"^(\d{5})[.,]\d+$|^(\d+)[.,]0+$", r"\1\2")


def could_be_a_date(value: str) -> bool:
    """It has a digit, and no long word but the name of a month or a day."""
    words = re.findall(r"[^\W\d]{4,}", value.lower())
    return bool(re.search(r"\d", value)) and all(word in _MONTHS or word.endswith("day") for word in words)


def read_spans(
    values: Sequence[str], order: DateOrder | None, calendar: Calendar | None, latest_year: int
) -> list[Span | None]:
    """Each value's days, or None. Years, quarters and months are read only when given a calendar.

    A two-digit year is the last such year up to `latest_year`.
    """
    either = {value: match for value in values if (match := _EITHER_WAY.fullmatch(value))}
    days = _decide(either, order, latest_year)
    filled = [value for value in values if value]
    if calendar and filled and all(re.fullmatch(r"(19[89]|20\d)\d[1-4]", value) for value in filled):
        return [_period(f"{value[:4]}Q{value[4:]}", calendar, latest_year) for value in values]
    if calendar and len(filled) > 1 and all(map(_closing_year, filled)):
        return [_period(_closing_year(value), calendar, latest_year) for value in values]
    spans: list[Span | None] = []
    for value in values:
        day = days[value] if value in days else _plain_date(value, latest_year)
        spans.append((day, day) if day else _period(value, calendar, latest_year) if calendar else None)
    return spans


def _decide(
    values: dict[str, re.Match[str]], given: DateOrder | None, latest_year: int
) -> dict[str, date | None]:
    def read(match: re.Match[str], order: DateOrder) -> date | None:
        first, _, second, third = match.groups()
        if order == "year-first":
            return _date(first, second, third, latest_year)
        month, day = (second, first) if order == "day-first" else (first, second)
        return _date(third, month, day, latest_year)

    orders: list[DateOrder] = [given] if given else ["day-first", "month-first"]
    if not given and all(match[2] == "-" and len(match[0]) == 8 for match in values.values()):
        orders.append("year-first")
    readings = {order: {value: read(match, order) for value, match in values.items()} for order in orders}
    failures = {order: list(days.values()).count(None) for order, days in readings.items()}
    best, *rivals = [order for order in orders if failures[order] == min(failures.values())]
    # Nobody writes the month first with dots.
    if not all(match[2] == "." for match in values.values()):
        for rival in rivals:
            for value, day in readings[best].items():
                if day != readings[rival][value]:
                    raise Ambiguous(value, [best, rival])
    return readings[best]


def _date(year: str, month: str, day: str, latest_year: int) -> date | None:
    full_year = int(year) if len(year) > 2 else latest_year - (latest_year - int(year)) % 100
    try:
        return date(full_year, int(month) if month.isdigit() else _MONTHS[month.lower()], int(day))
    except (ValueError, KeyError):
        return None


def _plain_date(value: str, latest_year: int) -> date | None:
    if match := _YEAR_FIRST.fullmatch(value):
        year, month, day = filter(None, match.groups())
        return _date(year, month, day, latest_year)
    if re.fullmatch(r"[1-9]\d{4}", value):
        return date.fromordinal(_EXCEL_DAY_ZERO + int(value))
    for pattern in _NAMED:
        if match := pattern.fullmatch(value):
            return _date(match["year"], match["month"], match["day"], latest_year)
    return None


def _closing_year(value: str) -> str:
    """The 2024 of 2023/24, or nothing."""
    match = _TWO_YEARS.fullmatch(value)
    closing = str(int(match[1]) + 1) if match else ""
    return closing if match and closing.endswith(match[2]) else ""


def _period(value: str, calendar: Calendar, latest_year: int) -> Span | None:
    if match := _QUARTER_FIRST.fullmatch(value):
        value = f"{match[3]}Q{match[1] or match[2]}"
    if _YEAR_OR_QUARTER.fullmatch(value):
        first, last = calendar.span(value)
        return first_day(first), last_day(last)
    for pattern in _MONTH_FORMS:
        if (match := pattern.fullmatch(value)) and (
            day := _date(match["year"], match["month"], "1", latest_year)
        ):
            return day, last_day(calendar.span(day.isoformat())[0])
    return None
