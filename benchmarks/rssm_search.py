"""The cross-validated search against glum's CV estimator, on one thread.

    python -m benchmarks.rssm_search            20 × 40; 200 × 40 at one momentum; and 2,000 × 40
    python -m benchmarks.rssm_search --large    also glum's whole search of 200 × 40, which takes many minutes

glum gets the design, weights and random folds of `combine = "best"`, and for each momentum the very
penalties at which that path stopped. Building its matrix is not timed. It is set against "best", which does
the same work, and against the default, which fits fewer penalties. Our time is that of all the fit stage
does for a basis: the search, the final fit, glum's confirmation, the tables, and storing the result.
"""

import argparse
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import psutil
from glum import GeneralizedLinearRegressorCV, TweedieDistribution
from scipy import sparse
from threadpoolctl import threadpool_limits

from rssm_model.development import develop
from rssm_model.folds import assign_folds
from rssm_model.simulation import simulate_book
from rssm_model.state_space import fit_line
from rssm_model.state_space.design import Candidate, build_blocks
from rssm_model.state_space.line_terms import line_terms
from schemas.line import LineSettings
from schemas.rssm import RssmSettings
from tasks.store import codec

SETTINGS = LineSettings()
BEST = RssmSettings(combine="best")


def line_of(subsegments):
    book = simulate_book(lines=1, subsegments=subsegments, claims=min(1500 * subsegments, 600_000))
    experience = book.experience(book.lines[0])
    return experience, develop(experience, SETTINGS)["reported"]


def ours(line, runs, rssm=SETTINGS.rssm):
    """The median CPU seconds, and the fit."""
    times = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            fit = fit_line(*line, rssm)
            codec.save(fit, Path(folder) / "fit")
            times.append(time.process_time() - start)
    return float(np.median(times)), fit


def glums(experience, fit, momenta):
    """CPU seconds, and the momentum and penalty that glum's deviances choose."""
    rssm, rows = BEST, np.flatnonzero(fit.weight)
    terms, _ = line_terms(experience, rssm, len(experience.origins))
    response, weight = fit.observed.ravel()[rows], fit.weight.ravel()[rows]
    fold = assign_folds(len(rows), rssm.folds, rssm.seed)
    splits = [(np.flatnonzero(fold != at), np.flatnonzero(fold == at)) for at in range(rssm.folds)]
    seconds, points = 0.0, []
    for momentum, path in fit.cv[fit.cv["momentum"].isin(momenta)].groupby("momentum"):
        blocks = build_blocks(terms, Candidate(momentum))[1:]  # glum adds the intercept
        matrix = sparse.hstack([block.matrix(rows) for block in blocks], format="csc")
        model = GeneralizedLinearRegressorCV(
            family=TweedieDistribution(rssm.power), link="log", l1_ratio=rssm.l1_ratio,
            alphas=path["penalty"].to_numpy(), cv=splits, n_jobs=1,
        )  # fmt: skip
        start = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            model.fit(matrix, response, sample_weight=weight)
        seconds += time.process_time() - start
        points.append((model.deviance_path_.mean(axis=0).min(), momentum, model.alpha_))
    return seconds, min(points)[1:]


def compare(name, line, runs, target, momenta=BEST.momentum):
    """With fewer `momenta` than the grid's, glum's time is scaled up to the whole grid."""
    (seconds, _), (at_best, fit) = ours(line, runs), ours(line, runs, BEST)
    peer, (momentum, penalty) = glums(line[0], fit, momenta)
    peer *= len(BEST.momentum) / len(momenta)
    print(f"{name}: glum {peer:.1f} s; the default {seconds:.2f} s, {peer / seconds:.0f}× (target {target})")
    print(f'  "best" {at_best:.2f} s, {peer / at_best:.0f}×', flush=True)
    if momenta == BEST.momentum:
        print(f"  chosen: ours {fit.momentum:g} and {fit.penalty:.4g}, glum's {momentum:g} and {penalty:.4g}")
    return peer / seconds >= target


def with_peak_memory(call):
    peak, done = [0], threading.Event()

    def watch():
        while not done.wait(0.05):
            peak[0] = max(peak[0], psutil.Process().memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    result = call()
    done.set()
    return result, peak[0] / 1e9


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--large", action="store_true")
    large = parser.parse_args().large
    small, medium = line_of(20), line_of(200)
    ours(small, 1)  # compiles, and imports
    met = compare("20 × 40", small, 5, target=100)
    met &= compare("200 × 40, glum at momentum 0.5", medium, 3, target=200, momenta=[0.5])
    seconds, _ = ours(medium, 3)
    huge = line_of(2000)
    (longest, _), gigabytes = with_peak_memory(lambda: ours(huge, 1))
    print(
        f"2,000 × 40: {longest:.1f} s, {longest / seconds:.1f}× the {seconds:.2f} s of 200 × 40 (target 15)"
    )
    print(f"  peak memory of the process {gigabytes:.2f} GB (target 2)", flush=True)
    met &= longest <= 15 * seconds and gigabytes < 2
    return met & (not large or compare("200 × 40", medium, 3, target=600))


if __name__ == "__main__":
    with threadpool_limits(1):
        raise SystemExit(0 if main() else "Off target.")
