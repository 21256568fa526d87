"""From movements on claims to cumulative cells, capped cells and claim counts."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rssm_model.arrays import Flags, Floats, Ints
from tasks.ingest.values import exact
from tasks.ingest.values.labels import looked_up

NEVER = np.iinfo(np.int32).max  # the month in which an open claim closed
# A case reserve within `_NIL` thousandths of nothing is none: rounding leaves a cent or two behind.
_NIL = 25
_BLOCK = 1 << 15


@dataclass(frozen=True)
class Claims:
    """C claims. Each lies in one row of the triangles."""

    ids: pa.Array  # "" gathers the movements that have no id
    triangle_row: Ints
    reported_in: Ints  # month
    closed_in: Ints | None = None  # month, where the extract says when each claim closed

    @cached_property
    def named(self) -> Flags:
        return pc.not_equal(self.ids, "").to_numpy(zero_copy_only=False)


@dataclass(frozen=True)
class Movements:
    """N movements in the R rows of a line's triangles."""

    keys: pd.DataFrame  # (R,) the levels and `origin`
    evaluations: Ints  # the months at whose end the amounts to date are known, in order
    triangle_row: Ints
    month: Ints
    paid: Floats
    case: Floats | None
    accident: Ints  # month
    claim: Ints | None = None
    claims: Claims | None = None
    opening: Floats | None = None  # adds up to something while a claim is open, and to 0 once it closes
    measure: pd.Categorical | None = None
    event: pd.Categorical | None = None
    source: Ints | None = None  # the index of each movement's row in the extract

    def parts(self, rows: Ints | Flags | slice, groups: Ints, size: int) -> dict[str, Ints]:
        """Exact sums of the chosen movements on each basis."""
        paid = exact.sums(groups, self.paid[rows], size)
        if self.case is None:
            return {"paid": paid}
        return {"paid": paid, "reported": paid + exact.sums(groups, self.case[rows], size)}

    def turnover(self) -> Floats:
        """(C,) no claim's paid or reported was ever further from 0 than this."""
        assert self.claim is not None and self.claims is not None
        size = np.abs(self.paid) + (0 if self.case is None else np.abs(self.case))
        return np.bincount(self.claim, size, len(self.claims.ids))

    def of_measure(self, name: str, has_case: bool) -> "Movements":
        """One measure's movements. It counts a claim from when it first moves in that measure."""
        assert self.measure is not None
        case = self.case if has_case else None
        own = np.asarray(self.measure == name) & ((self.paid != 0) | (False if case is None else case != 0))
        case = None if case is None else case[own]
        moves = Movements(
            self.keys, self.evaluations, self.triangle_row[own], self.month[own], self.paid[own], case,
            self.accident[own], opening=case,
        )  # fmt: skip
        if self.claim is None or self.claims is None:
            return moves
        first = np.full(len(self.claims.ids), NEVER, np.int32)
        np.minimum.at(first, self.claim[own], moves.month.astype(np.int32))
        claims = Claims(self.claims.ids, self.claims.triangle_row, first)
        return replace(moves, claim=self.claim[own], claims=claims)


def cumulative_cells(moves: Movements, cap: float | None) -> pd.DataFrame:
    """Each triangle row's amounts to date, at every evaluation since its origin began."""
    origins, evaluations = moves.keys["origin"].to_numpy(), moves.evaluations
    shape = (len(origins), len(evaluations))
    size = shape[0] * shape[1]
    column_of_month = np.searchsorted(evaluations, np.arange(evaluations[-1] + 1)).astype(np.int32)

    def cumulated(parts: Ints) -> Floats:
        return exact.joined(parts.reshape(2, *shape).cumsum(axis=2))

    def counted(cells: Ints, weights: Ints | None = None) -> Floats:
        return np.bincount(cells, weights, size).reshape(shape).cumsum(axis=1).astype(float)

    def claims_by(month: Ints) -> Floats:
        assert moves.claims is not None
        own = moves.claims.named & (month <= evaluations[-1])
        return counted(moves.claims.triangle_row[own] * shape[1] + column_of_month[month[own]])

    column = looked_up(column_of_month, moves.month)
    cells = moves.triangle_row * shape[1] + column
    booked = moves.parts(slice(None), cells, size)
    triangles = {basis: cumulated(parts) for basis, parts in booked.items()}
    if cap is not None:
        for basis, excess in _excess(moves, cells, size, cap).items():
            triangles[f"{basis}_capped"] = cumulated(booked[basis] - excess)
    if claims := moves.claims:
        triangles["claim_count"] = claims_by(claims.reported_in)
        if claims.closed_in is not None:
            triangles["closed_count"] = claims_by(np.maximum(claims.closed_in, claims.reported_in))
        elif moves.opening is not None and moves.opening.any():
            claim, at, change = _closings(moves, column, shape[1])
            cell = claims.triangle_row[claim] * shape[1] + at
            triangles["closed_count"] = counted(cell, change * claims.named[claim])
    ages = evaluations - origins[:, None] + 1
    row, at = np.nonzero(ages > 0)
    values = {name: triangle[row, at] for name, triangle in triangles.items()}
    return moves.keys.iloc[row].assign(age=ages[row, at], **values)


def accident_months(moves: Movements) -> pd.DataFrame:
    """The levels, `accident_month`, and the `losses` (reported, or else paid) of the period to `month`."""
    origins, evaluations = moves.keys["origin"].to_numpy(), moves.evaluations
    column = looked_up(np.searchsorted(evaluations, np.arange(evaluations[-1] + 1)), moves.month)
    month = np.clip(moves.accident - origins[moves.triangle_row], 0, 11)
    cells = (moves.triangle_row * 12 + month) * len(evaluations) + column
    amounts = np.bincount(cells, moves.paid if moves.case is None else moves.paid + moves.case).round(2)
    (moved,) = amounts.nonzero()
    row, month, column = np.unravel_index(moved, (len(origins), 12, len(evaluations)))
    table = moves.keys.iloc[row].drop(columns="origin")
    table = table.assign(
        accident_month=origins[row] + month, month=evaluations[column], losses=amounts[moved]
    )
    return table.sort_values(list(table)[:-1], ignore_index=True)


def _closings(moves: Movements, column: Ints, columns: int) -> tuple[Ints, Ints, Ints]:
    """The claim and the evaluation of each closing (+1) and reopening (-1).

    Sorting plain numbers is many times quicker than sorting rows, so each movement is packed into one:
    its claim, its evaluation, and the last binary digits of its amount. Those digits are enough to tell
    whether a claim's amounts add up to nothing.
    """
    assert moves.claim is not None and moves.claims is not None and moves.opening is not None
    column_bits = columns.bit_length()
    bits = 63 - len(moves.claims.ids).bit_length() - column_bits
    digits = (1 << bits) - 1
    packed = np.empty(len(column), np.int64)
    for start in range(0, len(packed), _BLOCK):
        rows = slice(start, start + _BLOCK)
        step = moves.claim[rows].astype(np.int64) << column_bits | column[rows]
        packed[rows] = step << bits | np.rint(moves.opening[rows] * 1000).astype(np.int64) & digits
    packed.sort()
    # Blocks of whole claims, small enough to stay in the processor's cache.
    edges = np.searchsorted(packed, packed[::_BLOCK] >> (bits + column_bits) << (bits + column_bits))
    found = []
    for block in np.split(packed, np.unique(edges)[1:]):
        step, running = block >> bits, block.cumsum()
        ends = np.append(np.flatnonzero(step[1:] != step[:-1]), len(step) - 1)
        step, running = step[ends], running[ends]
        claim = step >> column_bits
        starts = np.flatnonzero(np.append(True, claim[1:] != claim[:-1]))
        running -= np.repeat(np.append(0, running[starts[1:] - 1]), np.diff(starts, append=len(claim)))
        closed = (((running + _NIL) & digits) <= 2 * _NIL).view(np.int8)
        change = np.diff(closed, prepend=np.int8(0))
        change[starts] = closed[starts]
        at = np.flatnonzero(change)
        found.append((claim[at], step[at] & ((1 << column_bits) - 1), change[at]))
    claim, evaluation, change = map(np.concatenate, zip(*found, strict=True))
    return claim, evaluation, change


def _excess(moves: Movements, cells: Ints, size: int, cap: float) -> dict[str, Ints]:
    """The movement in each cell of what its claims hold above the cap."""
    assert moves.claim is not None and moves.claims is not None
    may_exceed = (moves.turnover() > 0.99 * cap) & moves.claims.named
    rows = np.flatnonzero(may_exceed[moves.claim])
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
