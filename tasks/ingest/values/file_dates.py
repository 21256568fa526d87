"""The evaluation date of a loss run that has no column for it."""

import re
from contextlib import suppress
from datetime import date

from rssm_model.grid.periods import Calendar, last_day, month_of
from schemas.refusal import Refusal
from tasks.ingest.doubts import answer, as_typed
from tasks.ingest.findings import Findings
from tasks.ingest.readers.table import Table
from tasks.ingest.text.dates import Ambiguous, latest_year, read_spans
from tasks.ingest.text.periods import Span
from tasks.ingest.values.headers import Layout, positions_of

FILE_NAME = "file name"


def date_of_run(
    table: Table, layout: Layout, calendar: Calendar, valuation: date, findings: Findings
) -> date | None:
    """None if a column should give it. A month's last day in the file's name is taken unasked."""
    given = getattr(layout.source, "evaluation_date", None)
    if layout.source.layout != "snapshots" or (
        not given
        and ("evaluation_date" in layout.source.columns or positions_of("evaluation_date", table.header))
    ):
        return None
    span = (given, given) if isinstance(given, date) else span_in(table.name, calendar, valuation)
    if span is None and given:
        raise Refusal(
            f"{table.name}: its name holds no date, which {layout.setting('evaluation_date')} asks for."
        )
    if span is None:
        return None
    done = f"{table.name} was read as at {span[1]}"
    if given:
        findings.notes.append(answer("evaluation_date", done, {"evaluation_date": given}))
    elif span[0] == span[1] == last_day(month_of(span[1])):
        findings.inform("date_in_file_name", f"{done}, the date in its name, since no column gives one.")
    else:
        raise Refusal(
            f"{table.name}: there is no column 'evaluation_date'. If the name says that the run is as at "
            f"{span[1]}, set {layout.setting(as_typed({'evaluation_date': FILE_NAME}))}. If a column has the "
            "date, name it under `columns`."
        )
    return span[1]


def span_in(name: str, calendar: Calendar, valuation: date) -> Span | None:
    """The shortest period that a name spells out, as "runs/2024/run_31Dec2024_v2.csv" does a day."""
    name = re.sub(r"(?<!\d)(\d\d)(\d\d)((?:19|20)\d\d)(?!\d)", r"\1 \2 \3", name)
    words, found = re.findall(r"\d+|[^\W\d_]+", name), []
    for text in ("-".join(words[at : at + count]) for count in (3, 2, 1) for at in range(len(words))):
        for order in (
            ("day-first", "month-first") if re.search(r"(19|20)\d\d|(?i:q|[a-z]{3})-\d\d", text) else ()
        ):
            with suppress(Ambiguous):
                span = read_spans([text], order, calendar, latest_year(valuation))[0]
                found += [span] if span and 1980 < span[1].year < 2100 and len(text) != 5 else []
    return min(
        found, key=lambda span: (span[1] - span[0], span[1] != last_day(month_of(span[1]))), default=None
    )
