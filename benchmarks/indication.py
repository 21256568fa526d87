"""How near the forecast and the rate indication come to the truth. Each part fails if it is off target.

    python -m benchmarks.indication simulated        bias, and how often the 90% range holds the expected cost
    python -m benchmarks.indication segments         the line's forecast, however the book is cut
    python -m benchmarks.indication schedule_p       the scoring set's companies, as in benchmarks.forecast
    python -m benchmarks.indication panels FILE...   real panels, year by year, beside Bühlmann-Straub

A simulated book has ten years, twelve segments, lognormal claims that are reported over five years, a cost
trend of 2% to 7% that the study is not told of, and a rate history that it is. In every other book the
level also wanders. A panel is a CSV file of `segment`, `year`, `premium` and final `loss`; its last ten
years are forecast, each from at least four before it.
"""

import argparse
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.pricing.line import price_line
from rssm_model.triangles import experience_from_arrays
from rssm_model.valuation.line_result import LineResult
from schemas.line import LineSettings
from tests.support.schedule_p import SCORING_LINES, scoring_experience, scoring_squares

YEARS, FIRST_YEAR, TRADES, REGIONS = 10, 2015, 3, 4
REPORTED_IN_YEAR = (0.5, 0.25, 0.13, 0.08, 0.04)
EXPENSES = {"variable_expense_ratio": 0.2, "fixed_expense_ratio": 0.1}


@dataclass(frozen=True)
class Book:
    premium: np.ndarray  # (trades, regions, years)
    reported: np.ndarray  # (trades, regions, years, ages)
    rate_changes: list
    next_year: np.ndarray  # (trades, regions) the expected loss ratio at today's rates
    at_new_rates: np.ndarray

    def valued(self, levels):
        axes = tuple(at for at, name in enumerate(("trade", "region")) if name not in levels)
        premium, reported = self.premium.sum(axis=axes), self.reported.sum(axis=axes)
        paths = [[str(at) for at in path] for path in np.ndindex(premium.shape[:-1])]
        named = {"levels": levels, "segments": paths} if levels else {}
        shape = (-1,) if levels else ()
        experience = experience_from_arrays(
            premium.reshape(*shape, YEARS),
            reported=reported.reshape(*shape, YEARS, YEARS),
            first_origin=str(FIRST_YEAR),
            **named,
        )
        return valued(experience, adjustments={"rate_changes": self.rate_changes}, profitability=EXPENSES)


def valued(experience, **tables):
    settings = LineSettings(**{"rssm": {"confirm": False}} | tables)
    steps = run_steps(experience, settings, done={"methods": NO_METHODS})
    found = (experience, steps["development"], steps["fit"], (), (), steps["reserves"])
    return LineResult(settings, *found, None, None)


def simulated_book(seed, sigma, claims_a_year):
    rng = np.random.default_rng(seed)
    trend = rng.uniform(0.02, 0.07)
    changes = rng.normal(trend * rng.uniform(0.3, 1.3), 0.04, YEARS)
    # Each change is on 1 January, so annual policies earn half of it in its own year.
    level = np.cumprod(1 + changes)
    earned_at = (level + np.r_[1, level[:-1]]) / 2
    # The last column is next year, and the one after it ends the new rates' accidents.
    walk = np.exp(np.cumsum(rng.normal(0, 0.03 * (seed % 2), YEARS + 2)))
    cost = (1 + trend) ** (np.arange(YEARS + 2) - YEARS) * walk
    size = rng.lognormal(0, 0.7, (TRADES, REGIONS))
    ratio = 0.65 * rng.lognormal(0, 0.15, (TRADES, 1)) * rng.lognormal(0, 0.1, (TRADES, REGIONS))
    volume = size[..., None] / size.sum() * 1.03 ** (np.arange(YEARS) - YEARS + 1) * claims_a_year / 0.65
    counts = rng.poisson(volume * ratio[..., None])
    trade, region, year = (np.repeat(at.ravel(), counts.ravel()) for at in np.indices(counts.shape))
    amounts = rng.lognormal(-(sigma**2) / 2, sigma, len(year)) * cost[year]
    reported = np.zeros((*counts.shape, YEARS))
    age = rng.choice(len(REPORTED_IN_YEAR), len(year), p=REPORTED_IN_YEAR)
    np.add.at(reported, (trade, region, year, age), amounts)
    history = [{"date": date(FIRST_YEAR + at, 1, 1), "change": each} for at, each in enumerate(changes)]
    return Book(
        1e4 * volume * earned_at / level[-1],
        1e4 * reported.cumsum(axis=-1),
        history,
        ratio * cost[YEARS],
        ratio * np.sqrt(cost[YEARS] * cost[YEARS + 1]),
    )


def simulated(count=150):
    rows = []
    for seed in range(count):
        book = simulated_book(seed, (1.0, 1.5, 1.8)[seed % 3], (300, 1000, 3000, 10_000, 1000)[seed % 5])
        pricing, weights = price_line(book.valued(("trade", "region"))), book.premium[..., -1].ravel()

        def with_line(ratios, weights=weights):
            return np.r_[np.average(ratios.ravel(), weights=weights), ratios.ravel()]

        true_change, table = pricing.costs.change(with_line(book.at_new_rates)), pricing.indication
        held = ((table["change_p05"] <= true_change) & (true_change <= table["change_p95"])).to_numpy()
        miss = pricing.profitability["forecast_loss_ratio"].to_numpy() / with_line(book.next_year) - 1
        textbook = table["textbook_loss_ratio"][0] / with_line(book.at_new_rates)[0] - 1
        ours = table["loss_ratio"][0] / with_line(book.at_new_rates)[0] - 1
        rows.append((miss[0], abs(ours), abs(textbook), held[0], held[1:].mean()))
    names = ["bias", "our error", "the textbook's error", "lines in range", "segments in range"]
    figures = pd.DataFrame(rows, columns=names).mean()
    print(figures.to_string(float_format="{:.3f}".format))
    return abs(figures["bias"]) < 0.02 and 0.85 <= figures["lines in range"] <= 0.95


def segments(count=30):
    moves = []
    for seed in range(1000, 1000 + count):
        book = simulated_book(seed, (1.0, 2.0, 2.5)[seed % 3], (300, 3000)[seed // 2 % 2])
        forecasts = [
            price_line(book.valued(levels)).profitability["forecast_loss_ratio"][0]
            for levels in ((), ("trade",), ("region",), ("trade", "region"))
        ]
        moves.append(max(forecasts) / min(forecasts) - 1)
    print(f"Highest over lowest of four cuts: {np.mean(moves):.2%} on average, and {max(moves):.2%} at most")
    return max(moves) < 0.03


def schedule_p():
    errors = []
    for line in SCORING_LINES:
        _, premium, _, reported = scoring_squares(line)
        for year in (2004, 2005, 2006):
            table, at = price_line(valued(scoring_experience(line, year)[0])).profitability, year - 1997
            misses = table["forecast_loss_ratio"][1:] - reported[:, at, 9] / premium[:, at]
            errors.append(np.average(misses.abs(), weights=np.sqrt(premium[:, at])))
    print(f"The absolute error in next year's loss ratio: {np.mean(errors):.4f}")
    return round(np.mean(errors), 4) <= 0.1085


def buhlmann_straub(premium, losses):
    """(S,) each segment's credibility-weighted loss ratio, from (S, Y) amounts."""
    volume, cells = premium.sum(axis=1), premium > 0
    own, overall = losses.sum(axis=1) / volume, losses.sum() / volume.sum()
    misses = np.divide(losses, premium, out=np.zeros(premium.shape), where=cells) - own[:, None]
    within = (premium * misses**2).sum() / (cells.sum() - len(own))
    between = (volume @ (own - overall) ** 2 - (len(own) - 1) * within) / (
        volume.sum() - volume @ volume / volume.sum()
    )
    if between <= 0:
        return np.full(len(own), overall)
    credibility = volume / (volume + within / between)
    return credibility * own + (1 - credibility) * np.average(own, weights=credibility)


def panel_years(path):
    """For each year that is forecast: the valuation before it, and its premium and losses by segment."""
    rows = pd.read_csv(path, dtype={"segment": str})
    premium, losses = (
        rows.pivot_table(name, "segment", "year", "sum", fill_value=0) for name in ("premium", "loss")
    )
    for size in range(max(4, premium.shape[1] - 10), premium.shape[1]):
        known = (premium.iloc[:, :size] > 0).any(axis=1)
        earned, lost = (each[known].to_numpy(float) for each in (premium, losses))
        experience = experience_from_arrays(
            earned[:, :size],
            paid=np.repeat(lost[:, :size, None], size, axis=2),
            first_origin=str(premium.columns[0]),
            segments=[[name] for name in premium.index[known]],
        )
        yield valued(experience), earned[:, : size + 1], lost[:, : size + 1]


def score_panel(years):
    forecasts, outcomes = {"rssm": [], "Bühlmann-Straub": []}, []
    for result, premium, losses in years:
        forecasts["rssm"].append(price_line(result).profitability["forecast_loss_ratio"][1:])
        forecasts["Bühlmann-Straub"].append(buhlmann_straub(premium[:, :-1], losses[:, :-1]))
        outcomes.append([premium[:, -1], losses[:, -1]])
    premium, losses = np.hstack(outcomes)
    scores = {}
    for name, each in forecasts.items():
        misses = (np.concatenate(each) * premium - losses)[premium > 0]
        scores[name] = {
            "RMSE": np.sqrt((misses**2 / premium[premium > 0]).sum() / premium.sum()),
            "MAE": np.abs(misses).sum() / losses.sum(),
            "bias": misses.sum() / losses.sum(),
        }
    return pd.DataFrame(scores).T


def panels(paths):
    met = True
    for path in paths:
        scores = score_panel(panel_years(path))
        print(f"{path}\n{scores.to_string(float_format='{:.4f}'.format)}")
        met &= scores["RMSE"].idxmin() == "rssm" and abs(scores.loc["rssm", "bias"]) < 0.05
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=["simulated", "segments", "schedule_p", "panels"])
    parser.add_argument("files", nargs="*")
    arguments = parser.parse_args()
    parts = {
        "simulated": simulated,
        "segments": segments,
        "schedule_p": schedule_p,
        "panels": lambda: panels(arguments.files),
    }
    raise SystemExit(0 if parts[arguments.part]() else "Off target.")
