"""A column of dates or periods from text to days, with every doubtful cell reported."""

from datetime import date

import numpy as np

from rssm_model.grid.periods import Calendar, first_day, last_day, month_of
from schemas.contracts import NO_DATE
from tasks.ingest.findings import quoted, some
from tasks.ingest.text.dates import Ambiguous, half_converted, is_placeholder, latest_year, read_spans
from tasks.ingest.text.periods import Span, and_prior, at_period_ends
from tasks.ingest.values.columns import Reader
from tasks.ingest.values.headers import MAY_BE_EMPTY, kind_of
from tasks.ingest.values.labels import Coded, looked_up
from tasks.ingest.values.numbered_origins import numbered_spans, origin_numbers

_EMPTY_WORDS = ("null", "na", "n/a", "none", "nat", "\\n")
_OF_POLICIES = ("effective_date", "expiry_date", "cancellation_date", "endorsement_date")
# Dates that an extract may give as accounting periods, and which end of the period each then takes.
_END_TAKEN = {
    "accident_date": 0,
    "inception_date": 0,
    "report_date": 0,
    "transaction_date": 1,
    "closed_date": 1,
} | dict.fromkeys(_OF_POLICIES, 0)
IN_MONTHS = "_in_months"  # beside `expiry_date`, where that is a month and not a day
_ENOUGH_TO_BE_SURE = 3  # different dates that look swapped


def parse_days(
    name: str, column: Coded, reader: Reader, calendar: Calendar, valuation: date
) -> dict[str, np.ndarray]:
    """Each row's day, as an ordinal. An origin also gives `_origin_end` and, if any row is, `_prior`."""
    kind, given = kind_of(name), reader.layout.source.date_order
    order = given.get(name) if isinstance(given, dict) else given
    priors = [and_prior(value) if kind == "origin" else None for value in column.values]
    texts = [prior[0] if prior else value for prior, value in zip(priors, column.values, strict=True)]
    try:
        spans = read_spans(texts, order, None if kind == "date" else calendar, latest_year(valuation))
    except Ambiguous as error:
        value, (one, other) = error.args
        fix = reader.layout.setting(f'date_order = "{one}" or "{other}"')
        cause = f"could be {one} or {other}, and the column does not settle which. Set {fix}."
        reader.refuse(name, column.holds(value.__eq__), cause, column)
        return {name: np.full(len(column.codes), NO_DATE, np.int32)}
    if name in _END_TAKEN and not any(spans):
        spans = read_spans(texts, order, calendar, latest_year(valuation))
        _judge_periods(name, column, spans, reader, calendar, valuation)
    if kind == "origin" and (numbers := origin_numbers(column.values)) and not all(spans):
        spans = numbered_spans(numbers, reader, calendar, valuation)
    spans = _unswapped(name, column, spans, reader)
    if kind == "evaluation":
        spans = at_period_ends(spans, reader.layout.source.evaluation_period, calendar)
    if any(priors):
        spans = _with_priors(spans, priors, calendar)
    spans = _judge_unread(name, column, spans, reader)

    def days(end: int) -> np.ndarray:
        ordinals = [span[end].toordinal() if span else NO_DATE for span in spans]
        return looked_up(np.array(ordinals, np.int32), column.codes)

    if name == "expiry_date":
        return {name: days(0), IN_MONTHS: days(0) != days(1)}
    if kind != "origin":
        return {name: days(_END_TAKEN.get(name, 1))}
    marked = {"_prior": np.array([prior is not None for prior in priors])[column.codes]}
    return {name: days(0), "_origin_end": days(1)} | (marked if any(priors) else {})


def _judge_unread(name: str, column: Coded, spans: list[Span | None], reader: Reader) -> list[Span | None]:
    """Refuse what is not a date; in a column that may be empty, a placeholder is emptied."""
    read = dict(zip(column.values, spans, strict=True))
    unreadable = {value for value, span in read.items() if value and not span}
    if name in MAY_BE_EMPTY:
        declared = {value for value, span in read.items() if _is_declared(value, span, reader)}
        found = {value for value, span in read.items() if value and is_placeholder(value, span)} - declared
        unreadable -= declared | found | {value for value in read if value.lower() in _EMPTY_WORDS}
        if declared:
            where = reader.where(name, column.holds(declared.__contains__))
            reader.findings.inform("settled_no_date", f"{where}: taken as empty, as `no_date` says.")
        if found:
            listed = ", ".join(f'"{value}"' for value in sorted(found)[:5])
            # An open claim has no closing date, nor most policies one of cancellation, so that is not odd.
            report = (
                reader.findings.inform if name in ("closed_date", *_OF_POLICIES) else reader.findings.warn
            )
            fix = reader.layout.setting(f"no_date = [{listed}]")
            report(
                "placeholder_date",
                f"{reader.where(name, column.holds(found.__contains__))}: {some(map(quoted, sorted(found)))} "
                f"was taken to mean no date. If it does, set {fix}.",
            )
        spans = [None if value in declared | found else span for value, span in read.items()]
    else:
        reader.refuse(name, column.holds(lambda value: not value), "the cell is empty; it needs a date.")
    example = "2024-07-15" if kind_of(name) == "date" else "2024, 2024Q3, 2024-07 or 2024-07-15"
    cause = f"is not a date in the way that the rest of the column is; write {example}."
    reader.refuse(name, column.holds(unreadable.__contains__), cause, column)
    return spans


def _is_declared(value: str, span: Span | None, reader: Reader) -> bool:
    listed = reader.layout.source.no_date
    return bool(listed) and (value in listed or (span is not None and span[0].isoformat() in listed))


def _judge_periods(
    name: str, column: Coded, spans: list[Span | None], reader: Reader, calendar: Calendar, valuation: date
) -> None:
    """A period in place of a date must be short enough to say which cell its rows belong to."""
    months = {
        value: (month_of(span[0]), month_of(span[1]))
        for value, span in zip(column.values, spans, strict=True)
        if span
    }
    if name == "accident_date":
        long = {text for text, (one, other) in months.items() if calendar.origin_of(other) > one}
        cause = "spans more than one origin. Give dates, or set a longer grain under [study]."
        reader.refuse(name, column.holds(long.__contains__), cause, column)
    if name in _OF_POLICIES:
        long = {text for text, (one, other) in months.items() if other > one}
        reader.refuse(
            name, column.holds(long.__contains__), "is longer than a month. Give dates or months.", column
        )
    if name == "transaction_date":
        long = {text for text, (one, other) in months.items() if other - one >= calendar.development_step}
        cause = "spans more than one step of development. Give dates, or set a longer grain under [study]."
        reader.refuse(name, column.holds(long.__contains__), cause, column)
        if open_ones := [text for text, (one, other) in months.items() if one <= month_of(valuation) < other]:
            reader.findings.warn(
                "period_past_valuation",
                f"{reader.where(name, column.holds(open_ones.__contains__))}: left out, since the period "
                f"{quoted(open_ones[0])} ends after the valuation. Give these rows their months or dates.",
            )


def _unswapped(name: str, column: Coded, spans: list[Span | None], reader: Reader) -> list[Span | None]:
    suspects, choice = set(half_converted(column.values)), reader.layout.source.swapped_dates
    if not suspects:
        return spans
    where = reader.where(name, column.holds(suspects.__contains__))
    if choice is not None:
        done = "day and month were exchanged back" if choice else "read as they stand"
        reader.findings.inform("settled_swapped_dates", f"{where}: {done}, as `swapped_dates` says.")
    else:
        message = (
            f"{where}: a spreadsheet seems to have exchanged day and month. Every date of the column with a "
            "day up to 12 is a real date, and every other is still text. Export the file again, or set "
            f"{reader.layout.setting('swapped_dates = true (or false, if they are right)')}."
        )
        if len(suspects) >= _ENOUGH_TO_BE_SURE:
            reader.findings.problems.append(message)
        else:
            reader.findings.warn("swapped_dates", message)
    return [
        (day := span[0].replace(month=span[0].day, day=span[0].month), day)
        if choice and span and value in suspects
        else span
        for value, span in zip(column.values, spans, strict=True)
    ]


def _with_priors(
    spans: list[Span | None], priors: list[tuple[str, int] | None], calendar: Calendar
) -> list[Span | None]:
    """The row "pre-2018" is the period before 2018, and "Prior" the one before the oldest origin."""
    oldest = min(
        (span for span, prior in zip(spans, priors, strict=True) if span and not prior), default=None
    )
    moved = []
    for span, prior in zip(spans, priors, strict=True):
        if prior and prior[1] and (after := span if prior[0] else oldest):
            first, last = month_of(after[0]), month_of(after[1])
            length = last - first + 1 if last > first else calendar.step
            start = (first if last > first else calendar.origin_of(first)) - length
            span = first_day(start), last_day(start + length - 1)
        moved.append(span)
    return moved
