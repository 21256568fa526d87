"""Dates as people write them. The order of day and month is decided for a whole column."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date

import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.grid.periods import Calendar
from schemas.contracts import FIRST_YEAR
from schemas.sources import DateOrder
from tasks.ingest.text.periods import (
    MONTHS,
    Span,
    and_prior,
    date_of,
    names_a_period,
    read_period,
    spelled_out,
)

_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[AP]\.?M\.?)?"
_TIME = rf"(?i)(?:[T_:]|,?\s+){_CLOCK}\s*(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?$"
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
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
_TYPED = re.compile(r"\d{4}-\d\d-\d\d|[1-9]\d{4}")  # how a spreadsheet's own dates reach us
_EXCEL_DAY_ZERO = date(1899, 12, 30).toordinal()


class Ambiguous(Exception):
    """A column can be read in two ways. The arguments are a value and the ways."""


def without_time(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Drop times of day, the fraction of an Excel serial date, and a year's dress as 2,024 or 2024.0."""
    text = pc.replace_substring_regex(text, _TIME, "")
    text = pc.replace_substring_regex(text, r"^([12])[,.\s\x{a0}](\d{3})$", r"\1\2")
    return pc.replace_substring_regex(text, r"^(\d{5})[.,]\d+$|^(\d+)[.,]0+$", r"\1\2")


def latest_year(valuation: date) -> int:
    """The last year that two digits may stand for."""
    return valuation.year + 25


def could_be_a_date(value: str) -> bool:
    """It names a period, or has a digit and no long word but the name of a month or a day."""
    if _ISO.fullmatch(value):
        return True
    words = re.findall(r"[^\W\d]{4,}", value.lower())
    if re.search(r"\d", value) and all(word in MONTHS or word.endswith("day") for word in words):
        return True
    return names_a_period(value) or and_prior(value) is not None


def read_spans(
    values: Sequence[str], order: DateOrder | None, calendar: Calendar | None, latest_year: int
) -> list[Span | None]:
    """Each value's days, or None. Years, quarters and months are read only when given a calendar.

    A two-digit year is the last such year up to `latest_year`.
    """
    either = {value: match for value in values if (match := _EITHER_WAY.fullmatch(value))}
    days = _decide(either, order, latest_year)
    spans: list[Span | None] = []
    for value in spelled_out(values) if calendar else values:
        if day := days[value] if value in days else _plain_date(value, latest_year):
            spans.append((day, day))
        else:
            spans.append(read_period(value, calendar, latest_year) if calendar else None)
    return spans


def is_placeholder(value: str, span: Span | None) -> bool:
    """What systems write for "no date": zeros, nines, or the first or last day that they can hold."""
    if span is None:
        return bool(re.fullmatch(r"[-/.: 0]+|[-/. 9]{6,}|1900-01-00|0?0/01/1900|0?1/0?0/1900", value))
    return not FIRST_YEAR <= span[1].year < 2099 or span[1] == date(FIRST_YEAR, 1, 1)


def half_converted(values: Sequence[str]) -> list[str]:
    """The dates whose day and month a spreadsheet may have swapped.

    Excel, opening day-first dates in a month-first country or the reverse, turns those that it can
    into dates, wrongly, and leaves the rest as text. So no real date has a day above 12, and all
    the text has.
    """
    text = [match for value in values if (match := _EITHER_WAY.fullmatch(value))]
    if not text or any(max(int(match[1]), int(match[3])) <= 12 for match in text):
        return []
    typed = {value: day for value in values if _TYPED.fullmatch(value) and (day := _plain_date(value, 0))}
    if any(day.day > 12 for day in typed.values()):
        return []
    return [value for value, day in typed.items() if day.day != day.month]


def _decide(
    values: dict[str, re.Match[str]], given: DateOrder | None, latest_year: int
) -> dict[str, date | None]:
    def read(match: re.Match[str], order: DateOrder) -> date | None:
        first, _, second, third = match.groups()
        if order == "year-first":
            return date_of(first, second, third, latest_year)
        month, day = (second, first) if order == "day-first" else (first, second)
        return date_of(third, month, day, latest_year)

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


def _plain_date(value: str, latest_year: int) -> date | None:
    if _ISO.fullmatch(value):  # by far the commonest, so it is worth a quicker way
        with suppress(ValueError):
            return date.fromisoformat(value)
    if match := _YEAR_FIRST.fullmatch(value):
        year, month, day = filter(None, match.groups())
        return date_of(year, month, day, latest_year)
    if re.fullmatch(r"[1-9]\d{4}", value):
        return date.fromordinal(_EXCEL_DAY_ZERO + int(value))
    for pattern in _NAMED:
        if match := pattern.fullmatch(value):
            return date_of(match["year"], match["month"], match["day"], latest_year)
    return None
