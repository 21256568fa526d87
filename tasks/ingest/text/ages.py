"""Ages and lags as people write them: 12, "12 mths", "Dev 0", "Year 1"."""

import re
from collections.abc import Iterable

from schemas.sources import AgeUnit

_UNITS: dict[AgeUnit, str] = {
    "months": r"m|mos?|mths?|months?",
    "quarters": r"q|dq|qtrs?|quarters?",
    "half-years": r"h|hy|half-?\s?years?",
    "years": r"y|dy|yrs?|years?",
}
_UNIT = "|".join(_UNITS.values())
_AGE = re.compile(
    rf"(?:age|dev|development|lag|d)?[\s_.]*(?:period|lag)?[\s_]*(?P<before>{_UNIT})?[\s_]*"
    rf"(?P<number>\d{{1,4}})(?:[.,]0+)?[\s_]*(?P<after>{_UNIT})?\.?",
    re.IGNORECASE,
)


def read_age(text: str) -> tuple[int, AgeUnit | None] | None:
    """The number, and the unit if one is written. A year such as 2017 comes back as it is."""
    match = _AGE.fullmatch(text.strip())
    if not match:
        return None
    word = match["before"] or match["after"] or ""
    unit = next((unit for unit, words in _UNITS.items() if re.fullmatch(words, word, re.IGNORECASE)), None)
    if len(match["number"]) == 4 and int(match["number"]) > 1200:
        return None if unit not in (None, "years") else (int(match["number"]), None)
    return int(match["number"]), unit


def units_of(texts: Iterable[str]) -> set[AgeUnit]:
    """The units that these ages spell out."""
    return {age[1] for text in texts if (age := read_age(text)) and age[1]}
