"""Origins that are numbered 1, 2, 3, as a textbook's are."""

import re
from collections.abc import Sequence
from datetime import date

from rssm_model.grid.periods import Calendar, first_day, last_day, month_of
from schemas.refusal import Refusal
from tasks.ingest.doubts import answer, as_typed
from tasks.ingest.findings import quoted
from tasks.ingest.text.periods import Span, names_a_period
from tasks.ingest.values.columns import Reader

_NUMBERED = re.compile(r"[^\W\d]*[ _]?(\d{1,3})")


def origin_numbers(values: Sequence[str]) -> list[int | None] | None:
    """Each value's number, if nearly all are small numbers, alone or after one word."""
    matches = [None if names_a_period(value) else _NUMBERED.fullmatch(value) for value in values]
    return (
        [int(match[1]) if match else None for match in matches]
        if sum(map(bool, matches)) > 0.7 * len(values)
        else None
    )


def numbered_spans(
    numbers: list[int | None], reader: Reader, calendar: Calendar, valuation: date
) -> list[Span | None]:
    """The periods that `first_origin` makes of the numbers. They count from 0 if there is one, or else 1."""
    known = [number for number in numbers if number is not None]
    layout, lowest = reader.layout, min(*known, 1)
    place = f"{reader.table.name}, column {quoted(reader.header('origin'))}"
    if (given := layout.source.first_origin) is None:
        first = calendar.origin_of(month_of(valuation)) - (max(known) - lowest) * calendar.step
        label = calendar.label(first)
        fix = as_typed({"first_origin": int(label) if label.isdigit() else label})
        raise Refusal(
            f"{place}: the origins are numbers, not dates. If the last is the {calendar.grain} that holds "
            f"{valuation}, set {layout.setting(fix)}; otherwise give the period that is numbered {lowest}."
        )
    first, last = calendar.span(given)
    length = last - first + 1 if last > first else calendar.step
    done = f"{place}: the origins were counted in steps of {length} months"
    reader.findings.notes.append(answer("first_origin", done, {"first_origin": given}))
    begins = [None if number is None else first + (number - lowest) * length for number in numbers]
    return [None if month is None else (first_day(month), last_day(month + length - 1)) for month in begins]
