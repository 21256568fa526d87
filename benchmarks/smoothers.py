"""The comparison of Korn's section 3.2: six ways to smooth ten periods, by RMSE against the truth.

    python -m benchmarks.smoothers [--series 1000]

The paper's design is in an appendix that we do not have, so this one is ours. The truth is a random walk
whose steps have a scale of 0.5, observed once a period with noise of scale 1. In the second exercise
steps and noise are Student's t with 4 degrees of freedom, and one observation in twenty is an outlier
with five times the noise.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.interpolate import make_smoothing_spline
from statsmodels.tsa.statespace.structural import UnobservedComponents
from threadpoolctl import threadpool_limits

from rssm_model.state_space import RSSM

PERIODS = np.arange(10)
FRAME = pd.DataFrame({"period": PERIODS})


def simulate(rng, heavy):
    if not heavy:
        truth = rng.normal(0, 0.5, 10).cumsum()
        return truth, truth + rng.normal(0, 1, 10)
    truth = 0.5 * rng.standard_t(4, 10).cumsum()
    return truth, truth + rng.standard_t(4, 10) * np.where(rng.random(10) < 0.05, 5, 1)


def year_as_factor(y):
    """Each year credibility-weighted to the mean, as a ridge on year dummies is.

    With one observation a year, cross-validation cannot choose the weight (a held-out year has no
    coefficient), so the noise is estimated from the differences between neighbours.
    """
    noise = (np.diff(y) ** 2).mean() / 2
    return y.mean() + np.clip(1 - noise / y.var(ddof=1), 0, 1) * (y - y.mean())


def kalman(y):
    """statsmodels' local level model, with both variances by maximum likelihood, smoothed."""
    with warnings.catch_warnings(action="ignore"):
        return UnobservedComponents(y, "local level").fit(disp=False).smoothed_state[0]


def bayesian_walk(y):
    """The exact posterior mean, by quadrature over both scales under half-Cauchy priors."""
    values, vectors = np.linalg.eigh(np.diff(np.eye(10), axis=0).T @ np.diff(np.eye(10), axis=0))
    walk, contrasts = 1 / values[1:], vectors[:, 1:]  # a flat prior on the level leaves the nine contrasts
    step, noise = (grid.reshape(-1, 1) for grid in np.meshgrid(*[np.geomspace(1e-3, 30, 80)] * 2))
    variance, seen = step**2 * walk + noise**2, contrasts.T @ y
    prior = step / (1 + step**2) * noise / (1 + noise**2)  # on a grid that is even in the logarithm
    log_posterior = np.log(prior[:, 0]) - 0.5 * (np.log(variance) + seen**2 / variance).sum(axis=1)
    posterior = np.exp(log_posterior - log_posterior.max())
    return y.mean() + contrasts @ (np.average(step**2 * walk / variance, axis=0, weights=posterior) * seen)


def rssm(y, **options):
    return RSSM(family="normal", folds=10, **options).fit(FRAME, y).predict(FRAME)


METHODS = {
    "overall mean": lambda y: np.full(10, y.mean()),
    "year as a factor": year_as_factor,
    "spline (GCV)": lambda y: make_smoothing_spline(PERIODS, y)(PERIODS),
    "Kalman filter": kalman,
    "Bayesian walk": bayesian_walk,
    "RSSM, no momentum": lambda y: rssm(y, momentum=0),
    "RSSM, momentum by CV": rssm,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--series", type=int, default=1000)
    count, table = parser.parse_args().series, {}
    for name, heavy in (("Gaussian", False), ("heavy tails", True)):
        rng = np.random.default_rng(0)
        cases = [simulate(rng, heavy) for _ in range(count)]
        squares = pd.DataFrame(
            {
                label: [((method(y) - truth) ** 2).mean() for truth, y in cases]
                for label, method in METHODS.items()
            }
        )
        table[name] = rmse = squares.mean() ** 0.5
        table[f"{name}, standard error"] = squares.sem() / (2 * rmse)
    print(pd.DataFrame(table).sort_values("Gaussian").round(3).to_string())


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
