"""Bornhuetter-Ferguson, as the first step of Benktander's iteration."""

import numpy as np

from rssm_model.arrays import Floats


def bornhuetter_ferguson(
    latest: Floats,
    cdf: Floats,
    premium: Floats,
    apriori: Floats,
    iterations: int = 1,
    assumed: Floats | float = 0.0,
) -> Floats:
    """`latest + apriori × premium × (1 − 1/cdf)`; each further iteration takes that as the expectation.

    An origin without positive premium has no expected loss, so it takes the chain ladder, plus any
    ultimate that is `assumed` because nothing has emerged yet.
    """
    ultimate = apriori * premium
    for _ in range(iterations):
        ultimate = latest + ultimate * (1 - 1 / cdf)
    return np.where(premium > 0, ultimate, latest * cdf + assumed)
