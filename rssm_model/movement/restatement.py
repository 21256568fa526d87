"""Compares today's extracts with what an earlier valuation saw of the same dates."""

import json

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar
from rssm_model.movement.position import KEYS, History, Position
from schemas.base import BASES

# Sums of the same amounts in another order may differ in their last bits.
_RELATIVE_TOLERANCE = 1e-9


def changed_history(then: Position, restated: History | None, calendar: Calendar) -> str | None:
    """A description of what was restated, or None if nothing was. `restated` is None for a line now gone."""
    if restated is None:
        return "the line is no longer in the extracts"
    origins = then.origins[then.origins["present"]].merge(
        restated.origins, on=KEYS, how="outer", suffixes=("", "_now")
    )
    cells = then.cells.merge(restated.cells, on=[*KEYS, "age"], suffixes=("", "_now"))
    parts, touched = [], []
    for amount in ("premium", *BASES):
        before, after = origins[amount].fillna(0), origins[f"{amount}_now"].fillna(0)
        moved = ~np.isclose(before, after, rtol=_RELATIVE_TOLERANCE)
        if moved.any():
            parts.append(f"{amount} by {(after - before).sum():+,.2f}")
            touched.append(origins.loc[moved, KEYS].assign(size=(after - before).abs()))
    for basis in BASES:
        gap = (cells[f"{basis}_now"] - cells[basis]).abs()
        moved = gap > _RELATIVE_TOLERANCE * cells[basis].abs() + 1e-8
        if moved.any():
            parts.append(f"{moved.sum():,} {basis} cells")
            touched.append(cells.loc[moved, KEYS].assign(size=gap))
    if not parts:
        return None
    places = pd.concat(touched).groupby(KEYS)["size"].max().sort_values(ascending=False, kind="stable")
    largest = [
        " ".join([" / ".join(json.loads(segment)), calendar.label(origin)]).strip()
        for segment, origin in places.index[:3]
    ]
    return f"{', '.join(parts)}; most in {', '.join(largest)}"
