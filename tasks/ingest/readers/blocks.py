"""Finds the tables in a grid as people lay them out: titled, stacked, side by side, above factors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from statistics import median
from typing import Any

from schemas.contracts import LAST_YEAR
from schemas.refusal import Refusal
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.readers.grid import Grid
from tasks.ingest.readers.table import NoRows, Table, Wanted, find_header
from tasks.ingest.text.ages import read_age
from tasks.ingest.text.dates import could_be_a_date
from tasks.ingest.text.periods import and_prior, names_a_period
from tasks.ingest.text.vocabulary import TOTAL_PHRASE, senses

Row = Sequence[str]

_FROM_TO = re.compile(r"\d+\s*(?:-|–|to|:|/)\s*(?:\d+|ult\w*\.?)", re.IGNORECASE)  # heads a link ratio
_NUMBER = re.compile(r"[-(]?\D{0,3}\d[\d,.' ]*(?:e[-+]?\d+)?[)%]?")
_LONGEST_STEP = 36  # months from one age to the next
_LARGEST_FACTOR = 50


@dataclass(frozen=True)
class _Block:
    header: dict[int, str]
    rows: list[int]
    titles: tuple[str, ...]
    is_losses: bool  # and not factors or counts


def tables_in(
    grid: Grid, name: str, cells: str | None, wanted: Wanted, findings: Findings, **facts: Any
) -> list[Table]:
    """`cells` is the `range` setting. `facts` are passed on to each `Table`."""
    if cells:
        _mention_what_adjoins(grid, name, cells, findings)
        grid = grid.within(cells)
    sheet = (facts["sheet"],) if facts.get("sheet") else ()
    if wanted.is_wide and (
        blocks := _triangles(grid, name, findings) or _triangles(_as_losses(grid), name, findings)
    ):
        several = len(blocks) > 1
        return [
            grid.table(
                name,
                block.header,
                block.rows,
                titles=(*block.titles, *sheet),
                one_of_several=several,
                **facts,
            )
            for block in blocks
        ]
    header, last = header_of(grid, wanted)
    if last + 1 >= len(grid.rows):
        refusal = NoRows if wanted.score(header) > 1 else Refusal
        raise refusal(f"{name} has no rows under a header{f' in the range {cells}' if cells else ''}.")
    return [grid.table(name, dict(enumerate(header)), range(last + 1, len(grid.rows)), titles=sheet, **facts)]


def header_of(grid: Grid, wanted: Wanted) -> tuple[list[str], int]:
    """The likeliest header, of one row or two, and the last row that it takes up."""
    top = grid.texts()
    if not top:
        return [], 0
    if wanted.is_wide and (found := [at for at, row in enumerate(top) if age_runs(row)]):
        return _triangle_header(top, found[0], age_runs(top[found[0]])), found[0]
    (score, _), at = find_header(top, wanted.score)
    header, last = top[at], at
    for upper in range(min(len(top) - 1, at + 5)):
        if not any(top[upper + 1]) or any(map(_NUMBER.fullmatch, top[upper + 1])):
            continue
        above = list(top[upper])
        for (row, left), (_, right) in grid.merged:
            if row == upper and 0 <= left <= right < len(above):
                above[left : right + 1] = [above[left]] * (right + 1 - left)
        both = [f"{one} {other}".strip() for one, other in zip(above, top[upper + 1], strict=True)]
        lower = [other or one for one, other in zip(above, top[upper + 1], strict=True)]
        for joined in (both, lower):
            if (merit := wanted.score(joined)) > score:
                score, header, last = merit, joined, upper + 1
    return header, last


def age_runs(row: Row) -> list[range]:
    """The stretches of a row that could head a triangle: rising ages or evaluations, after no origin."""
    ages = [(age[0] if (age := read_age(cell)) else -1 if names_a_period(cell) else None) for cell in row]
    runs, start = [], 0
    for at in range(1, len(row) + 1):
        before, here = ages[at - 1], ages[at] if at < len(row) else None
        if before is None or here is None or not (here > before >= 0 or here == before == -1):
            runs += [range(start, at)] if at - start > 1 else []
            start = at
    labels = row[: runs[0].start] if runs else []
    if any(_is_origin(cell) or re.search(TOTAL_PHRASE, cell) for cell in labels):
        return []
    # A row of data may begin with its year, and its amounts may happen to rise. Ages rise by short steps.
    numbers = [[ages[at] or 0 for at in run] for run in runs]
    return [
        run
        for run, each in zip(runs, numbers, strict=True)
        if run.start and each[-1] <= LAST_YEAR and max(b - a for a, b in pairwise(each)) <= _LONGEST_STEP
    ]


def _is_origin(cell: str) -> bool:
    return names_a_period(cell) or and_prior(cell) is not None


def _triangle_header(rows: Sequence[Row], at: int, runs: list[range]) -> list[str]:
    """The labels of the columns before the ages may stand a row above them, or a row below."""
    header = list(rows[at])
    below = rows[at + 1] if at + 1 < len(rows) else []
    above = rows[at - 1] if at else []
    for column in range(runs[0].start):
        if below and not any(re.search(r"\d", cell) for cell in below) and below[column]:
            header[column] = below[column]
        elif above and not header[column] and sum(map(bool, above)) > 1:
            header[column] = above[column]
    return header


def _triangles(grid: Grid, name: str, findings: Findings) -> list[_Block]:
    rows = grid.texts(0, None)
    starts = [at for at, row in enumerate(rows) if age_runs(row) or sum(map(_is_from_to, row)) > 1]
    # Of two rows of ages, one above the other, the row 1, 2, 3 only numbers the columns.
    for upper, lower in list(pairwise(starts)):
        if lower == upper + 1 and upper in starts:
            starts.remove(upper if "1" in rows[upper] and "1" not in rows[lower] else lower)
    blocks: list[_Block] = []
    floor, skipped = 0, []
    for start, stop in pairwise([*starts, len(rows)]):
        runs = age_runs(rows[start])
        labels = (
            runs[0].start if runs else next(at for at, cell in enumerate(rows[start]) if _is_from_to(cell))
        )
        dated = [
            at
            for at in range(start + 1, stop)
            if any(map(_is_dated, rows[at][:labels])) and any(rows[at][labels:])
        ]
        if not dated or not runs:
            skipped += dated
            floor = dated[-1] + 1 if dated else floor
            continue
        body = _body(rows, start, dated, stop, labels)
        header = _triangle_header(rows, start, runs)
        for block in _side_by_side(rows, header, runs, range(floor, start), body):
            if block.is_losses and not (
                blocks and _holds_factors(block, rows) and not _holds_factors(blocks[0], rows)
            ):
                blocks.append(block)
            elif block.rows != (blocks[-1].rows if blocks else []):
                skipped += block.rows
        floor = body[-1] + 1
    if blocks:
        read = {row for block in blocks for row in block.rows}
        below = [at for at in range(blocks[0].rows[0], len(rows)) if at not in read and at not in starts]
        _mention_the_rest(grid, rows, sorted({*below, *skipped} - read), set(skipped), name, findings)
    return blocks


def _as_losses(grid: Grid) -> Grid:
    """Where there is no triangle of amounts, "Paid loss ratios" heads the losses."""
    rows = [
        [re.sub(r"(?i)ratios?|%(?!$)|\(%\)", "", cell) if isinstance(cell, str) else cell for cell in row]
        for row in grid.rows
    ]
    return replace(grid, rows=rows)


def _is_from_to(cell: str) -> bool:
    return bool(_FROM_TO.fullmatch(cell)) and not names_a_period(cell)


def _is_dated(cell: str) -> bool:
    """It could be an origin, as "3 yr avg" and "(1)" could not."""
    return _is_origin(cell) or (could_be_a_date(cell) and bool(re.search(r"\d{4}|\d[-/.]\d+[-/.]\d", cell)))


def _body(rows: Sequence[Row], start: int, dated: list[int], stop: int, labels: int) -> list[int]:
    """A triangle's rows. What follows without a gap is kept, to be read or refused, unless it is a factor."""
    last = dated[-1]
    while last + 1 < stop and any(map(_NUMBER.fullmatch, rows[last + 1][labels:])):
        if _is_derived(" ".join(rows[last + 1][:labels])):
            break
        last += 1
    first = next(at for at in range(start + 1, last + 1) if at in dated or not _is_part_of_a_header(rows[at]))
    return [
        at for at in range(first, last + 1) if at in dated or not _is_derived(" ".join(rows[at][:labels]))
    ]


def _is_part_of_a_header(row: Row) -> bool:
    """Words alone, or the (1) (2) (3) that number the columns of an exhibit."""
    numbers = [cell.strip("()-") for cell in row if re.search(r"\d", cell)]
    return (
        all(number.isdigit() for number in numbers)
        and all(int(b) == int(a) + 1 for a, b in pairwise(numbers))
        and len(numbers) != 1
    )


def _is_derived(label: str) -> bool:
    return bool(senses(label) & {"not money", "derived"})


def _side_by_side(
    rows: Sequence[Row], header: list[str], runs: list[range], above: range, body: list[int]
) -> list[_Block]:
    blocks = []
    for number, run in enumerate(runs):
        left = runs[number - 1].stop if number else 0
        own = [at for at in range(left, run.start) if header[at] or any(rows[row][at] for row in body)]
        has_origins = any(
            _is_dated(rows[row][at])
            for row in body[:3]
            for at in own
            if not header[at] or header[at] in header[: runs[0].start]
        )
        labels = own if has_origins and number else range(runs[0].start)
        # One triangle keeps the columns to its right, so that any with amounts are reported as unused.
        columns = [*labels, *range(run.start, len(header) if len(runs) == 1 else run.stop)]
        texts = [cell for row in reversed(above[-4:]) for cell in rows[row][left : run.stop] if cell]
        titles = tuple(text for text in texts if text not in header and not _NUMBER.fullmatch(text))
        corner = [header[at] for at in labels if senses(header[at]) & {"paid", "reported", "case"}]
        is_losses = not any("not money" in senses(title) for title in titles[:2] if len(title) < 60)
        blocks.append(_Block({at: header[at] for at in columns}, body, (*corner, *titles), is_losses))
    return blocks


def _sizes(cells: Sequence[str]) -> list[float]:
    """Roughly, whatever the decimal mark."""
    plain = [
        re.sub(r"[,.' ](?=\d{3}(?!\d))(?=.*[,.])|[^\d.,]", "", cell)
        for cell in cells
        if _NUMBER.fullmatch(cell)
    ]
    return [
        float(re.sub(r",(?=\d{3}$)", "", cell).replace(",", ".").partition(".")[0] or 0) for cell in plain
    ]


def _holds_factors(block: _Block, rows: Sequence[Row]) -> bool:
    ages = [at for at, cell in block.header.items() if read_age(cell) or names_a_period(cell)]
    cells = [rows[row][at] for row in block.rows for at in ages if rows[row][at]]
    return bool(sizes := _sizes(cells)) and median(sizes) in (1, 2) and max(sizes) < _LARGEST_FACTOR


def _mention_the_rest(
    grid: Grid, rows: Sequence[Row], rest: list[int], skipped: set[int], name: str, findings: Findings
) -> None:
    rest = [at for at in rest if any(map(_NUMBER.fullmatch, rows[at]))]
    labels = {at: next(cell for cell in rows[at] if cell) for at in rest}
    amounts = [
        at
        for at in rest
        if at not in skipped
        and max(_sizes(rows[at])) > _LARGEST_FACTOR
        and not (_is_derived(labels[at]) or re.search(TOTAL_PHRASE, labels[at]))
    ]
    if amounts:
        findings.warn(
            "rows_below",
            f"{name} has amounts under the triangle that were not read: "
            f"{some(f'{quoted(labels[at])} in row {grid.numbers[at]}' for at in amounts)}. If they are no "
            'part of it, give the triangle\'s own cells, as in range = "A3:K13".',
        )
    if others := [grid.numbers[at] for at in rest if at not in amounts]:
        findings.inform("rows_below", f"{name}, rows {some(others)}: left out as factors, counts or totals.")


def _mention_what_adjoins(grid: Grid, name: str, cells: str, findings: Findings) -> None:
    """A range that was right last quarter cuts off this quarter's origin or age."""
    rows, columns = grid.bounds(cells)
    if not rows or not columns:
        return
    findings.inform("settled_range", f"{name}: only the cells {cells} were read, as `range` says.")
    under = [row[columns[0] : columns[-1] + 1] for row in grid.texts(rows[-1] + 1, rows[-1] + 2)]
    beside = [row[columns[-1] : columns[-1] + 2] for row in grid.texts(rows[0], rows[0] + 2)]
    runs_on = any(any(map(_is_origin, row[:-1])) and not age_runs(row) for row in under)
    widens = any(len(row) == 2 and age_runs(["", *row]) for row in beside[:1])
    if runs_on or widens:
        findings.warn(
            "range_cuts_data",
            f"{name}: the data seem to go on {'below' if runs_on else 'to the right of'} the range {cells}. "
            'Widen it; a range such as "A3:K" runs to the last row.',
        )
