"""The tables that the earlier valuation published, for the history of ultimates and the further bridges."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from rssm_model.grid.periods import month_of
from rssm_model.movement.roll_forward import Published
from tasks.publish.prior import Prior
from tasks.publish.tables import as_written
from tasks.store import checksums

_TEXT = ("line", "origin", "origin_start", "measure", "period", "period_end", "valuation_date")


def read_published(prior: Prior | None, levels: Sequence[str]) -> Published | None:
    """None if there is nothing to compare with. Tables that were changed since are named, and not read."""
    if prior is None or prior.obstacle or "tables/reserves.csv" not in prior.record["files"]:
        return None
    record = prior.record
    paths = {name: path for name in Published.TABLES if (path := f"tables/{name}.csv") in record["files"]}
    if changed := checksums.changed_files(
        prior.folder, {path: record["files"][path] for path in paths.values()}
    ):
        return Published(month_of(prior.valuation), {}, {}, changed=changed[0])
    tables = {name: _read(prior.folder / path, levels) for name, path in paths.items()}
    discount = {line: own["discount"] for line, own in record["settings"]["lines"].items()}
    return Published(month_of(prior.valuation), tables, discount, prior.unfinished_lines)


def _read(path: Path, levels: Sequence[str]) -> pd.DataFrame:
    table = pd.read_csv(path, dtype=str, keep_default_na=False).rename(columns=as_written)
    for name, column in table.items():
        if name in (*_TEXT, *levels):
            table[name] = column.replace(
                {text: as_written(text) for text in column.unique() if text[:1] == "'"}
            )
        else:
            table[name] = column.replace("", "nan").astype(float)
    return table
