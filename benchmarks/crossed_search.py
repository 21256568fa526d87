"""The whole cross-validated search of a crossed design against glum's, on one thread.

    python -m benchmarks.crossed_search            glum at one momentum, and its time scaled up to the grid
    python -m benchmarks.crossed_search --whole    glum at every momentum, which takes many minutes

The design is four attributes of 3 to 40 levels by eight years, from 100,000 simulated policies. glum gets
the same rows, weights and folds, and the very penalties of our paths. Building its matrix is not timed.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from glum import GeneralizedLinearRegressor, GeneralizedLinearRegressorCV, TweedieDistribution
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.policy_books import BY, LINE, joined
from rssm_model.simulation.policies import simulate_policies
from rssm_model.state_space.design import (
    Axis,
    Candidate,
    Grouping,
    Terms,
    build_blocks,
    linear_predictor,
)
from rssm_model.state_space.sample import Family, Sample
from rssm_model.state_space.search import Plan, held_out_rows, search
from schemas.rssm import RssmSettings

SETTINGS, TARGET = RssmSettings(), 30


def problem():
    """Reported loss ratios by policy year."""
    book = simulate_policies(LINE, seed=0)
    claims = joined(book).assign(losses=lambda rows: rows["paid"] + rows["case_change"])
    rows = pd.concat([claims, book.policies])
    cells = (
        rows.groupby([*BY, rows["effective_date"].dt.year])[["losses", "written_premium"]].sum().reset_index()
    )
    groupings = []
    for name in BY:
        node, levels = pd.factorize(cells[name], sort=True)
        groupings.append(Grouping(name, 1, tuple((level,) for level in levels), node))
    year = pd.factorize(cells["effective_date"], sort=True)[0]
    weight = cells["written_premium"].to_numpy()
    ratio = np.maximum(cells["losses"].to_numpy(), 0) / weight
    terms = Terms(Axis("year", year, year.max() + 1), crossed=tuple(groupings))
    return terms, Sample.of(ratio, weight / weight.mean(), np.zeros(len(cells)), Family(SETTINGS.power))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--whole", action="store_true")
    (terms, sample), plan = problem(), Plan.of(SETTINGS)
    momenta = plan.momentum if parser.parse_args().whole else [0.5]
    search(terms, sample, Plan.of(RssmSettings(momentum=(0,), penalty=1)))  # compiles
    start = time.process_time()
    found = search(terms, sample, plan)
    ours = time.process_time() - start

    def matrix(candidate):
        blocks = build_blocks(terms, candidate)[1:]  # glum adds the intercept
        return sparse.hstack([block.matrix(sample.rows) for block in blocks], format="csc")

    model = {"family": TweedieDistribution(SETTINGS.power), "link": "log", "l1_ratio": plan.l1_ratio}
    splits = [(np.flatnonzero(~out), np.flatnonzero(out)) for out in held_out_rows(terms, sample, plan)[0]]
    seconds = fits = 0
    for momentum in momenta:
        penalties = np.array([each.penalty for each in found.trials if each.candidate.momentum == momentum])
        design, start = matrix(Candidate(momentum)), time.process_time()
        with warnings.catch_warnings(action="ignore"):
            peer = GeneralizedLinearRegressorCV(**model, alphas=penalties, cv=splits, n_jobs=1)
            peer.fit(design, sample.response, sample_weight=sample.weight)
        seconds, fits = seconds + time.process_time() - start, fits + len(penalties)
    seconds *= len(found.trials) / fits

    design = matrix(found.best.candidate)
    peer = GeneralizedLinearRegressor(**model, alpha=found.best.penalty, gradient_tol=1e-8)
    theirs = peer.fit(design, sample.response, sample_weight=sample.weight).predict(design)
    fitted = np.exp(linear_predictor(build_blocks(terms, found.best.candidate), found.coefficients))
    gap = np.abs(fitted / theirs - 1).max()
    print(f"{len(sample.rows):,} cells, {design.shape[1]} columns, {len(found.trials)} points × 5 folds")
    print(f"ours {ours:.2f} s, glum {seconds:.0f} s: {seconds / ours:.0f}× (target {TARGET})")
    print(f"at the chosen point, fitted values differ from glum's by at most {gap:.1e}")
    return seconds / ours >= TARGET and gap < 1e-3


if __name__ == "__main__":
    with threadpool_limits(1):
        raise SystemExit(0 if main() else "Off target.")
