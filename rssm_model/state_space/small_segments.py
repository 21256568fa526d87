"""More credibility for a small segment whose claims are small too.

The RSSM takes every segment's claims to be as large as the line's, and so gives a small segment nearly the
line's loss ratio. That is wrong for one that has had next to no losses for years, on premium that should have
brought a hundred claims of its own usual size. Its loss ratios are therefore multiplied by

    (K + actual) / (K + expected),  with K = claim size / spread²

at its own claim size, over the same at the line's, which the RSSM has allowed for already. "Claim size" is
the variance of a segment's losses over their mean. The spread between segments is learned from them, so
where they are alike nothing moves.
"""

import numpy as np
from scipy.special import gammaln, softmax

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.state_space.noise import SEGMENT_SPREAD

# How far segments' loss ratios may lie from the RSSM's, as a share, and the chance of each before the data.
SPREADS, SPREAD_CHANCES = np.array([0.25, 0.5, 1.0, 2.0, 3.0]), np.array([0.7, 0.25, 0.04, 0.007, 0.003])
# The claim size that is usual for a segment of its size counts for this many origins with losses.
USUAL_ORIGINS = 0.5
# That claims are no smaller in small segments is assumed with the weight of this many segments.
PRIOR_SEGMENTS = 3.0


def own_experience(developed: Developed, followed: Floats, fitted: Floats) -> Floats:
    """(S,) the multiple of each segment's `fitted` loss ratios. `followed` are those seen, less outliers."""
    observed, used_premium, latest = (
        developed.observed,
        developed.used_premium,
        np.maximum(developed.latest, 0),
    )
    by_origin = fitted * used_premium
    actual, expected = (followed * used_premium).sum(axis=1), by_origin.sum(axis=1)
    own, known = _claim_sizes(observed * used_premium, by_origin)
    if known.sum() < 2:
        return np.ones(len(actual))
    origins = ((observed > 0) & (used_premium > 0)).sum(axis=1) * known
    # Where no loss ratio shows the size of a segment's claims, the amounts of its origins do.
    amounts = ~known & latest.any(axis=1)
    own = np.where(amounts, divide((latest**2).sum(axis=1), latest.sum(axis=1)), own)
    origins = np.where(amounts, (latest > 0).sum(axis=1), origins)
    known = known | amounts
    volume = divide(expected, (used_premium > 0).sum(axis=1))
    size = np.maximum(_credible(own, origins, volume), own)  # a large claim is always believed
    of_line = np.exp(np.average(np.log(own[known]), weights=expected[known])) / SEGMENT_SPREAD**2

    shape, claims, mean = SPREADS[:, None] ** -2, actual / size, expected / size
    # A negative binomial. Each segment informs the chances as far as the RSSM has not followed it already.
    likelihood = gammaln(shape + claims) - gammaln(shape) + shape * np.log(shape)
    likelihood -= (shape + claims) * np.log(shape + mean)
    chance = softmax(np.log(SPREAD_CHANCES) + likelihood @ (of_line / (of_line + expected)))
    ballast = np.minimum(size * shape, of_line)
    return chance @ ((ballast + actual) / (ballast + expected)) * (of_line + expected) / (of_line + actual)


def _claim_sizes(losses: Floats, expected: Floats) -> tuple[Floats, Flags]:
    """(S,) the variance of each segment's losses (S, O) over their mean, and where that can be measured."""
    total = losses.sum(axis=1)
    means = expected * divide(total, expected.sum(axis=1))[:, None]
    room = total - divide((means**2).sum(axis=1), total)
    sizes = divide(((losses - means) ** 2).sum(axis=1), room * (room > 1e-9 * total))
    return sizes, sizes > 1e-9 * total


def _credible(own: Floats, origins: Floats, volume: Floats) -> Floats:
    """(S,) each claim size, weighted on the log scale toward that of segments of like volume."""
    known = origins > 0
    logs, weight = np.log(np.where(known, own, 1.0)), origins / origins[known].mean()
    # Nothing is known of claims in segments smaller than any that has had one.
    scale = np.log(np.maximum(volume, volume[known & (volume > 0)].min()))
    scale, centre = scale - np.average(scale, weights=weight), np.average(logs, weights=weight)
    slope = np.clip((weight * scale) @ (logs - centre) / (weight @ scale**2 + PRIOR_SEGMENTS), 0, 1)
    credibility = origins / (origins + USUAL_ORIGINS)
    return np.exp(credibility * logs + (1 - credibility) * (centre + slope * scale))
