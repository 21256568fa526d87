"""The `where` setting, which keeps some of an extract's rows."""

from collections.abc import Mapping, Sequence

import numpy as np

from rssm_model.arrays import Flags
from schemas.refusal import Refusal
from tasks.ingest.findings import Findings, nearest, quoted, some
from tasks.ingest.readers.table import Table
from tasks.ingest.values.headers import Layout, positions_of
from tasks.ingest.values.labels import Coded, lookalikes


def filter_positions(table: Table, layout: Layout, positions: Mapping[str, int]) -> dict[str, int]:
    """The column of each key, which is one of the file's headers or our name for one."""
    found = {}
    for key in layout.source.where:
        matches = positions_of(key, table.header) or ([positions[key]] if key in positions else [])
        if len(matches) != 1:
            cause = "has several columns headed" if matches else "has no column"
            raise Refusal(
                f"[{layout.extract}] where: {table.name} {cause} {quoted(key)}.{nearest(key, table.header)}"
            )
        found[key] = matches[0]
    return found


def passing(columns: Mapping[str, Coded], layout: Layout) -> Flags:
    """The rows that have one of the listed values, in any case, in every listed column."""
    keep = []
    for key, column in columns.items():
        wanted = {value.strip().casefold() for value in layout.source.where[key]}
        keep.append(np.array([value.casefold() in wanted for value in column.values], bool)[column.codes])
    return np.logical_and.reduce(keep)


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
