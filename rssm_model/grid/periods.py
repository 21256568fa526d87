"""Months, and the origin periods made of them.

A month is the integer `12 * year + (month - 1)`. An origin is its first month; a valuation or an
evaluation is the month at whose end it falls; so `age = evaluation - origin + 1`.
"""

import re
from calendar import monthrange
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from rssm_model.arrays import Ints
from schemas.base import MONTHS_IN, Grain, OriginBasis
from schemas.refusal import Refusal

if TYPE_CHECKING:
    from schemas.study import StudyHeader

Months = TypeVar("Months", int, Ints)

_YEAR = re.compile(r"(?:FY|AY)?\s*(\d{4})", re.IGNORECASE)
_QUARTER = re.compile(r"(?:FY|AY)?\s*(\d{4})[\s/-]*Q([1-4])", re.IGNORECASE)
_HALF = re.compile(r"(?:FY|AY)?\s*(\d{4})[\s/-]*H([12])", re.IGNORECASE)
_MONTH = re.compile(r"(\d{4})-(0?[1-9]|1[0-2])")


def month_of(day: date) -> int:
    return 12 * day.year + day.month - 1


def first_day(month: int) -> date:
    year, index = divmod(int(month), 12)
    return date(year, index + 1, 1)


def last_day(month: int) -> date:
    start = first_day(month)
    return start.replace(day=monthrange(start.year, start.month)[1])


@dataclass(frozen=True)
class Calendar:
    """Origin periods. A financial year takes the name of the calendar year in which it closes."""

    grain: Grain = "year"
    year_end: int = 12
    development_grain: Grain | None = None  # as fine as `grain` or finer; None: the same
    origin_basis: OriginBasis = "accident"

    @classmethod
    def of(cls, header: "StudyHeader") -> "Calendar":
        """The calendar that a `[study]` table describes."""
        finer = None if header.development_grain == header.grain else header.development_grain
        return cls(header.grain, header.year_end, finer, header.origin_basis)

    @property
    def step(self) -> int:
        """Months in an origin period."""
        return MONTHS_IN[self.grain]

    @property
    def development_step(self) -> int:
        """Months from one age to the next."""
        return MONTHS_IN[self.development_grain or self.grain]

    @property
    def per_year(self) -> int:
        return 12 // self.step

    def origin_of(self, month: Months) -> Months:
        """The first month of the period that holds `month`."""
        return month - (month - self.year_end) % self.step

    def year_of(self, month: Months) -> Months:
        """The financial year that holds `month`."""
        return (month + 12 - self.year_end) // 12

    def season_of(self, month: Months) -> Months:
        """Which period of its financial year holds `month`, from 0."""
        return (month - self.year_end) % 12 // self.step

    def label(self, origin: int) -> str:
        year = self.year_of(int(origin))
        if self.grain == "month":
            return f"{first_day(origin):%Y-%m}"
        if self.grain == "year":
            return str(year)
        return f"{year}{'Q' if self.grain == 'quarter' else 'H'}{self.season_of(int(origin)) + 1}"

    def span(self, text: str) -> tuple[int, int]:
        """The first and last month of `2024`, `2024H2`, `2024Q3`, `2024-07` or an ISO date's month."""
        text = text.strip()
        if match := _YEAR.fullmatch(text):
            first = 12 * (int(match[1]) - 1) + self.year_end
            return first, first + 11
        for spelling, length in ((_QUARTER, 3), (_HALF, 6)):
            if match := spelling.fullmatch(text):
                first = 12 * (int(match[1]) - 1) + self.year_end + length * (int(match[2]) - 1)
                return first, first + length - 1
        try:
            match = _MONTH.fullmatch(text)
            month = month_of(date(int(match[1]), int(match[2]), 1) if match else date.fromisoformat(text))
        except ValueError:
            raise Refusal(f"{text!r} is not a period; write 2024, 2024Q3, 2024-07 or 2024-07-15") from None
        return month, month

    def origins(self, first: int, last: int) -> Ints:
        """Every origin from the one holding month `first` to the one holding month `last`."""
        return np.arange(self.origin_of(first), last + 1, self.step, dtype=np.int64)
