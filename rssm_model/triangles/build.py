"""From long tables, or plain arrays, to an `Experience`."""

from collections.abc import Sequence
from dataclasses import replace
from math import gcd
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rssm_model.arrays import Floats, Ints
from rssm_model.grid.ages import Grid
from rssm_model.grid.exposure import even_shares
from rssm_model.grid.periods import Calendar
from rssm_model.triangles.experience import Experience
from rssm_model.triangles.incomplete import on_study_ages, with_late_history
from rssm_model.triangles.seasons import accident_seasons
from schemas.base import BASES, MONTHS_IN, Basis


def build_experience(
    line: str,
    cells: pd.DataFrame,
    premium: pd.DataFrame,
    *,
    levels: Sequence[str],
    calendar: Calendar,
    valuation: int,
    earning: pd.DataFrame | None = None,
    prior_origin: int | None = None,
    history_from: int | None = None,
    measure: str = "",
    premium_kind: Literal["premium", "exposure"] = "premium",
    policy_months: int = 12,
    accident_months: pd.DataFrame | None = None,
) -> Experience:
    """Lay one line's rows on the grid of its valuation. A month is the integer 12 × year + month − 1.

    Parameters
    ----------
    line : the line's name.
    cells : a row for each known cell, with the levels, `origin` (its first month), `age` in months, and
        cumulative `paid` and/or `reported`; optionally `paid_capped`, `reported_capped`, `claim_count`
        and `closed_count`. An evaluation may be at any month end up to the valuation.
    premium : the levels, `origin`, `earned_premium` and, for underwriting origins, `written_premium`.
        It may have no rows.
    levels : the segment columns, outermost first.
    calendar, valuation : the periods, and the month at whose end the line is valued.
    earning : the levels, `origin`, `month` and `earned_premium`, where premium is known by month.
    prior_origin : the origin that is an "and prior" row.
    history_from : the first month whose movements the cells hold, if there were accidents before it.
    measure : what the amounts are, such as "expense"; empty for the whole loss.
    premium_kind : "exposure" if exposures or counts stand in `earned_premium`.
    policy_months : the term over which an underwriting origin earns, where `earning` does not say.
    accident_months : the levels, `accident_month` and `losses` to date, which may be in several rows.

    Examples
    --------
    >>> cells = pd.DataFrame({"origin": [24276, 24276, 24288], "age": [12, 24, 12], "paid": [50, 80, 55]})
    >>> premium = pd.DataFrame({"origin": [24276, 24288], "earned_premium": [100, 110]})
    >>> line = build_experience("Motor", cells, premium, levels=[], calendar=Calendar(), valuation=24299)
    >>> line.origin_labels, line.ages.tolist()
    (['2023', '2024'], [12, 24])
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
    starts, ages = (cells[name].to_numpy(np.int64) for name in ("origin", "age"))
    months_ago = valuation + 1 - starts - ages
    if (ages < 1).any() or (months_ago < 0).any():
        raise ValueError("Every cell must be evaluated after its origin begins, and by the valuation.")
    if cells.duplicated([*levels, "origin", "age"]).any() or premium.duplicated([*levels, "origin"]).any():
        raise ValueError("A cell or an origin's premium is given twice.")
    grid = Grid(_fine_enough(calendar, months_ago), origins, valuation)
    column = grid.place(starts, ages)[1]
    present, claimed = np.zeros(shape, bool), np.zeros(shape, bool)
    present[at_premium] = claimed[at_cell] = True

    def by_origin(name: str) -> Floats:
        values = np.zeros(shape)
        values[at_premium] = premium[name].to_numpy(float, na_value=0.0)
        return values

    def triangles(name: str) -> Floats | None:
        if name not in cells or (len(cells) and cells[name].isna().all()):
            return None
        values = np.full((*shape, len(grid.ages)), np.nan)
        values[(present & ~claimed)[..., None] & grid.past] = 0.0
        values[*at_cell, column] = cells[name].to_numpy(float, na_value=np.nan)
        return values

    def by_basis(suffix: str) -> dict[Basis, Floats]:
        return {basis: found for basis in BASES if (found := triangles(basis + suffix)) is not None}

    by_month = None
    if earning is not None and len(earning):
        month = np.maximum((earning["month"] - earning["origin"]).to_numpy(np.int64), 0)
        by_month = np.zeros((*shape, len(even_shares(calendar, policy_months, month.max() + 1))))
        at_month = (*place(earning, *_paths(earning, levels)), month)
        np.add.at(by_month, at_month, earning["earned_premium"].to_numpy(float))
    experience = Experience(
        line, levels, segments, grid.calendar, valuation, origins, present | claimed,
        premium=by_origin("earned_premium"), booked=by_basis(""), capped=by_basis("_capped") or None,
        counts=triangles("claim_count"), closed=triangles("closed_count"), measure=measure,
        premium_kind=premium_kind, earning=by_month, policy_months=policy_months, prior_origin=prior_origin,
        written=by_origin("written_premium") if "written_premium" in premium else None,
    )  # fmt: skip
    unfinished = grid.elapsed[-1] < calendar.step and calendar.origin_basis == "accident"
    if accident_months is not None and unfinished:
        dated = accident_months[accident_months["accident_month"].between(origins[0], valuation)]
        segment = place(dated.assign(origin=dated["accident_month"]), *_paths(dated, levels))[0]
        losses = np.zeros((len(segments), grid.elapsed[0]))
        np.add.at(
            losses,
            (segment, dated["accident_month"].to_numpy() - origins[0]),
            dated["losses"].to_numpy(float),
        )
        experience = replace(experience, seasons=_seasons(experience, losses))
    if history_from is not None and history_from > first:
        experience = with_late_history(experience, history_from)
    return experience if grid.calendar == calendar else on_study_ages(experience, calendar)


def _seasons(experience: Experience, losses: Floats) -> Floats | None:
    """From (S, months) losses by month of accident. An "and prior" row has no months of its own."""
    step, first = experience.calendar.step, int(experience.is_prior[0])
    months = slice(first * step, losses.shape[1])
    premium = np.repeat(experience.priced / np.minimum(experience.grid.elapsed, step), step, axis=1)
    earning = None
    if experience.earning is not None:
        earning = experience.earning[..., :step].reshape(len(losses), -1)[:, months]
    sign = -1 if experience.is_negative else 1
    found = accident_seasons(sign * losses[:, months], premium[:, months], earning, experience.origins[first])
    if found is None or step == 12:
        return found
    # How one half-year or quarter differs from another is for the loss ratio model to find.
    origin = experience.calendar.origin_of(np.arange(12)) % 12
    return found / (found @ np.equal.outer(origin, origin) / step)


def _fine_enough(calendar: Calendar, months_ago: Ints) -> Calendar:
    """The calendar with the longest development step on which every evaluation falls."""
    step = gcd(calendar.development_step, int(np.gcd.reduce(months_ago)))
    if step == calendar.development_step:
        return calendar
    return replace(
        calendar, development_grain=next(g for g, months in MONTHS_IN.items() if step % months == 0)
    )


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

    Parameters
    ----------
    premium : earned, (O,) or (S, O).
    paid, reported : cumulative triangles, (O, A) or (S, O, A). A is O, unless `calendar` has a finer
        development grain.
    first_origin : a period such as "2020" or "2020Q3".
    calendar, line, levels, segments : the periods, and the names of the line and of its S segments.

    Examples
    --------
    >>> line = experience_from_arrays([100, 110], paid=[[50, 80], [55, 0]], first_origin="2023")
    >>> line.booked["paid"][0].tolist()
    [[50.0, 80.0], [55.0, nan]]
    """
    earned = np.atleast_2d(np.asarray(premium, float))
    count, size = earned.shape
    if segments is None:
        levels, segments = ((), [()]) if count == 1 else (levels, [(f"{n + 1:04}",) for n in range(count)])
    first = calendar.origin_of(calendar.span(first_origin)[0])
    valuation = first + size * calendar.step - 1
    origins = calendar.origins(first, valuation)
    past = Grid(calendar, origins, valuation).past
    booked = {
        basis: np.where(past, np.asarray(values, float).reshape(count, *past.shape), np.nan)
        for basis, values in zip(BASES, (paid, reported), strict=True)
        if values is not None
    }
    present = np.any([earned != 0, *(~np.isnan(values).all(axis=-1) for values in booked.values())], axis=0)
    paths = tuple(tuple(path) for path in segments)
    return Experience(line, tuple(levels), paths, calendar, valuation, origins, present, earned, booked)


def _paths(table: pd.DataFrame, levels: tuple[str, ...]) -> tuple[list[tuple[str, ...]], Ints]:
    """The different segments in the table, and which of them each row belongs to."""
    if not levels:
        return [()], np.zeros(len(table), np.int64)
    groups = table.groupby(list(levels), sort=False, dropna=False, observed=True)
    first_rows = groups.head(1)
    paths = zip(*(first_rows[level].tolist() for level in levels), strict=True)
    return list(paths), groups.ngroup().to_numpy(np.int64)
