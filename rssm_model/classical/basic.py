"""The chain ladder, the Cape Cod, and Bornhuetter-Ferguson on the RSSM's a priori."""

from rssm_model.arrays import divide
from rssm_model.classical.cape_cod_family import bf_estimate
from rssm_model.method import Estimate, MethodInput


def chain_ladder(given: MethodInput) -> Estimate:
    """`latest × cdf`."""
    developed = given.developed
    return Estimate("chain_ladder", developed.basis, developed.chain_ladder)


def cape_cod(given: MethodInput) -> Estimate:
    """BF on each segment's own losses over its used premium; the line's, if it has no used premium."""
    developed = given.developed
    losses = (developed.observed * developed.used_premium).sum(axis=1, keepdims=True)
    used = developed.used_premium.sum(axis=1, keepdims=True)
    loss_ratio = divide(losses, used, otherwise=divide(losses.sum(), used.sum()))
    return bf_estimate("cape_cod", given, loss_ratio / developed.on_level, {}, [])


def rssm_bf(given: MethodInput) -> Estimate:
    return bf_estimate("rssm_bf", given, given.apriori, {}, [])
