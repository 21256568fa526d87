"""The claims that moved most in the last year, for the account of what changed."""

import numpy as np
import pandas as pd

from rssm_model.arrays import Ints
from tasks.ingest.layouts.line_work import LineWork
from tasks.ingest.layouts.movements import Movements
from tasks.ingest.values import exact

_WINDOWS = (3, 6, 9, 12)
_MOVERS = 20


def largest_movers(moves: Movements, work: LineWork) -> pd.DataFrame | None:
    """For each window of months, the claims whose paid or reported moved most."""
    if moves.claim is None or moves.claims is None:
        return None
    claims, recent = moves.claims, _rows_of_contenders(moves, work)
    groups, active = pd.factorize(moves.claim[recent])
    quarter = (work.month - moves.month[recent]) // 3
    by_quarter = moves.parts(recent, quarter * len(active) + groups, len(_WINDOWS) * len(active))
    moved = {
        basis: exact.joined(parts.reshape(2, len(_WINDOWS), len(active)).cumsum(axis=1))
        for basis, parts in by_quarter.items()
    }
    size = np.max(np.abs(list(moved.values())), axis=0)
    least = np.partition(size, -_MOVERS)[:, [-_MOVERS]] if len(active) > _MOVERS else 0
    window, at = np.nonzero((size >= least) & (size > 0))
    chosen, position = np.unique(active[at], return_inverse=True)
    rows = np.flatnonzero(np.isin(moves.claim, chosen, kind="table"))
    to_date = moves.parts(rows, np.searchsorted(chosen, moves.claim[rows]), len(chosen))
    table = moves.keys.iloc[claims.triangle_row[active[at]]].reset_index(drop=True)
    table.insert(0, "claim_id", pd.array(claims.ids.take(active[at]).to_pylist(), dtype="str"))
    table.insert(0, "months", np.array(_WINDOWS)[window])
    order = list(table)
    for basis in ("paid", "reported"):
        table[f"{basis}_movement"] = moved[basis][window, at] if basis in moved else np.nan
    for basis in ("paid", "reported"):
        table[basis] = exact.joined(to_date[basis])[position] if basis in moved else np.nan
    table = table.assign(_rank=-size[window, at]).sort_values(["months", "_rank", *order[1:]])
    return table.groupby("months").head(_MOVERS).drop(columns="_rank").reset_index(drop=True)


def _rows_of_contenders(moves: Movements, work: LineWork) -> Ints:
    """The last year's movements of the claims that rough sums put near the top; exact sums are slow."""
    assert moves.claim is not None and moves.claims is not None
    recent = np.flatnonzero(moves.month > work.month - _WINDOWS[-1])
    claim, ago, count = moves.claim[recent], work.month - moves.month[recent], len(moves.claims.ids)
    named = moves.claims.named
    paid = moves.paid[recent]
    amounts = [paid] if moves.case is None else [paid, paid + moves.case[recent]]
    contends = np.zeros(count, bool)
    sums = np.zeros((len(amounts), count))
    for window in _WINDOWS:
        added = np.flatnonzero((ago >= window - 3) & (ago < window))
        for total, each in zip(sums, amounts, strict=True):
            np.add.at(total, claim[added], each[added])
        size = np.maximum(np.abs(sums[0]), np.abs(sums[-1])) * named
        moved = size[size > 0]
        least = np.partition(moved, -_MOVERS)[-_MOVERS] if len(moved) > _MOVERS else 0.0
        contends |= size > 0.999 * least
    return recent[contends[claim]]
