"""How near the RSSM's forecast comes to next year's loss ratio, and how still it holds.

    python -m benchmarks.forecast           next year's loss ratio; fails if off target
    python -m benchmarks.forecast steady    another seed, other names, and a tiny claim-free segment

Simulated: 12 books, valued a year before their end; the relative error against the expected loss ratio,
for segments (weighted by premium, and unweighted) and for lines. Real: the scoring set's companies together
at 2004, 2005 and 2006; the absolute error against the next year's reported at 120 months, weighted by the
root of premium. Both are forecast from reported losses.
"""

import argparse
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.development import develop
from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.simulation import simulate_book
from rssm_model.state_space import fit_line
from rssm_model.triangles.experience import latest_values
from schemas.line import LineSettings
from schemas.rssm import RssmSettings
from tests.support.schedule_p import SCORING_LINES, scoring_experience, scoring_squares

TARGETS = {"segments": 0.087, "real": 0.109}
STEADY = {"unpaid": 0.005, "forecast": 0.01}
ABLATIONS = {
    'combine = "best"': {"combine": "best"},
    "momentum = [0]": {"momentum": [0]},
    "outlier_limit = 0": {"outlier_limit": 0},
    "size_damping = 0": {"size_damping": 0},
    "small_segments = false": {"small_segments": False},
}


def cases():
    """A line, its reported pattern, and next year's premium and loss ratios (S, periods)."""
    for seed in range(200, 212):
        book = simulate_book(seed, quarters=44)
        for line in book.lines:
            premium = book.premium.query("line == @line")["earned_premium"]
            truth = book.truth.query("line == @line")["expected_loss_ratio"]
            later = (column.to_numpy().reshape(-1, 44)[:, 40:] for column in (premium, truth))
            yield "simulated", book.experience(line, as_of=date(2024, 12, 31)), *later
    for line in SCORING_LINES:
        _, premium, _, reported = scoring_squares(line)
        for year in (2004, 2005, 2006):
            at = [year - 1997]
            yield (
                "real",
                scoring_experience(line, year)[0],
                premium[:, at],
                reported[:, at, 9] / premium[:, at],
            )


def errors(kind, forecast, premium, truth):
    if kind == "real":
        return {"real": np.average(np.abs(forecast - truth), weights=np.sqrt(premium))}
    expected, true = (forecast * premium).sum(axis=1), (truth * premium).sum(axis=1)
    miss = np.abs(expected / true - 1)
    return {
        "segments": np.average(miss, weights=premium.sum(axis=1)),
        "unweighted": miss.mean(),
        "lines": abs(expected.sum() / true.sum() - 1),
    }


def accuracy(variants):
    rows = []
    for kind, experience, premium, truth in cases():
        developed, per_year = develop(experience, LineSettings())["reported"], experience.calendar.per_year
        forecasts = {
            name: fit_line(experience, developed, RssmSettings(confirm=False, **table)).apriori[:, -per_year:]
            for name, table in ({"default": {}} | variants).items()
        }
        ratio, weight = (each[:, -3 * per_year :] for each in (developed.observed, developed.used_premium))
        forecasts["the last three years' mean"] = np.average(ratio, axis=1, weights=weight)[:, None]
        rows += [{"": name, **errors(kind, each, premium, truth)} for name, each in forecasts.items()]
    table = pd.DataFrame(rows).groupby("", sort=False).mean()
    print(table.to_string(float_format="{:.4f}".format))
    return all(table.loc["default", name] <= target for name, target in TARGETS.items())


def rearranged(experience, order, segments, premium=None):
    """The segments at `order` under new names; with `premium`, one more after them that has no claims."""

    def rows(values, extra):
        return values[order] if premium is None else np.concatenate([values[order], extra])

    first = experience.premium[:1]
    return replace(
        experience,
        segments=tuple(segments),
        present=rows(experience.present, np.ones_like(first, dtype=bool)),
        premium=rows(experience.premium, np.full_like(first, premium or 0)),
        booked={basis: rows(triangles, triangles[:1] * 0) for basis, triangles in experience.booked.items()},
    )


def figures(experience, **table):
    """The line's unpaid and its forecast loss ratio."""
    settings, per_year = LineSettings(rssm={"confirm": False} | table), experience.calendar.per_year
    selection = run_steps(experience, settings, done={"methods": NO_METHODS})["reserves"]
    volume = experience.premium[:, -per_year:].sum(axis=1)
    forecast = np.average(selection.model_apriori[:, -per_year:].mean(axis=1), weights=volume)
    return (selection.ultimate - latest_values(experience.booked["paid"])).sum(), forecast


def steady(combines):
    rows = []
    for seed in range(4):
        book = simulate_book(seed)
        for line in book.lines:
            for grain in ("quarter", "year"):
                experience = book.experience(line, grain=grain)
                order = np.arange(len(experience.segments))
                # The first segment is renamed so that it sorts last.
                names = [
                    ("~" * (path[0] == experience.segments[0][0]) + path[0], path[1])
                    for path in experience.segments
                ]
                moved = sorted(order, key=names.__getitem__)
                tiny = 2e-4 * experience.premium.sum(axis=0).mean()
                for combine in combines:
                    unpaid, forecast = figures(experience, combine=combine)
                    others = {
                        "seed": figures(experience, combine=combine, seed=1),
                        "names": figures(rearranged(experience, moved, sorted(names)), combine=combine),
                        "tiny segment": figures(
                            rearranged(experience, order, [*experience.segments, ("~", "North")], tiny),
                            combine=combine,
                        ),
                    }
                    rows += [
                        (combine, name, abs(other[0] / unpaid - 1), abs(other[1] - forecast))
                        for name, other in others.items()
                    ]
    table = pd.DataFrame(rows, columns=["combine", "change", *STEADY]).groupby(["combine", "change"]).max()
    print(f"The largest move in 24 lines\n{table.to_string(float_format='{:.4f}'.format)}")
    return (table.loc["average"] <= pd.Series(STEADY)).all(axis=None)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", default="accuracy", choices=["accuracy", "steady"])
    parser.add_argument("--ablations", action="store_true", help="also switch each feature off")
    arguments = parser.parse_args()
    if arguments.part == "steady":
        met = steady(["average", "best"] if arguments.ablations else ["average"])
    else:
        met = accuracy(ABLATIONS if arguments.ablations else {})
    raise SystemExit(0 if met else "Off target.")
