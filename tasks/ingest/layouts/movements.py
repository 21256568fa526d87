"""From movements on claims to cumulative cells, capped cells, claim counts and the largest movers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Flags, Floats, Ints
from tasks.ingest.layouts.line_work import LineWork
from tasks.ingest.values import exact

_WINDOWS = (3, 6, 9, 12)
_MOVERS = 20


@dataclass(frozen=True)
class Claims:
    """C claims. Each lies in one row of the triangles."""

    ids: pa.Array  # "" gathers the movements that have no id
    triangle_row: Ints
    reported_in: Ints  # month


@dataclass(frozen=True)
class Movements:
    """N movements in the R rows of a line's triangles."""

    keys: pd.DataFrame  # (R,) the levels and `origin`
    triangle_row: Ints
    month: Ints
    paid: Floats
    case: Floats | None
    claim: Ints | None = None
    claims: Claims | None = None

    def parts(self, rows: Ints | Flags | slice, groups: Ints, size: int) -> dict[str, Ints]:
        """Exact sums of the chosen movements on each basis."""
        paid = exact.sums(groups, self.paid[rows], size)
        if self.case is None:
            return {"paid": paid}
        return {"paid": paid, "reported": paid + exact.sums(groups, self.case[rows], size)}


def cumulative_cells(
    moves: Movements, work: LineWork, cap: float | None, known: Ints | None = None
) -> pd.DataFrame:
    """Every cell from each origin's first evaluation on, or only those of the `known` months."""
    origins, step = moves.keys["origin"].to_numpy(), work.calendar.step
    count = len(work.calendar.origins(origins.min(), work.month))
    evaluations = work.month - step * np.arange(count)[::-1]
    shape = (len(origins), count)

    def cell(triangle_row: Ints, month: Ints) -> Ints:
        return triangle_row * count + (count - 1 - (work.month - month) // step)

    def cumulated(parts: Ints) -> Floats:
        return exact.joined(parts.reshape(2, *shape).cumsum(axis=2))

    cells = cell(moves.triangle_row, moves.month)
    booked = moves.parts(slice(None), cells, shape[0] * count)
    triangles = {basis: cumulated(parts) for basis, parts in booked.items()}
    if cap is not None:
        for basis, excess in _excess(moves, cells, shape, cap).items():
            triangles[f"{basis}_capped"] = cumulated(booked[basis] - excess)
    if claims := moves.claims:
        named = pc.not_equal(claims.ids, "").to_numpy(zero_copy_only=False)
        counts = np.bincount(cell(claims.triangle_row, claims.reported_in)[named], minlength=shape[0] * count)
        triangles["claim_count"] = counts.reshape(shape).cumsum(axis=1).astype(float)
    ages = evaluations - origins[:, None] + 1
    row, column = np.nonzero((ages > 0) & (True if known is None else np.isin(evaluations, known)))
    values = {name: triangle[row, column] for name, triangle in triangles.items()}
    return moves.keys.iloc[row].assign(age=ages[row, column], **values)


def _excess(moves: Movements, cells: Ints, shape: tuple[int, int], cap: float) -> dict[str, Ints]:
    """The movement in each cell of what its claims hold above the cap."""
    assert moves.claim is not None and moves.claims is not None
    turnover = np.abs(moves.paid) + (0 if moves.case is None else np.abs(moves.case))
    may_exceed = np.bincount(moves.claim, turnover, len(moves.claims.ids)) > 0.99 * cap
    may_exceed &= pc.not_equal(moves.claims.ids, "").to_numpy(zero_copy_only=False)
    rows, size = np.flatnonzero(may_exceed[moves.claim]), shape[0] * shape[1]
    steps, at = np.unique(moves.claim[rows].astype(np.int64) * size + cells[rows], return_inverse=True)
    claim, cell = np.divmod(steps, size)
    start = np.searchsorted(claim, claim)
    excess = {}
    for basis, parts in moves.parts(rows, at, len(steps)).items():
        running = parts.cumsum(axis=1)
        to_date = running - (running - parts)[:, start]
        above = (to_date - exact.split(np.array([cap]))) * (exact.joined(to_date) > cap)
        change = above - np.roll(above, 1, axis=1) * (start < np.arange(len(steps)))
        excess[basis] = np.zeros((2, size), np.int64)
        for into, part in zip(excess[basis], change, strict=True):
            np.add.at(into, cell, part)
    return excess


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
    named = pc.not_equal(moves.claims.ids, "").to_numpy(zero_copy_only=False)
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
