"""Bayesian shrinkage: models fitted by MCMC and compared by leave-one-out cross-validation."""

from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats
from rssm_model.method import CannotFit
from rssm_model.shrinkage.design import Design, Model, additive_models, design_of, direction_models
from rssm_model.shrinkage.rectangle import Rectangle
from rssm_model.shrinkage.shrinkage_fit import ShrinkageFit, summarize
from schemas.companions import ShrinkageSettings

if TYPE_CHECKING:
    from rssm_model.shrinkage.diagnostics import Diagnostics

_GOOD_R_HAT, _USABLE_R_HAT, _USABLE_DIVERGING, _GOOD_PARETO_K = 1.01, 1.05, 0.01, 0.7
_NEAR_ZERO = 0.5  # in posterior standard deviations


@dataclass(frozen=True)
class _Tried:
    model: Model
    draws: Floats  # (draws, P)
    spread: float
    divergences: int
    diagnostics: "Diagnostics"

    @property
    def rank(self) -> tuple[bool, float]:
        """The loo of chains that have not mixed means little, so any that have come first."""
        mixed = self.diagnostics.r_hat <= _USABLE_R_HAT
        usable = mixed and self.divergences <= _USABLE_DIVERGING * len(self.draws)
        return usable, float(np.nan_to_num(self.diagnostics.loo, nan=-np.inf))


def require_bayes_extra() -> None:
    if not (find_spec("numpyro") and find_spec("arviz")):
        raise CannotFit(
            'MCMC needs the optional extra "bayes". In your checkout of rssm, with its environment active, '
            'run: python -m pip install -c constraints.txt ".[bayes]"'
        )


def fit_mcmc(rectangle: Rectangle, settings: ShrinkageSettings | None = None) -> ShrinkageFit:
    """Choose by loo, in turn: the directions, the additive term, the prior and the variables to drop."""
    require_bayes_extra()
    settings, design = settings or ShrinkageSettings(), design_of(rectangle)
    tried: list[_Tried] = []

    def best_with(models: list[Model]) -> _Tried:
        tried.extend(_try(design, model, settings) for model in models)
        return max(tried, key=lambda entry: entry.rank)

    first, *others = dict.fromkeys(settings.priors)
    best = best_with(direction_models(settings.directions, settings.additive, first))
    if settings.additive is None:
        best = best_with(additive_models(best.model))
    best = best_with([replace(best.model, prior=prior) for prior in others])
    if settings.drop_variables:
        best = best_with(_with_fewer_variables(design, best))

    table = pd.DataFrame(
        {
            "model": entry.model.name,
            "variables": int((design.active(entry.model) & design.shrunk).sum()),
            "prior_scale": entry.spread,
            "loo": entry.diagnostics.loo,
            "loo_se": entry.diagnostics.loo_se,
            "effective_parameters": entry.diagnostics.effective_parameters,
            "r_hat": entry.diagnostics.r_hat,
            "divergences": entry.divergences,
            "pareto_k": entry.diagnostics.pareto_k.max(),
            "selected": entry is best,
        }
        for entry in tried
    )
    return summarize(design, best.model, best.draws, table, _doubts(best), settings.seed)


def _try(design: Design, model: Model, settings: ShrinkageSettings) -> _Tried:
    from rssm_model.shrinkage.diagnostics import diagnose
    from rssm_model.shrinkage.sampler import sample

    chains = sample(design, model, settings)
    moving = np.dstack([chains.parameters[..., design.active(model)], chains.spread])
    draws = chains.parameters.reshape(-1, len(design.centre))
    diagnostics = diagnose(moving, chains.log_likelihood)
    return _Tried(model, draws, float(chains.spread.mean()), int(chains.diverged.sum()), diagnostics)


def _with_fewer_variables(design: Design, best: _Tried) -> list[Model]:
    """Without the slope changes whose posterior straddles zero: the weaker half of them, then all."""
    candidates = np.flatnonzero(design.active(best.model) & design.shrunk)
    draws = best.draws[:, candidates]
    strength = np.abs(draws.mean(axis=0)) / (draws.std(axis=0) + 1e-300)
    weak = candidates[np.argsort(strength)][: (strength < _NEAR_ZERO).sum()]
    counts = sorted({len(weak) // 2, len(weak)} - {0})
    return [replace(best.model, dropped=tuple(sorted(weak[:count].tolist()))) for count in counts]


def _doubts(best: _Tried) -> list[str]:
    found, doubts = best.diagnostics, []
    if found.r_hat > _GOOD_R_HAT:
        doubts.append(f"the chains disagree (R-hat {found.r_hat:.3f}, above {_GOOD_R_HAT}); raise `draws`")
    if best.divergences:
        doubts.append(f"{best.divergences} of {len(best.draws):,} draws diverged, so the tails may be missed")
    if count := int((~(found.pareto_k <= _GOOD_PARETO_K)).sum()):
        doubts.append(
            f"{count} of {len(found.pareto_k)} cells have a Pareto k above {_GOOD_PARETO_K} (at worst "
            f"{found.pareto_k.max():.2f}), so they sway the fit and its loo is unreliable"
        )
    return doubts
