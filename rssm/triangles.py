"""To and from the `Triangle` of chainladder-python, which is imported only to make one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar, last_day
from schemas.base import Grain
from schemas.refusal import Refusal
from schemas.study import RESERVED_NAMES
from tasks.draft.amounts import could_hold_losses
from tasks.ingest.text.vocabulary import guess_headers

_GRAINS: dict[str, Grain] = {"Y": "year", "S": "half-year", "Q": "quarter", "M": "month"}


def is_triangle(data: object) -> bool:
    return any(
        kind.__name__ == "Triangle" and kind.__module__.startswith("chainladder")
        for kind in type(data).__mro__
    )


def claims_of_triangle(
    triangle: Any, segments: Sequence[str] | None
) -> tuple[pd.DataFrame, dict[str, Any], dict[str, Any]]:
    """Its cells as a long triangle, with the keys of `[study]` and of `[claims]` that describe them.

    The Triangle's index gives the line and then the segments; if `segments` are named, the rest of the
    index is added up. A Triangle holds a zero as an empty cell, so an empty cell is unknown if the
    Triangle is cumulative, and no movement if it is incremental.
    """
    if triangle.is_pattern or triangle.is_ultimate:
        raise Refusal("The Triangle holds factors or ultimates. Give the one of losses that they came from.")
    if triangle.is_cumulative is None:
        raise Refusal(
            "The Triangle does not say whether it is cumulative. Make it with cumulative=True or False."
        )
    if triangle.shape[-1] == 1 < triangle.shape[-2]:
        raise Refusal("The Triangle is one diagonal, which shows no development. Give the whole triangle.")
    cells = _cells(triangle.incr_to_cum().val_to_dev())
    if len(triangle.columns) == 1 and not could_hold_losses(str(triangle.columns[0])):
        cells = cells.rename(columns={str(triangle.columns[0]): "paid"})
    others = [name for name in _keys(triangle).columns if name != "line"]
    first = pd.Timestamp(triangle.odims[0])
    calendar = Calendar(_GRAINS[triangle.origin_grain], (first.month - 2) % 12 + 1)
    header = {
        "valuation_date": triangle.valuation_date.date(),
        "grain": calendar.grain,
        "development_grain": _GRAINS[triangle.development_grain],
        "year_end": calendar.year_end if calendar.year_end % calendar.step else 12,
        "segments": others,
    }
    summed = [] if segments is None else [name for name in others if name not in segments]
    return cells, header, {"layout": "triangle", "sum_over": summed}


def premium_of_triangle(triangle: Any) -> pd.DataFrame:
    """The latest diagonal of its one column, as earned premium by origin."""
    if len(triangle.columns) > 1:
        raise Refusal(
            f"The premium Triangle has several columns. Give one, as in triangle[{triangle.columns[0]!r}]."
        )
    latest = triangle.latest_diagonal.set_backend("numpy")
    keys, origins = _keys(triangle), len(latest.odims)
    frame = keys.loc[keys.index.repeat(origins)].reset_index(drop=True)
    return frame.assign(
        origin=np.tile(latest.odims, len(keys)), earned_premium=latest.values.ravel()
    ).dropna()


def _keys(triangle: Any) -> pd.DataFrame:
    """One row for each of the Triangle's own: its line, if it has more than the total, and its segments."""
    keys = triangle.index.astype(str).reset_index(drop=True)
    if list(keys) == ["Total"]:
        return keys.drop(columns="Total")
    line = guess_headers(["line"], list(keys)).get("line", keys.columns[0])
    names = {name: f"{name}_group" for name in keys if name.casefold() in RESERVED_NAMES}
    return keys.rename(columns=names | {line: "line"})


def _cells(triangle: Any) -> pd.DataFrame:
    values = triangle.set_backend("numpy").values  # (keys, columns, origins, ages)
    key, origin, age = np.nonzero(~np.isnan(values).all(axis=1))
    frame = _keys(triangle).iloc[key].reset_index(drop=True)
    frame = frame.assign(origin=np.asarray(triangle.odims)[origin], age=np.asarray(triangle.ddims)[age])
    return frame.assign(
        **{str(name): values[key, at, origin, age] for at, name in enumerate(triangle.columns)}
    )


def triangle_of(table: pd.DataFrame, keys: list[str], columns: list[str], calendar: Calendar) -> Any:
    """A table with `origin_start` and `age` as a cumulative Triangle."""
    try:
        import chainladder
    except ImportError:
        raise Refusal("Making a Triangle needs chainladder-python: pip install chainladder") from None
    starts = pd.to_datetime(table["origin_start"])
    ends = 12 * starts.dt.year + starts.dt.month - 2 + table["age"].astype(int)
    rows = table[[*keys, *columns]].assign(origin=starts, valuation=pd.to_datetime(ends.map(last_day)))
    return chainladder.Triangle(  # type: ignore[abstract]
        rows.astype(dict.fromkeys(keys, object)),
        origin="origin",
        development="valuation",
        index=keys,
        columns=columns,
        cumulative=True,
        trailing=calendar.year_end != 12,
    )
