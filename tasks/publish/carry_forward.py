"""What a published valuation leaves for the next one: Parquet files, in run.json's format version.

Version 1 had `origins` and `cells`. Version 2 adds `ahead` and `judgement`, and a `measure` in each.
Version 3 has a position for each part, by `measure` and `kind`, and all of a line's choices in `judgement`.
An earlier position is read as it stands, and the next quarter values its date again to fill the rest.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rssm_model.movement.position import Position
from tasks.publish.prior import CARRY_FORWARD, Prior

_TABLES = ("origins", "cells", "ahead", "judgement")
_KEYS = ["line", "measure", "kind"]
_LINE = ("", "")  # the measure and kind of a line itself


def write_positions(positions: Mapping[str, Position], folder: Path) -> None:
    if not positions:
        return
    (folder / CARRY_FORWARD).mkdir(exist_ok=True)
    parts = [
        (dict(zip(_KEYS, (line, *key), strict=True)), part)
        for line, position in positions.items()
        for key, part in {_LINE: position, **position.several_parts}.items()
    ]
    for name in _TABLES:
        table = pd.concat(
            [rows.assign(**keys) for keys, part in parts if (rows := _table(part, name)) is not None]
        )
        table.to_parquet(folder / CARRY_FORWARD / f"{name}.parquet", index=False, compression="zstd")


def read_positions(prior: Prior) -> dict[str, Position]:
    tables: dict[str, dict] = {name: {} for name in _TABLES}
    for name in _TABLES:
        if (path := f"{CARRY_FORWARD}/{name}.parquet") in prior.files:
            table = pd.read_parquet(prior.folder / path)
            groups = table.assign(measure=table.get("measure", ""), kind=table.get("kind", "")).groupby(
                _KEYS, sort=False
            )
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
            whole,
            several_parts={
                key[1:]: part for key, part in parts.items() if key[0] == line and key[1:] != _LINE
            },
        )
        for (line, *own), whole in parts.items()
        if tuple(own) == _LINE
    }


def _table(position: Position, name: str) -> pd.DataFrame | None:
    return pd.DataFrame({name: [position.judgement]}) if name == "judgement" else getattr(position, name)
