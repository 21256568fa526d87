"""The chain ladder, the Cape Cod, and Bornhuetter-Ferguson on the RSSM's a priori."""

from rssm_model.arrays import Floats
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.development.links import divide
from rssm_model.method import Estimate, MethodInput


def chain_ladder(given: MethodInput) -> Estimate:
    """`latest × cdf`, on the selected pattern."""
    developed = given.developed
    return Estimate("chain_ladder", developed.basis, developed.latest * developed.cdf)


def cape_cod(given: MethodInput) -> Estimate:
    """BF on each segment's own losses over its used premium; the line's, if it has no used premium."""
    developed = given.developed
    losses = (developed.observed * developed.used_premium).sum(axis=1, keepdims=True)
    used = developed.used_premium.sum(axis=1, keepdims=True)
    loss_ratio = divide(losses, used, otherwise=divide(losses.sum(), used.sum()))
    return _on_apriori("cape_cod", given, loss_ratio / developed.on_level)


def rssm_bf(given: MethodInput) -> Estimate:
    return _on_apriori("rssm_bf", given, given.apriori)


def _on_apriori(method: str, given: MethodInput, apriori: Floats) -> Estimate:
    developed = given.developed
    ultimate = bornhuetter_ferguson(developed.latest, developed.cdf, given.experience.premium, apriori)
    return Estimate(method, developed.basis, ultimate, apriori)
