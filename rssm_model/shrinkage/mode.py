"""The posterior mode under Laplace priors, by Fisher scoring with each step's lasso solved exactly."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls
from scipy.special import digamma, gammaln, zeta

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.shrinkage.design import VAGUE, Design, Model

_MOST_STEPS = 300
_LEAST_LOG_SCALE = -14.0  # from the prior's centre; an exact fit would send the scale to zero


@dataclass(frozen=True)
class Problem:
    """One model's p parameters, and the n cells that make up the observations."""

    active: Flags  # (P,)
    parts: Floats  # (1 or 2, n, p) the dummies of each part of the mean
    log_exposure: Floats  # (n,)
    first_cells: Ints  # where each observation's cells begin
    observed: Floats
    shrunk: Flags  # (p,)
    centre: Floats  # (p,)

    def widened(self, parameters: Floats) -> Floats:
        """(P,) with zeros for the parameters that the model lacks."""
        full = np.zeros(len(self.active))
        full[self.active] = parameters
        return full


def problem_of(design: Design, model: Model) -> Problem:
    rectangle, active = design.rectangle, design.active(model)
    seen = rectangle.seen
    parts = np.array([part[seen][:, active] for part in (design.product, design.added)[: 1 + model.additive]])
    first_cells = np.flatnonzero(np.diff(rectangle.observation[seen], prepend=-1))
    log_exposure = np.log(rectangle.exposure[seen])
    shrunk, centre = design.shrunk[active], design.centre[active]
    return Problem(active, parts, log_exposure, first_cells, rectangle.observed, shrunk, centre)


def first_guess(problem: Problem) -> Floats:
    """No slopes, the parts of the mean equal, and Pearson's scale for that."""
    guess = np.where(problem.shrunk, 0.0, problem.centre - np.log(len(problem.parts)))
    guess[-1] = 0
    mean = _shapes(problem, guess)[1]
    guess[-1] = np.log(np.mean((problem.observed - mean) ** 2 / mean) + 1e-6 * mean.mean())
    return guess


def _shapes(problem: Problem, parameters: Floats) -> tuple[Floats, Floats]:
    """The gamma shape of each part of each cell, and of each observation."""
    parts = np.exp(np.clip(problem.parts @ parameters + problem.log_exposure - parameters[-1], -100, 100))
    return parts, np.add.reduceat(parts.sum(axis=0), problem.first_cells)


def log_likelihoods(problem: Problem, parameters: Floats) -> Floats:
    shape, log_scaled = _shapes(problem, parameters)[1], np.log(problem.observed) - parameters[-1]
    return (
        shape * log_scaled - np.exp(np.minimum(log_scaled, 100)) - gammaln(shape) - np.log(problem.observed)
    )


def score_and_information(problem: Problem, parameters: Floats, used: Flags) -> tuple[Floats, Floats]:
    """Of the log-likelihood of the `used` observations, with the vague priors."""
    parts, shape = _shapes(problem, parameters)
    d_shape = np.add.reduceat((parts[..., None] * problem.parts).sum(axis=0), problem.first_cells)[used]
    shape, scaled = shape[used], problem.observed[used] / np.exp(parameters[-1])
    d_shape[:, -1] = -shape
    score = (np.log(scaled) - digamma(shape)) @ d_shape
    score[-1] += (scaled - shape).sum()
    information = d_shape.T @ (d_shape * zeta(2, shape)[:, None])
    information[-1] += d_shape.sum(axis=0)
    information[:, -1] += d_shape.sum(axis=0)
    information[-1, -1] += shape.sum()
    vague = ~problem.shrunk / VAGUE**2
    return score - vague * (parameters - problem.centre), information + np.diag(vague)


def find_mode(
    problem: Problem, penalty: float, used: Flags, start: Floats, tolerance: float
) -> tuple[Floats, bool]:
    """Maximize the log-likelihood less penalty × Σ|slope change|; and say whether it converged."""
    weights = penalty * problem.shrunk

    def objective(at: Floats) -> float:
        vague = ((at - problem.centre)[~problem.shrunk] ** 2).sum() / (2 * VAGUE**2)
        return float(log_likelihoods(problem, at)[used].sum() - weights @ np.abs(at) - vague)

    parameters, value = start, objective(start)
    for _ in range(_MOST_STEPS):
        score, information = score_and_information(problem, parameters, used)
        if parameters[-1] < problem.centre[-1] + _LEAST_LOG_SCALE and score[-1] < 0:
            score[-1] = information[-1, :-1] = information[:-1, -1] = 0
        # Measured from here, the unpenalized parameters are small, which keeps the solve accurate.
        origin = np.where(problem.shrunk, 0.0, parameters)
        target = origin + _lasso(information, score + information @ (parameters - origin), weights)
        # A long step in the scale can land where the likelihood is poor but flat.
        longest = 1 / max(abs(target[-1] - parameters[-1]), 1)
        for length in longest * 0.5 ** np.arange(30):
            trial = parameters + length * (target - parameters)
            if (found := objective(trial)) >= value:
                break
        else:
            return parameters, True
        parameters, gained, value = trial, found - value, found
        if gained < tolerance:
            return parameters, True
    return parameters, False


def _lasso(curvature: Floats, linear: Floats, weights: Floats) -> Floats:
    """The z that minimizes ½ z'Hz − linear'z + weights'|z|, as one non-negative least squares.

    With z = w⁺ − w⁻ this is ½|Aw|² − d'w over w ≥ 0. If u solves min |Au|² + (d'u − 1)² over u ≥ 0,
    then w = u / (1 − d'u) meets the same optimality conditions.
    """
    unit = 1 / np.sqrt(np.diag(curvature) + 1e-12)
    root = np.linalg.cholesky(curvature * np.outer(unit, unit) + 1e-12 * np.eye(len(unit))).T
    gains = np.concatenate([(linear - weights) * unit, (-linear - weights) * unit])
    size = max(float(gains.max()), 1.0)
    system = np.vstack([np.hstack([root, -root]), gains / size])
    u, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(gains))
    plus, minus = np.split(size * u / (1 - gains @ u / size), 2)
    return (plus - minus) * unit
