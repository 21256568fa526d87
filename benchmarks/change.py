"""Does the selected reserve follow a book that changes, and hold still on one that does not?

    python -m benchmarks.change books FOLDER    the SynthETIC squares, environment-1.csv to environment-4.csv
    python -m benchmarks.change stories         our own simulated lines, with changes at random dates

`--ablations` adds a row for each feature switched off. The error is |predicted / actual - 1| for all payments
after the valuation, up to the triangle's oldest age. A book is "told" if it gets a warning of a change.
Both fail if off target.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy import CHANGE_ABLATIONS
from benchmarks.calibration import SETTINGS, selected_only
from rssm_model.backtest.score import selected_draws
from rssm_model.grid.periods import Calendar
from rssm_model.triangles import experience_from_arrays
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import to_ultimate, volume_weighted
from rssm_model.uncertainty.summary import percentile_among
from tests.support.changing import STORIES, simulate_changing_line
from tests.support.scoring import DEFAULT, selections

MEAN_TARGET, STEADY_TARGET, INSIDE_TARGET, TOLD_TARGET = 0.10, 0.02, 0.75, 0.10
# The stories take turns among these, so that thin and annual triangles are tried too.
SHAPES = ((20_000, "quarter"), (2_000, "quarter"), (20_000, "year"), (2_000, "year"), (100_000, "quarter"))


def synthetic_books(folder, environment, level_premium=False):
    """Each book as a line valued at its 40th quarter, and what it paid afterwards. They have no premium."""
    table = pd.read_csv(Path(folder) / f"environment-{environment}.csv")
    for _, book in table.groupby("book"):
        paid = book.drop(columns=["book", "origin"]).to_numpy(float).cumsum(axis=1)
        premium = np.full(len(paid), paid[0, -1] / 0.65 * level_premium)
        line = experience_from_arrays(premium, paid=paid, first_origin="2010Q1", calendar=Calendar("quarter"))
        yield line, paid[:, -1].sum() - np.trace(paid[::-1])


def story_books(story, seeds, paid_only=False):
    for seed in seeds:
        claims, grain = SHAPES[seed % len(SHAPES)]
        book = simulate_changing_line(seed, story, claims=claims, grain=grain)
        line = book.experience
        if paid_only:
            line = replace(line, booked={"paid": line.booked["paid"]}, counts=None, closed=None)
        yield line, book.unpaid


def scores(books, variants):
    """A row for each book and contender."""
    rows = []
    for line, unpaid in books:
        paid = line.booked["paid"]
        so_far = latest_values(paid)
        for name, selection in selections(line, {DEFAULT: {}} | variants):
            miss = (selection.projection["paid"][..., -1] - so_far).sum() / unpaid - 1
            told = any(note.code.startswith("change_") for note in selection.notes)
            rows.append((name, abs(miss), miss, told))
        to_come = to_ultimate(np.r_[volume_weighted(paid[0]), 1.0])[::-1] - 1
        miss = so_far[0] @ to_come / unpaid - 1
        rows.append(("paid chain ladder", abs(miss), miss, False))
    return (
        pd.DataFrame(rows, columns=["method", "error", "bias", "told"]).groupby("method", sort=False).mean()
    )


def inside(books):
    """The share of outcomes within the default's 90% range."""
    percentiles = []
    for line, unpaid in books:
        horizon = np.full(line.premium.shape, len(line.ages) - 1)
        (draws,) = selected_draws(selected_only(line), horizon, SETTINGS, whole_line=True)
        percentiles.append(percentile_among(np.sort(draws), unpaid))
    return np.mean(np.abs(np.array(percentiles) - 0.5) <= 0.45)


def show(title, columns):
    table = pd.concat(columns, axis=1).swaplevel(axis=1)
    errors = table["error"].assign(mean=table["error"].mean(axis=1))
    rest = pd.DataFrame({f"{DEFAULT}: {name}": table[name].loc[DEFAULT] for name in ("bias", "told")}).T
    shown = pd.concat([errors, rest]).to_string(float_format="{:.3f}".format, na_rep="")
    print(f"\n{title}\n{shown}", flush=True)
    return errors.loc[DEFAULT], table["told"].loc[DEFAULT]


def books(folder, variants, level_premium):
    columns = {n: scores(synthetic_books(folder, n, level_premium), variants) for n in (1, 2, 3, 4)}
    errors, _ = show("Mean error on unpaid, by environment", columns)
    covered = [inside(synthetic_books(folder, number, level_premium)) for number in columns]
    print("Inside the 90% range:", *(f"{share:.0%}" for share in covered))
    return errors["mean"] <= MEAN_TARGET and errors[1] <= STEADY_TARGET and min(covered) >= INSIDE_TARGET


def stories(seeds, variants):
    told = []
    for title, paid_only in (("With paid, reported and closed counts", False), ("With paid alone", True)):
        columns = {story: scores(story_books(story, seeds, paid_only), variants) for story in STORIES}
        told.append(show(f"{title}: mean error on unpaid, {len(seeds)} lines each", columns)[1]["stable"])
    return max(told) <= TOLD_TARGET


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["books", "stories"])
    parser.add_argument("folder", nargs="?", type=Path, help="holds the four files of squares")
    parser.add_argument("--ablations", action="store_true", help="also switch each feature off")
    parser.add_argument("--level-premium", action="store_true", help="give the squares a made-up premium")
    parser.add_argument("--lines", type=int, default=30, help="how many simulated lines of each story")
    arguments = parser.parse_args()
    if arguments.part == "books" and arguments.folder is None:
        parser.error("give the folder that holds environment-1.csv to environment-4.csv")
    variants = CHANGE_ABLATIONS if arguments.ablations else {}
    if arguments.part == "books":
        met = books(arguments.folder, variants, arguments.level_premium)
    else:
        met = stories(range(1000, 1000 + arguments.lines), variants)
    if not met:
        raise SystemExit("Off target.")


if __name__ == "__main__":
    main()
