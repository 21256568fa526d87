"""How wide a line's ranges are, learned from the errors of its hindcasts.

A segment's variance, for payments of volume v that are t whole years away, is

    dispersion × Σ v × (1 + growth × t)  +  shock² × shock exposure

Growth and shock each start from a general prior, which the past errors move as far as their number warrants.
The whole line is treated in the same way, as one segment.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from rssm_model.arrays import Floats, divide
from rssm_model.uncertainty.dispersion import credible_dispersion, usual_dispersion
from rssm_model.uncertainty.error_shape import density
from rssm_model.uncertainty.hindcast import Hindcast, Miss
from rssm_model.uncertainty.outlook import Outlook

# Each prior is normal on the log (or logit) scale, and is held as values a fixed step apart.
_STEPS = np.linspace(-3, 3, 11)
_LOG_PRIOR = -(_STEPS**2) / 2
GROWTHS = 1.5 * np.exp(1.0 * _STEPS)  # a year
SHOCKS = 0.035 * np.exp(0.9 * _STEPS)  # a year
# Hindcasts overlap, so one whose payments have all fallen due counts as this much of a fresh observation.
EVIDENCE = 0.5
# With no past error to learn from, the noise in a line's unpaid amount is taken as this share of it.
UNTESTED_NOISE = 0.25


@dataclass(frozen=True)
class Spread:
    dispersion: Floats  # (S,) the variance of a year's payments on an origin, over their volume
    credibility: Floats  # (S,) of the segment's own errors in its dispersion
    weights: Floats  # the probability of each of GROWTHS (rows) with each of SHOCKS (columns)
    tested: bool  # False when there was no past error to learn from


def variance_parts(dispersion: Floats, outlook: Outlook) -> tuple[Floats, Floats]:
    """The variance from noise (growths, 1, S) and from shocks (1, shocks, S)."""
    noise = dispersion * (outlook.volume + GROWTHS[:, None, None] * outlook.volume_years).sum(axis=-1)
    return noise[:, None], (SHOCKS[:, None] ** 2 * outlook.shock_exposure)[None]


def learn_spread(past: Sequence[Hindcast], whole_run_off: Outlook, size: Floats) -> Spread:
    """`size` (S,) is each segment's losses over all origins."""
    log_weights = np.add.outer(_LOG_PRIOR, _LOG_PRIOR)
    if not any((each.first_year.error * each.first_year.outlook.volume).any() for each in past):
        # Hindcasts that were exactly right say the same as those that were right but for rounding.
        past = [replace(each, first_year=_with_rounding(each.first_year)) for each in past]
    if not any(each.first_year.outlook.volume.any() for each in past):
        unit = variance_parts(np.ones(len(size)), whole_run_off)[0][len(GROWTHS) // 2].sum()
        dispersion = np.full(len(size), divide((UNTESTED_NOISE * whole_run_off.volume.sum()) ** 2, unit))
        return Spread(dispersion, np.zeros(len(size)), softmax(log_weights), False)

    usual, between = usual_dispersion([each.first_year for each in past], size)
    for each in past:
        # A segment's own record counts only as far as it was known, or its later errors would look too small.
        known = [other.first_year for other in past if other.valuation < each.valuation]
        miss = each.to_date
        volume = miss.outlook.volume.sum(axis=1)
        live = volume > 0
        variance = np.add(*variance_parts(credible_dispersion(known, usual, between)[0], miss.outlook))
        likelihood = density(miss.error.sum(axis=1)[live], volume[live], variance[..., live])
        log_weights += EVIDENCE * each.to_date.outlook.share * np.log(likelihood).sum(axis=-1)
    dispersion, credibility = credible_dispersion([each.first_year for each in past], usual, between)
    return Spread(dispersion, credibility, softmax(log_weights), True)


def _with_rounding(miss: Miss) -> Miss:
    return replace(miss, error=1e-15 * miss.outlook.volume)
