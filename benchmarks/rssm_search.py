"""The cross-validated search against glum's CV estimator, on one thread.

    python -m benchmarks.rssm_search [SUBSEGMENTS ...] [--momentum M ...] [--book NAME]
                                     [--no-glum | --until-target]

There are two books of 40 quarters: the simulator's claims, and paid triangles with gamma increments whose
loss ratios walk at three levels. Both sides search the same momenta: all eleven, unless some are named.
On 200 subsegments glum takes minutes for each. With --until-target it starts no further momentum once it has
taken long enough to meet the target, so the ratio is a lower bound.

glum gets the design, weights and random folds of `combine = "best"`, and for each momentum the very
penalties at which that path stopped. Building its matrix is not timed. Our time is that of all the fit stage
does for a basis: the search, the final fit, glum's confirmation, the tables, and storing the result. The
default fits fewer penalties, so its time is shown, but not as a ratio.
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
from rssm_model.grid.periods import Calendar
from rssm_model.simulation import simulate_book
from rssm_model.state_space import fit_line
from rssm_model.state_space.design import Candidate, build_blocks
from rssm_model.state_space.line_terms import line_terms
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings
from schemas.rssm import MOMENTUM_GRID, RssmSettings
from tasks.store import codec

SETTINGS = LineSettings()
QUARTERS = 40
TARGETS = {"claims": 600, "gamma": 200}  # on 200 subsegments


def claims_line(subsegments):
    book = simulate_book(lines=1, subsegments=subsegments, claims=min(1500 * subsegments, 600_000))
    experience = book.experience(book.lines[0])
    return experience, develop(experience, SETTINGS)["reported"]


def gamma_line(subsegments):
    """The line, its segments of ten and their subsegments each have a walk of their own."""
    rng, segment = np.random.default_rng(0), np.arange(subsegments) // 10

    def walks(count, spread):
        return rng.normal(0, spread, (count, 1)) + rng.normal(0, 0.02, (count, QUARTERS)).cumsum(axis=1)

    ratio = 0.65 * np.exp(walks(1, 0) + walks(segment[-1] + 1, 0.1)[segment] + walks(subsegments, 0.1))
    premium = np.outer(rng.lognormal(np.log(1e6), 0.7, subsegments), np.ones(QUARTERS))
    shares = np.diff(-np.expm1(-np.arange(QUARTERS + 1) / 6))
    scale = 10_000
    increments = rng.gamma((premium * ratio)[..., None] * shares / scale, scale)
    experience = experience_from_arrays(
        premium,
        paid=increments.cumsum(axis=-1),
        first_origin="2016Q1",
        calendar=Calendar("quarter"),
        levels=("segment", "subsegment"),
        segments=[(f"{above:03}", f"{own:04}") for own, above in enumerate(segment)],
    )
    return experience, develop(experience, SETTINGS)["paid"]


BOOKS = {"claims": claims_line, "gamma": gamma_line}


def ours(line, runs, rssm):
    """The median CPU seconds, and the fit."""
    times = []
    for _ in range(runs):
        with tempfile.TemporaryDirectory() as folder:
            start = time.process_time()
            fit = fit_line(*line, rssm)
            codec.save(fit, Path(folder) / "fit")
            times.append(time.process_time() - start)
    return float(np.median(times)), fit


def glums(experience, fit, rssm, enough):
    """CPU seconds, and the best deviance and penalty of each momentum that was started within `enough`."""
    rows = np.flatnonzero(fit.weight)
    terms, _ = line_terms(experience, rssm, len(experience.origins))
    response, weight = fit.observed.ravel()[rows], fit.weight.ravel()[rows]
    fold = assign_folds(len(rows), rssm.folds, rssm.seed)
    splits = [(np.flatnonzero(fold != at), np.flatnonzero(fold == at)) for at in range(rssm.folds)]
    seconds, points = 0.0, []
    for momentum, path in fit.cv.groupby("momentum"):
        if seconds > enough:
            break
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
    return seconds, points


def with_peak_memory(call):
    peak, done = [0], threading.Event()

    def watch():
        while not done.wait(0.05):
            peak[0] = max(peak[0], psutil.Process().memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    result = call()
    done.set()
    return result, peak[0] / 1e9


def compare(name, line, momenta, with_glum, until_target):
    """Whether the target is met, if there is one for this size."""
    best = RssmSettings(combine="best", momentum=momenta)
    seconds, fit = ours(line, 3, best)
    (default, _), gigabytes = with_peak_memory(lambda: ours(line, 3, RssmSettings(momentum=momenta)))
    size = len(line[0].segments)
    print(f'{name}, {size} × {QUARTERS}: "best" {seconds:.3f} s, default {default:.3f} s, {gigabytes:.1f} GB')
    if not with_glum:
        return True
    target = TARGETS[name] if size == 200 else 0
    peer, points = glums(line[0], fit, best, target * seconds if until_target and target else np.inf)
    print(f'  glum {peer:.1f} s, {peer / seconds:.0f}× "best"' + f" (target {target})" * bool(target))
    if len(points) < len(momenta):
        print(f"  glum had searched {len(points)} of the {len(momenta)} momenta by then")
    else:
        _, momentum, penalty = min(points)
        print(f"  chosen: ours {fit.momentum:g} and {fit.penalty:.4g}, glum's {momentum:g} and {penalty:.4g}")
    return peer / seconds >= target


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("subsegments", nargs="*", type=int, default=[20])
    parser.add_argument("--momentum", nargs="+", type=float, default=MOMENTUM_GRID)
    parser.add_argument("--book", choices=BOOKS)
    parser.add_argument("--no-glum", action="store_true")
    parser.add_argument("--until-target", action="store_true")
    options = parser.parse_args()
    ours(gamma_line(4), 1, RssmSettings())  # compiles, and imports
    met = [
        compare(name, BOOKS[name](size), tuple(options.momentum), not options.no_glum, options.until_target)
        for size in options.subsegments
        for name in ([options.book] if options.book else BOOKS)
    ]
    return all(met)


if __name__ == "__main__":
    with threadpool_limits(1):
        raise SystemExit(0 if main() else "Off target.")
