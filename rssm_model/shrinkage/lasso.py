"""The lasso: the posterior mode, with its penalty and its directions chosen by cross-validation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.folds import assign_folds
from rssm_model.shrinkage.design import Design, Model, additive_models, design_of, direction_models
from rssm_model.shrinkage.mode import find_mode, first_guess, log_likelihoods, problem_of
from rssm_model.shrinkage.rectangle import Rectangle
from rssm_model.shrinkage.shrinkage_fit import ShrinkageFit, summarize
from schemas.companions import ShrinkageSettings

# Rising: from a large penalty, a fit can settle on no slopes and a huge scale, which is a local mode.
_PENALTIES = 2.0 ** np.arange(-1, 15)
_ROUGH, _EXACT = 1e-3, 1e-9


@dataclass(frozen=True)
class _Tried:
    model: Model
    penalty: float
    held_out: float  # log-likelihood
    parameters: Floats
    converged: bool


def fit_lasso(rectangle: Rectangle, settings: ShrinkageSettings | None = None) -> ShrinkageFit:
    """Compare the settings' directions, then the additive term, by held-out log-likelihood."""
    settings, design = settings or ShrinkageSettings(), design_of(rectangle)
    models = direction_models(settings.directions, settings.additive, "laplace")
    tried = [_try(design, model, settings) for model in models]
    if settings.additive is None:
        leader = max(tried, key=lambda entry: entry.held_out)
        tried += [_try(design, model, settings) for model in additive_models(leader.model)]
    best = max(tried, key=lambda entry: entry.held_out)
    table = pd.DataFrame(
        {
            "model": entry.model.name,
            "variables": np.count_nonzero(entry.parameters[design.shrunk]),
            "penalty": entry.penalty,
            "cv_log_likelihood": entry.held_out,
            "selected": entry is best,
        }
        for entry in tried
    )
    doubts = [] if best.converged else ["the search for the mode did not converge"]
    return summarize(design, best.model, best.parameters[None], table, doubts)


def _try(design: Design, model: Model, settings: ShrinkageSettings) -> _Tried:
    problem, given = problem_of(design, model), settings.penalty
    folds = assign_folds(len(problem.observed), settings.folds, settings.seed)
    training = [folds != fold for fold in np.unique(folds)]
    everything = np.ones(len(folds), bool)
    penalties = _PENALTIES if given is None else np.append(_PENALTIES[given > _PENALTIES], given)

    fits, path, scores = [first_guess(problem)] * (len(training) + 1), [], []
    for penalty in penalties:
        fits = [
            find_mode(problem, penalty, used, start, _ROUGH)[0]
            for used, start in zip([*training, everything], fits, strict=True)
        ]
        path.append(fits[-1])
        scores.append(
            sum(log_likelihoods(problem, fit)[~used].sum() for used, fit in zip(training, fits, strict=False))
        )
        if given is None and not fits[-1][problem.shrunk].any():
            break
    chosen = int(np.argmax(scores)) if given is None else -1
    parameters, converged = find_mode(problem, penalties[chosen], everything, path[chosen], _EXACT)
    return _Tried(model, float(penalties[chosen]), scores[chosen], problem.widened(parameters), converged)
