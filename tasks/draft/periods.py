"""What typed rows show: the grain, the financial year, the unit of age, and whether cells are cumulative."""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints
from schemas.base import BASES, MONTHS_IN, Grain
from tasks.draft.guess import Guess
from tasks.ingest.layouts.evaluations import period_begun
from tasks.ingest.layouts.line_work import months
from tasks.ingest.values.headers import AGE_PREFIX, EVALUATION_PREFIX
from tasks.ingest.values.rows import Rows

GRAIN_OF: dict[int, Grain] = {length: grain for grain, length in MONTHS_IN.items()}
# The share of a triangle's steps that fall. Amounts to date seldom do, and movements do about half the time.
_SELDOM, _OFTEN = 0.15, 0.3
_FEWEST_STEPS = 3


def _spacing(values: Ints) -> int:
    """The longest of 12, 6, 3 and 1 months that every gap between these months is a multiple of."""
    gaps = np.diff(np.unique(values))
    return next(length for length in (12, 6, 3, 1) if not (gaps % length).any())


def origin_length(frame: pd.DataFrame) -> int | None:
    """The months in an extract's origins; None if it has dates, which allow any grain."""
    if "origin" not in frame:
        return None
    first, last = months(frame["origin"]), months(frame["_origin_end"])
    if (last > first).any():
        return int((last - first).max()) + 1
    return _spacing(first) if len(np.unique(first)) > 1 else 3


def guess_grain(frames: list[pd.DataFrame]) -> tuple[Grain, int]:
    """The finest usual grain that every extract allows, and the month in which the year closes."""
    lengths = [origin_length(frame) for frame in frames]
    length = max(lengths[0] or 3, *(each or 1 for each in lengths))
    year_end = 12
    for frame in [frame for frame, own in zip(frames, lengths, strict=True) if own == length > 1][:1]:
        day = date.fromordinal(int(frame["origin"].iloc[0]))
        # An origin is dated by its first day, or by its last.
        closes = (day.month - 2) % 12 + 1 if day.day == 1 else day.month if day.day > 27 else 12
        year_end = 12 if closes % length == 0 else closes
    return GRAIN_OF[length], year_end


def _cells(rows: Rows) -> tuple[pd.DataFrame, bool]:
    """A triangle's amounts other than zero, with `step` to order them, and whether that is a date."""
    frame, layout = rows.frame, rows.layout
    keys = [name for name in ("line", *layout.levels, *layout.parts, "origin") if name in frame]
    if layout.is_wide:
        heads = [name for name in frame if name.startswith((AGE_PREFIX, EVALUATION_PREFIX))]
        frame = (
            frame if "basis" in frame else frame.assign(basis=getattr(layout.source, "basis", None) or "paid")
        )
        cells = frame.melt([*keys, "basis"], heads, "step", "amount")
        cells["step"] = cells["step"].str.partition(":")[2].astype(int)
    else:
        frame = frame.assign(step=frame["evaluation" if "evaluation" in frame else "age"])
        cells = frame.melt([*keys, "step"], [basis for basis in BASES if basis in frame], "basis", "amount")
    cells = cells[cells["amount"].fillna(0) != 0].sort_values("step", kind="stable")
    cells["series"] = cells.groupby([*keys, "basis"], observed=True).ngroup()
    return cells, bool(len(cells) and cells["step"].min() > 1200)


def examine_triangle(rows: Rows, guess: Guess, grain: Grain, year_end: int) -> dict[str, Any]:
    """Settle in `guess` what the triangle's numbers show, and return any keys for `[study]`."""
    cells, dated = _cells(rows)
    if cells.empty:
        return {}
    _judge_cumulative(cells, guess)
    if not cells["series"].duplicated().any():
        guess.remarks.append(
            "Is there a file with earlier evaluations? This one has one for each origin, which shows no "
            "development, so the losses are taken as final unless you give a benchmark or a tail."
        )
    steps = np.unique(cells["step"])
    if not dated:
        gaps = np.diff(steps) * _months_in_an_age(cells, rows, guess, MONTHS_IN[grain])
    elif steps[0] < 3000:  # the years that head a wide triangle
        return {}
    else:
        ask_about_first_months(steps, guess, year_end)
        gaps = np.diff(np.unique(months(steps)))
    usual = int(np.median(gaps)) if len(gaps) > 1 else 12
    return {"development_grain": GRAIN_OF[usual]} if usual in GRAIN_OF and usual < MONTHS_IN[grain] else {}


def _judge_cumulative(cells: pd.DataFrame, guess: Guess) -> None:
    is_paid = (cells["basis"] == "paid").any()
    cells = cells[cells["basis"] == "paid"] if is_paid else cells
    before = cells.groupby("series")["amount"].shift().dropna()
    # Reported losses do fall as reserves are released, but not by much.
    falls: Floats = (cells["amount"][before.index] / before < (0.99 if is_paid else 0.85)).to_numpy()
    share = falls.mean() if len(falls) >= _FEWEST_STEPS else 0.0
    if "cumulative" in guess.settled:
        return
    guess.keys["cumulative"] = bool(share < _OFTEN)
    evidence = f"{falls.sum():,} of the {len(falls):,} steps from one age to the next go down"
    if not len(falls):
        return
    if _SELDOM < share < _OFTEN:
        question = f"As {evidence}, is each cell an amount to date (true) or one period's movement (false)?"
        guess.ask("cumulative", question, [True, False])
    elif share < _OFTEN:
        guess.remarks.append(f"The cells are taken as amounts to date, since only {evidence}.")
    else:
        guess.remarks.append(
            f"Is each cell one period's movement? It is taken to be, since {evidence}. If the cells are "
            "cumulative amounts, set cumulative = true."
        )


def _months_in_an_age(cells: pd.DataFrame, rows: Rows, guess: Guess, step: int) -> int:
    """Each origin is one period older than the next, which shows what the ages count."""
    if unit := rows.layout.source.age_unit:
        return next(length for grain, length in MONTHS_IN.items() if unit == f"{grain}s")
    latest = cells.groupby("origin")["step"].max().to_numpy()
    drops = -np.diff(latest)
    ages = np.unique(cells["step"])
    if (drops > 0).any():
        length = step / np.median(drops[drops > 0])
    else:
        length = step if ages[0] <= 1 and len(ages) > 1 and (np.diff(ages) == 1).all() else 1
    if length not in (3, 6, 12):
        return 1
    guess.keys["age_unit"] = f"{GRAIN_OF[int(length)]}s"
    guess.remarks.append(f"The ages count {guess.keys['age_unit']}, from {int(ages[0] > 0)}.")
    return int(length)


def ask_about_first_months(days: Ints, guess: Guess, year_end: int) -> None:
    """Evaluations such as 2024-01, 2024-04 and 2024-07 may name quarters by their first months."""
    if grain := period_begun(days, year_end):
        guess.ask(
            "evaluation_period",
            f"Every evaluation falls in the first month of a {grain}. Does it stand for the end of that "
            f'{grain} ("{grain}"), or for the end of that month ("month")?',
            [grain, "month"],
        )
