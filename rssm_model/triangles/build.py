"""From long tables, or plain arrays, to an `Experience`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.periods import Calendar
from rssm_model.triangles.experience import Experience
from schemas.base import BASES, Basis


def build_experience(
    line: str,
    cells: pd.DataFrame,
    premium: pd.DataFrame,
    *,
    levels: Sequence[str],
    calendar: Calendar,
    valuation: int,
) -> Experience:
    """Lay one line's rows on the grid of its valuation.

    `cells` has the levels, `origin` (its first month), `age`, and cumulative `paid` and/or
    `reported`; optionally `paid_capped`, `reported_capped` and `claim_count`. It holds one row for
    each known cell. `premium` has the levels, `origin` and `earned_premium`.
    """
    levels = tuple(levels)
    of_cells, of_premium = _paths(cells, levels), _paths(premium, levels)
    segments = tuple(sorted({*of_cells[0], *of_premium[0]}))
    first = min(int(table["origin"].min()) for table in (cells, premium) if len(table))
    origins = calendar.origins(first, valuation)
    shape = (len(segments), len(origins))
    index = {path: number for number, path in enumerate(segments)}

    def place(table: pd.DataFrame, paths: list[tuple[str, ...]], path_of_row: Ints) -> tuple[Ints, Ints]:
        segment = np.array([index[path] for path in paths], dtype=np.int64)[path_of_row]
        return segment, (table["origin"].to_numpy(np.int64) - origins[0]) // calendar.step

    at_cell, at_premium = place(cells, *of_cells), place(premium, *of_premium)
    age, off_grid = np.divmod(cells["age"].to_numpy(np.int64) - (valuation + 1 - origins[-1]), calendar.step)
    if off_grid.any() or (age < 0).any() or (at_cell[1] + age >= len(origins)).any():
        raise ValueError("Every cell must be evaluated a whole number of periods before the valuation.")
    if cells.duplicated([*levels, "origin", "age"]).any() or premium.duplicated([*levels, "origin"]).any():
        raise ValueError("A cell or an origin's premium is given twice.")

    earned, present, claimed = np.zeros(shape), np.zeros(shape, bool), np.zeros(shape, bool)
    earned[at_premium] = premium["earned_premium"].to_numpy(float)
    present[at_premium] = claimed[at_cell] = True

    def triangles(column: str) -> Floats | None:
        if column not in cells or (len(cells) and cells[column].isna().all()):
            return None
        values = np.full((*shape, len(origins)), np.nan)
        values[(present & ~claimed)[..., None] & _past(len(origins))] = 0.0
        values[*at_cell, age] = cells[column].to_numpy(float, na_value=np.nan)
        return values

    def by_basis(suffix: str) -> dict[Basis, Floats]:
        return {basis: found for basis in BASES if (found := triangles(basis + suffix)) is not None}

    return Experience(
        line, levels, segments, calendar, valuation, origins, present | claimed, earned,
        booked=by_basis(""), capped=by_basis("_capped") or None, counts=triangles("claim_count"),
    )  # fmt: skip


def experience_from_arrays(
    premium: ArrayLike,
    *,
    paid: ArrayLike | None = None,
    reported: ArrayLike | None = None,
    first_origin: str = "2000",
    calendar: Calendar = Calendar(),  # noqa: B008 (frozen)
    line: str = "Line",
    levels: Sequence[str] = ("segment",),
    segments: Sequence[Sequence[str]] | None = None,
) -> Experience:
    """An `Experience` valued at the close of its last origin; cells after that are left out.

    Triangles are cumulative, (O, O) or (S, O, O); premium is (O,) or (S, O).
    """
    earned = np.atleast_2d(np.asarray(premium, float))
    count, size = earned.shape
    if segments is None:
        levels, segments = ((), [()]) if count == 1 else (levels, [(f"{n + 1:04}",) for n in range(count)])
    booked = {
        basis: np.where(_past(size), np.asarray(values, float).reshape(count, size, size), np.nan)
        for basis, values in zip(BASES, (paid, reported), strict=True)
        if values is not None
    }
    first = calendar.origin_of(calendar.span(first_origin)[0])
    valuation = first + size * calendar.step - 1
    present = np.any([earned != 0, *(~np.isnan(values).all(axis=-1) for values in booked.values())], axis=0)
    paths = tuple(tuple(path) for path in segments)
    origins = calendar.origins(first, valuation)
    return Experience(line, tuple(levels), paths, calendar, valuation, origins, present, earned, booked)


def _paths(table: pd.DataFrame, levels: tuple[str, ...]) -> tuple[list[tuple[str, ...]], Ints]:
    """The different segments in the table, and which of them each row belongs to."""
    if not levels:
        return [()], np.zeros(len(table), np.int64)
    groups = table.groupby(list(levels), sort=False, dropna=False, observed=True)
    first_rows = groups.head(1)
    paths = zip(*(first_rows[level].tolist() for level in levels), strict=True)
    return list(paths), groups.ngroup().to_numpy(np.int64)


def _past(size: int) -> np.ndarray:
    return np.add.outer(np.arange(size), np.arange(size)) < size
