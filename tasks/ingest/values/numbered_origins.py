"""Origins that are numbered 1, 2, 3, as a textbook's are."""

import re
from collections.abc import Sequence
from datetime import date

from rssm_model.grid.periods import Calendar, first_day, last_day, month_of
from schemas.refusal import Refusal
from tasks.ingest.doubts import answer, as_typed
from tasks.ingest.findings import quoted
from tasks.ingest.text.periods import Span
from tasks.ingest.values.columns import Reader

_NUMBERED = re.compile(r"[^\W\d]*[ _]?(\d{1,3})")


def origin_numbers(values: Sequence[str]) -> list[int] | None:
    """None unless every value is a small number, alone or after one word."""
    matches = [_NUMBERED.fullmatch(value) for value in values]
    return [int(match[1]) for match in matches if match] if matches and all(matches) else None


def numbered_spans(
    numbers: list[int], reader: Reader, calendar: Calendar, valuation: date
) -> list[Span | None]:
    """The periods that `first_origin` makes of the numbers. They count from 0 if there is one, or else 1."""
    layout, lowest = reader.layout, min(*numbers, 1)
    place = f"{reader.table.name}, column {quoted(reader.header('origin'))}"
    if (given := layout.source.first_origin) is None:
        first = calendar.origin_of(month_of(valuation)) - (max(numbers) - lowest) * calendar.step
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
    begins = [first + (number - lowest) * length for number in numbers]
    return [(first_day(month), last_day(month + length - 1)) for month in begins]
