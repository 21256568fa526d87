"""Next year's loss ratio by level, against the truth of simulated books of 100,000 policies.

    python -m benchmarks.slices [--books 10]
    python -m benchmarks.slices --cost       the time of a study with `by`, and of ten times the policies

The error is the root mean square over an attribute's levels, weighted by premium. The peers are a separate
study with that attribute as its segments, and five years' experience with classical credibility (1,082
claims), scaled to the same forecast for the line. The range is scored on losses drawn for the next year.
"""

import argparse
import time
from dataclasses import replace

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.policy_books import BY, LINE, QUICK, joined, studied
from benchmarks.rssm_search import with_peak_memory
from rssm_model.simulation.policies import simulate_policies


def classical(book, by, line_forecast):
    claims, policies = joined(book), book.policies
    claims, policies = (
        rows[rows["effective_date"].dt.year.between(2020, 2024)] for rows in (claims, policies)
    )
    losses = (claims["paid"] + claims["case_change"]).groupby(claims[by]).sum()
    premium = policies.groupby(by)["written_premium"].sum()
    credibility = np.sqrt(claims.groupby(by)["claim_id"].nunique() / 1082).clip(upper=1)
    relativity = (1 + credibility * (losses / premium / (losses.sum() / premium.sum()) - 1)).fillna(1)
    mix = book.truth.groupby(by)["premium"].sum()
    return line_forecast * relativity / np.average(relativity[mix.index], weights=mix)


def error(book, by, forecast):
    truth = book.true_loss_ratios(by)
    return np.average((forecast[truth.index] - truth) ** 2, weights=book.truth.groupby(by)["premium"].sum())


def covered(book, by, slices, rng):
    """The share of levels whose next year, drawn from the truth, is within their range."""
    sums, profile = book.truth.groupby(by)[["losses", "premium"]].sum(), LINE.profile
    mean, sigma = sums["losses"].sum() / (LINE.claims / (LINE.years - 0.5)), profile.severity_sigma
    drawn = [
        mean * rng.lognormal(-(sigma**2) / 2, sigma, rng.poisson(each / mean)).sum()
        for each in sums["losses"]
    ]
    outcome = drawn / sums["premium"]
    return outcome.between(slices["forecast_p05"][sums.index], slices["forecast_p95"][sums.index]).mean()


def accuracy(books):
    rows = []
    for seed in range(books):
        book = simulate_policies(LINE, seed)
        result = studied(book, **QUICK)
        line = result.line_profitability["forecast_loss_ratio"].item()
        for by in BY:
            ours = result.slices[result.slices["by"] == by].set_index("level")
            claims = joined(book)[[*book.claims, by]]
            alone = studied(book, [], claims, segments=[by], **QUICK | {"ranges": {"enabled": False}})
            forecasts = {
                "ours": ours["forecast_loss_ratio"],
                "separate studies": alone.profitability.set_index(by)["forecast_loss_ratio"],
                "classical credibility": classical(book, by, line),
            }
            scores = {name: error(book, by, each) for name, each in forecasts.items()}
            rows.append({"by": by, **scores, "covered": covered(book, by, ours, np.random.default_rng(seed))})
    table = pd.DataFrame(rows).groupby("by").mean()
    table.loc["all"] = table.mean()
    table[list(forecasts)] **= 0.5
    print(table.round(3))
    return table.loc["all", list(forecasts)].idxmin() == "ours"


def cost():
    def seconds(book, by):
        start = time.process_time()
        studied(book, by)
        return time.process_time() - start

    book = simulate_policies(LINE, 0)
    seconds(book, BY)  # compiles, and imports
    without, with_by = seconds(book, []), seconds(book, BY)
    book = simulate_policies(replace(LINE, policies=10 * LINE.policies, claims=10 * LINE.claims), 0)
    large, gigabytes = with_peak_memory(lambda: seconds(book, BY))
    print(f"with `by` {with_by:.1f} s, without {without:.1f} s: {with_by / without:.1f}× (target 3)")
    print(
        f"10× the policies {large:.1f} s: {large / with_by:.1f}× (target 12), {gigabytes:.1f} GB (target 4)"
    )
    return with_by <= 3 * without and large <= 12 * with_by and gigabytes < 4


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--books", type=int, default=10)
    parser.add_argument("--cost", action="store_true")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        raise SystemExit(0 if (cost() if arguments.cost else accuracy(arguments.books)) else "Off target.")
