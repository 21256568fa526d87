"""The columns of a wide triangle, which are headed by ages or by evaluations."""

from collections.abc import Sequence
from datetime import date

import pyarrow as pa

from rssm_model.grid.periods import Calendar
from schemas.refusal import Refusal
from schemas.sources import AgeUnit
from tasks.ingest.findings import quoted, some
from tasks.ingest.text.ages import read_age, units_of
from tasks.ingest.text.dates import Ambiguous, latest_year, read_spans, without_time
from tasks.ingest.text.periods import at_period_ends, names_a_period
from tasks.ingest.values.headers import AGE_PREFIX, EVALUATION_PREFIX, Layout


def wide_columns(
    header: Sequence[str],
    taken: Sequence[int],
    file: str,
    layout: Layout,
    calendar: Calendar,
    valuation: date,
) -> tuple[dict[str, int], set[AgeUnit]]:
    """The position of each `age:12` or `evaluation:<day>` column, and the units that the ages spell out."""
    cells = without_time(pa.chunked_array([[cell.strip() for cell in header]], pa.string())).to_pylist()
    free = {at: cell for at, cell in enumerate(cells) if at not in taken}
    ages = {at: f"{AGE_PREFIX}{age[0]}" for at, cell in free.items() if (age := read_age(cell))}
    dated = {at: cell for at, cell in free.items() if names_a_period(cell)}
    names = ages if len(ages) >= len(dated) else _evaluations(dated, file, layout, calendar, valuation)
    if not names:
        raise Refusal(f"{file}: a wide triangle needs one column for each age, headed 12, 24, 36 and so on.")
    if len(set(names.values())) < len(names):
        fix = layout.setting('range = "A3:K13"')
        raise Refusal(
            f"{file}: two columns have the same age. Give paid and reported rows of their own, or read one "
            f"triangle with {fix}."
        )
    return {name: at for at, name in names.items()}, units_of(free[at] for at in names)


def _evaluations(
    cells: dict[int, str], file: str, layout: Layout, calendar: Calendar, valuation: date
) -> dict[int, str]:
    given = layout.source.date_order
    order = given.get("origin") if isinstance(given, dict) else given
    try:
        spans = read_spans(list(cells.values()), order, calendar, latest_year(valuation))
    except Ambiguous as error:
        value, (one, other) = error.args
        fix = layout.setting(f'date_order = "{one}" or "{other}"')
        raise Refusal(f"{file}: the header {quoted(value)} could be {one} or {other}. Set {fix}.") from None
    if wrong := [cell for cell, span in zip(cells.values(), spans, strict=True) if not span]:
        raise Refusal(f"{file}: the header {some(map(quoted, wrong))} is not a date as the others are.")
    ends = [
        span[1].toordinal()
        for span in at_period_ends(spans, layout.source.evaluation_period, calendar)
        if span
    ]
    return {at: f"{EVALUATION_PREFIX}{end}" for at, end in zip(cells, ends, strict=True)}
