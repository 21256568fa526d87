"""What a published valuation leaves for the next one: two Parquet files, in run.json's format version."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from rssm_model.review.position import Position
from tasks.publish.prior import CARRY_FORWARD, Prior

_TABLES = ("origins", "cells")


def write_positions(positions: Mapping[str, Position], folder: Path) -> None:
    if not positions:
        return
    (folder / CARRY_FORWARD).mkdir()
    for name in _TABLES:
        table = pd.concat([getattr(position, name).assign(line=line) for line, position in positions.items()])
        table.to_parquet(folder / CARRY_FORWARD / f"{name}.parquet", index=False, compression="zstd")


def read_positions(prior: Prior) -> dict[str, Position]:
    if not prior.files:
        return {}
    origins, cells = (pd.read_parquet(prior.folder / CARRY_FORWARD / f"{name}.parquet") for name in _TABLES)

    def of_line(table: pd.DataFrame, line: str) -> pd.DataFrame:
        return table[table["line"] == line].drop(columns="line").reset_index(drop=True)

    return {line: Position(of_line(origins, line), of_line(cells, line)) for line in origins["line"].unique()}
