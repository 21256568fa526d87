"""The settings that pick rows by their labels: `where`, `void`, `negative` and `negative_case`."""

from collections.abc import Mapping, Sequence

import numpy as np

from rssm_model.arrays import Flags
from schemas.refusal import Refusal
from schemas.sources import RowFilter
from tasks.ingest.doubts import answer
from tasks.ingest.findings import Findings, counted, nearest, quoted, some
from tasks.ingest.readers.table import Table
from tasks.ingest.values.headers import Layout, positions_of
from tasks.ingest.values.labels import Coded, lookalikes

ANY = "*"  # in `void` or `negative`, any cell that is not empty
_MARKING = ("void", "negative", "negative_case")


def filter_positions(table: Table, layout: Layout, positions: Mapping[str, int]) -> dict[str, int]:
    """The column of each key, which is one of the file's headers or our name for one."""
    found = {}
    for setting, key in [
        (name, key) for name in ("where", *_MARKING) for key in getattr(layout.source, name, ())
    ]:
        matches = positions_of(key, table.header) or ([positions[key]] if key in positions else [])
        if len(matches) != 1:
            cause = "has several columns headed" if matches else "has no column"
            found_as = f"{table.name} {cause} {quoted(key)}.{nearest(key, table.header)}"
            raise Refusal(f"[{layout.extract}] {setting}: {found_as}")
        found[key] = matches[0]
    return found


def passing(columns: Mapping[str, Coded], layout: Layout) -> Flags:
    """The rows that have a value of `where`, in any case, in each of its columns, and are not void."""
    keep = [~marked(columns, layout.source.void)]
    for key, values in layout.source.where.items():
        keep.append(_holding(columns[key], values))
    return np.logical_and.reduce(keep)


def marked(columns: Mapping[str, Coded], marks: RowFilter) -> Flags:
    """The rows that have one of the listed values in any of the listed columns."""
    flags = np.zeros(len(next(iter(columns.values())).codes), bool)
    for key, values in marks.items():
        flags |= columns[key].holds(bool) if ANY in values else _holding(columns[key], values)
    return flags


def _holding(column: Coded, values: Sequence[str]) -> Flags:
    wanted = {value.strip().casefold() for value in values}
    return column.holds(lambda value: value.casefold() in wanted)


def record_marks(
    columns: Mapping[str, Coded], is_data: Flags, table: Table, layout: Layout, findings: Findings
) -> None:
    for setting, done in zip(_MARKING, ("left out", "negative", "negative in case reserves"), strict=True):
        if marks := getattr(layout.source, setting, None):
            count = counted(int((marked(columns, marks) & is_data).sum()), "row")
            findings.notes.append(answer(setting, f"{table.name}: {count} {done}", {setting: marks}))


def judge_filter(
    seen: Sequence[Mapping[str, list[str]]], kept: int, layout: Layout, findings: Findings
) -> None:
    """A value that no row has, or that a row nearly has, is probably mistyped.

    `seen` holds each file's values of each column.
    """
    unmatched = []
    for key, wanted in layout.source.where.items():
        values = sorted({value for file in seen for value in file[key]})
        known = {value.casefold() for value in values}
        unmatched += [
            f"No row has {quoted(value)} in {quoted(key)}, which [{layout.extract}] where asks for."
            f"{nearest(value, values)} The column holds {some(map(quoted, values))}."
            for value in wanted
            if value.strip().casefold() not in known
        ]
        asked = {value.strip().casefold() for value in wanted}
        left = [value for value in values if value.casefold() not in asked]
        alike = {name for group in lookalikes([*wanted, *left]) if set(group) & set(wanted) for name in group}
        if doubtful := [value for value in left if value in alike or not value]:
            unmatched.append(
                f"[{layout.extract}] where left out the rows whose {quoted(key)} is "
                f"{some(quoted(value) if value else 'empty' for value in doubtful)}. If they belong with "
                f"{quoted(wanted[0])}, add that to the list."
            )
    if not kept:
        raise Refusal([f"[{layout.extract}] where keeps no row.", *unmatched])
    for message in unmatched:
        findings.warn("where_unmatched", message)
