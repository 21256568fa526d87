"""Years, half-years, quarters and months as people write them, and the "and prior" row."""

import re
from collections.abc import Sequence
from datetime import date

from rssm_model.grid.periods import Calendar, first_day, last_day, month_of
from schemas.base import Grain

Span = tuple[date, date]  # first and last day

_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, 9)
}
_GAP = r"[\s/_.,'’-]*"
_PREFIX = r"(?P<prefix>fy|ay|cy|uy|uwy|uw|py|ry|yoa)"
# 2024, FY24, or the 2023/24 of a year that spans two.
_YEAR = rf"(?:{_PREFIX}{_GAP})?(?:(?P<opens>[12]\d{{3}}|\d\d)[-/])??(?P<year>[12]\d{{3}}|\d\d)"
_UNIT = r"(?P<unit>q|qtr|quarter|h|hy|half|s|p|per|period)"
_NUMBER = r"(?P<number>\d\d?)"
_PARTS_OF_A_YEAR = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        _YEAR,
        rf"{_YEAR}{_GAP}{_UNIT}{_GAP}{_NUMBER}",
        rf"{_UNIT}{_GAP}(?P<number>0?\d|1[0-2]){_GAP}{_YEAR}",
        rf"(?P<number>\d)(?:st|nd|rd|th)?\s?{_UNIT}{_GAP}{_YEAR}",
        rf"{_YEAR}[\s/_-]+(?P<number>\d)(?:st|nd|rd|th)?\s?{_UNIT}",
    )
]
_MONTHS_IN_UNIT = {"q": 3, "h": 6, "s": 6, "p": 1}  # P07 is the seventh month of the financial year
_NAME = r"(?P<month>[a-z]{3,9})"
_MONTH_FORMS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>[12]\d{3})(?:[-/M](?=\d)|[._ ]?(?=\d\d))(?P<month>\d\d?)",
        r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
        rf"{_NAME}[-/.,' ]*(?P<year>\d{{4}}|\d\d)",
        rf"(?P<year>\d{{4}})[-/. ]*{_NAME}",
    )
]
_TWO_YEARS = re.compile(r"([12]\d{3}|\d\d)[-/](\d\d|\d{4})")
_EARLIER = r"(?:all\s+)?(?:prior|previous|earlier|older|before|py)(?:\s+(?:years?|periods?|ays?|yrs?))?"
# With each spelling, how many periods before the named one the row stands.
_AND_PRIOR = [
    (re.compile(pattern, re.IGNORECASE), back)
    for pattern, back in (
        (rf"(.*?\d)\s*(?:&|\+|and|or|/|,)?\s*\(?{_EARLIER}\)?", 0),
        (r"(.*?\d)\s*(?:&|\+)\s*p", 0),
        (r"(?:<=|=<|≤|up\s+to|to|through|thru)\s*(.+)", 0),
        (r"(?:<|pre|before|prior\s+to|earlier\s+than)[\s-]*(.+)", 1),
        (rf"{_EARLIER}()", 1),
    )
]


def date_of(year: str, month: str, day: str, latest_year: int) -> date | None:
    """None if there is no such day. A two-digit year is the last such year up to `latest_year`."""
    try:
        number = int(month) if month.isdigit() else MONTHS[month.lower()]
        return date(_full_year(year, latest_year), number, int(day))
    except (ValueError, KeyError):
        return None


def _full_year(year: str, latest_year: int) -> int:
    return int(year) if len(year) > 2 else latest_year - (latest_year - int(year)) % 100


def spelled_out(values: Sequence[str]) -> Sequence[str]:
    """Spellings that only a whole column settles: 20241 is a quarter, and 2011/12 a year, if all are."""
    filled = [value for value in values if value]
    if all(re.fullmatch(r"(19[89]|20\d)\d[1-4]", value) for value in filled):
        return [value and f"{value[:4]}Q{value[4:]}" for value in values]
    pairs = [_TWO_YEARS.fullmatch(value) for value in filled]
    if all(pair and _follows(pair[1], pair[2]) for pair in pairs) and len(filled) > 1:
        return [value and f"FY{value}" for value in values]
    return values


def _follows(opens: str, closes: str) -> bool:
    return (int(closes) - int(opens)) % (10 ** min(len(opens), len(closes))) == 1


def read_period(value: str, calendar: Calendar, latest_year: int) -> Span | None:
    """A year is the financial year that closes in it, unless it is marked CY."""
    for pattern in _MONTH_FORMS:
        match = pattern.fullmatch(value)
        if match and (day := date_of(match["year"], match["month"], "1", latest_year)):
            return day, last_day(month_of(day))
    for pattern in _PARTS_OF_A_YEAR:
        if (match := pattern.fullmatch(value)) and (span := _part_of_a_year(match, calendar, latest_year)):
            return span
    return None


def _part_of_a_year(match: re.Match[str], calendar: Calendar, latest_year: int) -> Span | None:
    found = match.groupdict()
    year, opens, unit = found["year"], found["opens"], found.get("unit")
    if opens and not _follows(opens, year):
        return None
    if len(year) == 2 and not (unit or found["prefix"] or len(opens or "") == 4):
        return None  # two digits alone could be anything
    closes = int(opens) + 1 if len(opens or "") == 4 else _full_year(year, latest_year)
    length, number = (_MONTHS_IN_UNIT[unit[0].lower()], int(found["number"])) if unit else (12, 1)
    if not 1 <= number <= 12 // length:
        return None
    year_end = 12 if (found["prefix"] or "").lower() == "cy" else calendar.year_end
    first = 12 * (closes - 1) + year_end + length * (number - 1)
    return first_day(first), last_day(first + length - 1)


def at_period_ends(spans: list[Span | None], grain: Grain | None, calendar: Calendar) -> list[Span | None]:
    """Each span carried on to the end of the year, half-year, quarter or month in which it ends."""
    if grain is None:
        return spans
    periods = Calendar(grain, calendar.year_end)
    return [
        span and (span[0], last_day(periods.origin_of(month_of(span[1])) + periods.step - 1))
        for span in spans
    ]


def names_a_period(text: str) -> bool:
    """Whether a header could be an evaluation: a period, or a date with its year in full."""
    text = text.strip()
    is_date = re.fullmatch(r"\d{4}-\d\d-\d\d|\d\d?[-/. ](\d\d?|[A-Za-z]{3,9})[-/. ](\d\d|\d{4})", text)
    return bool(is_date or read_period(text, Calendar(), 2100))


def and_prior(value: str) -> tuple[str, int] | None:
    """For a row of all earlier origins, the period that it names and how many periods before that it ends.

    "2017 & prior" gives ("2017", 0), "pre-2018" gives ("2018", 1), and "Prior" alone gives ("", 1).
    """
    for pattern, back in _AND_PRIOR:
        if (match := pattern.fullmatch(value)) and (not match[1] or names_a_period(match[1])):
            return match[1].strip(), back
    return None
