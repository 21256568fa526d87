"""PSIS-LOO and R-hat from ArviZ, whose versions 0 and 1 differ. Importing this needs the `bayes` extra."""

import warnings
from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats

# `catch_warnings` is not safe among threads, so these are filtered for good. Pareto k is reported instead.
warnings.filterwarnings("ignore", message=r"\s*ArviZ is undergoing", category=FutureWarning)
warnings.filterwarnings("ignore", message="Estimated shape parameter of Pareto", category=UserWarning)

import arviz  # noqa: E402


@dataclass(frozen=True)
class Diagnostics:
    loo: float  # the expected log predictive density: higher is better
    loo_se: float
    effective_parameters: float
    pareto_k: Floats  # for each observation
    r_hat: float  # the worst of any parameter


def diagnose(parameters: Floats, log_likelihood: Floats) -> Diagnostics:
    """Both are (chains, draws, ...)."""
    groups = {"posterior": {"parameters": parameters}, "log_likelihood": {"cells": log_likelihood}}
    old = arviz.__version__.startswith("0.")
    data = arviz.from_dict(**groups) if old else arviz.from_dict(groups)
    with np.errstate(all="ignore"):
        loo = arviz.loo(data, pointwise=True)
        r_hat = np.asarray(arviz.rhat(data)["parameters"])
    value, effective = (loo.elpd_loo, loo.p_loo) if old else (loo.elpd, loo.p)
    worst = np.nan_to_num(r_hat, nan=np.inf).max()  # a chain that never moved has none
    return Diagnostics(float(value), float(loo.se), float(effective), np.asarray(loo.pareto_k), float(worst))
