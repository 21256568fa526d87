"""What a published valuation leaves for the next one: Parquet files, in run.json's format version.

Version 1 had `origins` and `cells`. Version 2 adds `ahead` and `judgement`, and a `measure` in each.
A position of version 1 is read as it stands, and the next quarter values its date again to fill the rest.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rssm_model.movement.position import Position
from tasks.publish.prior import CARRY_FORWARD, Prior

_TABLES = ("origins", "cells", "ahead", "judgement")
_KEYS = ["line", "measure"]


def write_positions(positions: Mapping[str, Position], folder: Path) -> None:
    if not positions:
        return
    (folder / CARRY_FORWARD).mkdir()
    parts = [
        (line, measure, part)
        for line, position in positions.items()
        for measure, part in {"": position, **position.measures}.items()
    ]
    for name in _TABLES:
        table = pd.concat(
            [_table(part, name).assign(line=line, measure=measure) for line, measure, part in parts]
        )
        table.to_parquet(folder / CARRY_FORWARD / f"{name}.parquet", index=False, compression="zstd")


def read_positions(prior: Prior) -> dict[str, Position]:
    tables: dict[str, dict] = {name: {} for name in _TABLES}
    for name in _TABLES:
        if (path := f"{CARRY_FORWARD}/{name}.parquet") in prior.files:
            table = pd.read_parquet(prior.folder / path)
            groups = table.assign(measure=table.get("measure", "")).groupby(_KEYS, sort=False)
            tables[name] = {key: rows.drop(columns=_KEYS).reset_index(drop=True) for key, rows in groups}
    no_cells = pd.DataFrame({"segment": [], "origin": [], "age": [], "paid": [], "reported": []})
    parts = {
        key: Position(
            origins,
            tables["cells"].get(key, no_cells.astype({"segment": "str", "origin": int, "age": int})),
            tables["ahead"].get(key),
            tables["judgement"][key]["judgement"].item() if key in tables["judgement"] else "",
        )
        for key, origins in tables["origins"].items()
    }
    return {
        line: replace(
            whole, measures={name: part for (own, name), part in parts.items() if own == line and name}
        )
        for (line, measure), whole in parts.items()
        if not measure
    }


def _table(position: Position, name: str) -> pd.DataFrame:
    return pd.DataFrame({name: [position.judgement]}) if name == "judgement" else getattr(position, name)
