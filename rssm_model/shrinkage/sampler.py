"""NumPyro's No-U-Turn sampler for one model. Importing this needs the `bayes` extra.

A model's directions, prior and dropped variables are data to one log density, so that a whole
comparison of models is compiled once.
"""

from functools import partial
from typing import Any, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions
from numpyro.infer.hmc import hmc

from rssm_model.arrays import Flags, Floats
from rssm_model.shrinkage.design import VAGUE, Design, Model
from rssm_model.shrinkage.mode import find_mode, first_guess, problem_of, score_and_information
from schemas.companions import Prior, ShrinkageSettings

# The degree of shrinkage, which is the scale of the slope changes' prior, is uniform in its log.
_LOG_SPREAD = (np.log(1e-4), np.log(10.0))
_ACCEPTANCE, _DEEPEST = 0.9, 8
_double_precision = jax.enable_x64 if hasattr(jax, "enable_x64") else jax.experimental.enable_x64


class Chains(NamedTuple):
    parameters: Floats  # (chains, draws, P); 0 for those that the model lacks
    spread: Floats  # (chains, draws)
    log_likelihood: Floats  # (chains, draws, observations)
    diverged: Flags  # (chains, draws)


class _Target(NamedTuple):
    """The sampler moves z, and the parameters are `mode + root @ z`: roughly uncorrelated, of size 1."""

    mode: Any
    root: Any
    active: Any
    shrunk: Any
    centre: Any
    product: Any
    added: Any
    additive: Any
    exposure: Any
    observation: Any
    observed: Any  # padded with NaN to one for each cell, so that pooling changes no shape
    prior: Any


def sample(design: Design, model: Model, settings: ShrinkageSettings) -> Chains:
    rectangle, active = design.rectangle, design.active(model)
    seen, count = rectangle.seen, len(rectangle.observed)
    mode, root = _approximation(design, model)
    target = _Target(
        mode=mode,
        root=root,
        active=active,
        shrunk=design.shrunk,
        centre=design.centre,
        product=design.product[seen],
        added=design.added[seen],
        additive=float(model.additive),
        exposure=rectangle.exposure[seen],
        observation=rectangle.observation[seen],
        observed=np.append(rectangle.observed, np.full(seen.sum() - count, np.nan)),
        prior=get_args(Prior).index(model.prior),
    )
    with _double_precision(True):
        keys = jax.random.split(jax.random.key(settings.seed), settings.chains)
        chains = [_chain(key, target, settings.warmup, settings.draws) for key in keys]
        parameters, spread, pointwise, diverged = (np.array(part) for part in zip(*chains, strict=True))
    return Chains(parameters, spread, pointwise[..., :count], diverged)


def _approximation(design: Design, model: Model) -> tuple[Floats, Floats]:
    """A lasso mode, and a root of the covariance about it, which only steer the sampler."""
    problem = problem_of(design, model)
    everything, parameters, penalty = np.ones(len(problem.observed), bool), first_guess(problem), 1.0
    for _ in range(3):
        parameters, _ = find_mode(problem, penalty, everything, parameters, 1e-3)
        penalty = (problem.shrunk.sum() + 1) / (np.abs(parameters[problem.shrunk]).sum() + 0.1)
    _, information = score_and_information(problem, parameters, everything)
    covariance = np.linalg.inv(information + np.diag(problem.shrunk * penalty**2 / 2))
    root = np.eye(len(problem.active))
    root[np.ix_(problem.active, problem.active)] = np.linalg.cholesky((covariance + covariance.T) / 2)
    return problem.widened(parameters), root


def _unpack(z: Any, target: _Target) -> tuple[Any, Any, Any]:
    """The parameters, the prior's scale and each observation's log-likelihood."""
    parameters = jnp.where(target.active, target.mode + target.root @ z[:-1], 0.0)
    low, high = _LOG_SPREAD
    spread = jnp.exp(low + (high - low) * jax.nn.sigmoid(z[-1]))
    rate = jnp.exp(target.product @ parameters) + target.additive * jnp.exp(target.added @ parameters)
    mean = jax.ops.segment_sum(rate * target.exposure, target.observation, len(target.observed))
    real, scale = ~jnp.isnan(target.observed), jnp.exp(parameters[-1])
    gamma = distributions.Gamma(jnp.where(real, mean / scale, 1.0), 1 / scale, validate_args=False)
    return parameters, spread, jnp.where(real, gamma.log_prob(jnp.where(real, target.observed, 1.0)), 0.0)


def _potential(z: Any, target: _Target) -> Any:
    parameters, spread, pointwise = _unpack(z, target)
    families = (distributions.Laplace, distributions.Cauchy, distributions.Normal)
    shrinking = jnp.stack(
        [family(0.0, spread, validate_args=False).log_prob(parameters) for family in families]
    )
    vague = -0.5 * ((parameters - target.centre) / VAGUE) ** 2
    # A parameter that the model lacks is a standard normal that nothing depends on.
    prior = jnp.where(
        target.active, jnp.where(target.shrunk, shrinking[target.prior], vague), -0.5 * z[:-1] ** 2
    )
    uniform = jax.nn.log_sigmoid(z[-1]) + jax.nn.log_sigmoid(-z[-1])
    return -(pointwise.sum() + prior.sum() + uniform)


@partial(jax.jit, static_argnums=(2, 3))
def _chain(key: Any, target: _Target, warmup: int, draws: int) -> tuple[Any, ...]:
    begin, advance = hmc(partial(_potential, target=target), algo="NUTS")
    start_key, chain_key = jax.random.split(key)
    start = jax.random.uniform(start_key, (len(target.mode) + 1,), minval=-1, maxval=1)
    state = begin(
        start,
        warmup,
        step_size=0.1,
        target_accept_prob=_ACCEPTANCE,
        max_tree_depth=_DEEPEST,
        rng_key=chain_key,
    )

    def step(state: Any, _: None) -> tuple[Any, Any]:
        state = advance(state)
        return state, (state.z, state.diverging)

    _, (z, diverged) = jax.lax.scan(step, state, length=warmup + draws)
    return *jax.vmap(partial(_unpack, target=target))(z[warmup:]), diverged[warmup:]
