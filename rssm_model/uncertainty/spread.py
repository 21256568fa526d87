"""How wide a line's ranges are, learned from the errors of its hindcasts.

A segment's variance, for payments of volume v that are a share h of their origin's run-off, is

    dispersion × Σ over origins of v × (1 − h + persistence × h)  +  shock² × shock exposure

and the segments' errors are tied by one correlation. Persistence, shock and correlation each start from
a general prior, which the line's own errors move as far as their number warrants.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri, softmax

from rssm_model.arrays import Floats
from rssm_model.development.links import divide
from rssm_model.uncertainty.error_shape import density_and_rank
from rssm_model.uncertainty.hindcast import Hindcast, Miss
from rssm_model.uncertainty.outlook import Outlook

# Each prior is normal on the log (or logit) scale, and is held as values a fixed step apart.
_STEPS = np.linspace(-3, 3, 11)
_LOG_PRIOR = -(_STEPS**2) / 2
PERSISTENCES = 2.0 * np.exp(0.6 * _STEPS)
SHOCKS = 0.035 * np.exp(0.7 * _STEPS)  # a year
CORRELATIONS = expit(logit(0.12) + 1.0 * _STEPS)
# Hindcasts overlap, so one whose payments have all fallen due counts as this much of a fresh observation.
EVIDENCE = 0.5
# With no past error to learn from, the noise in a line's unpaid amount is taken as this share of it.
UNTESTED_NOISE = 0.25

# The logarithm of a dispersion: its sampling variance from one error, its usual variance between
# segments and slope on the logarithm of their size, and how many segments' evidence those two are worth.
_SAMPLING_VARIANCE, _BETWEEN_VARIANCE, _SIZE_SLOPE, _PRIOR_SEGMENTS = 6.0, 0.3, 0.5, 3.0


@dataclass(frozen=True)
class Spread:
    dispersion: Floats  # (S,) the variance of a year's payments on an origin, over their volume
    credibility: Floats  # (S,) of the segment's own errors in its dispersion
    weights: Floats  # the probability of each of PERSISTENCES (rows) with each of SHOCKS (columns)
    correlation_weights: Floats  # the probability of each of CORRELATIONS
    tested: bool  # False when there was no past error to learn from


def variance_parts(dispersion: Floats, outlook: Outlook) -> tuple[Floats, Floats]:
    """The variance from noise (persistences, 1, S) and from shocks (1, shocks, S)."""
    lasting = (outlook.volume * outlook.share).sum(axis=1)
    passing = outlook.volume.sum(axis=1) - lasting
    noise = dispersion * (passing + PERSISTENCES[:, None] * lasting)
    return noise[:, None], (SHOCKS[:, None] ** 2 * outlook.shock_exposure)[None]


def learn_spread(past: Sequence[Hindcast], whole_run_off: Outlook, size: Floats) -> Spread:
    """`size` (S,) is each segment's losses over all origins."""
    log_weights, log_correlation = np.add.outer(_LOG_PRIOR, _LOG_PRIOR), _LOG_PRIOR.copy()
    if not any((each.first_year.error * each.first_year.outlook.volume).any() for each in past):
        noise = UNTESTED_NOISE**2 * whole_run_off.volume.sum() / np.median(PERSISTENCES)
        dispersion = np.full(len(size), noise)
        return Spread(dispersion, np.zeros(len(size)), softmax(log_weights), softmax(log_correlation), False)

    dispersion, credibility = _dispersions([each.first_year for each in past], size)
    ranks = []
    for each in past:
        miss = each.to_date
        volume = miss.outlook.volume.sum(axis=1)
        live = volume > 0
        variance = np.add(*variance_parts(dispersion, miss.outlook))
        density, rank = density_and_rank(miss.error.sum(axis=1)[live], volume[live], variance[..., live])
        log_weights += EVIDENCE * each.run_off * np.log(density).sum(axis=-1)
        ranks.append(rank)
    weights = softmax(log_weights)
    for each, rank in zip(past, ranks, strict=True):
        scores = ndtri(np.clip(np.tensordot(weights, rank), 0.005, 0.995))
        log_correlation += EVIDENCE * each.run_off * _copula_log_likelihood(scores)
    return Spread(dispersion, credibility, weights, softmax(log_correlation), True)


def _dispersions(misses: Sequence[Miss], size: Floats) -> tuple[Floats, Floats]:
    """Each segment's own dispersion, credibility-weighted toward that of the line's segments of its size.

    It comes from absolute errors, which one large claim sways less than it would their squares.
    """
    root = np.sqrt(np.hstack([miss.outlook.volume for miss in misses]))
    error = np.abs(np.hstack([miss.error for miss in misses])) * (root > 0)
    own = np.pi / 2 * divide(error.sum(axis=1), root.sum(axis=1)) ** 2
    seen = own > 0
    errors = divide(root.sum(axis=1) ** 2, (root**2).sum(axis=1))[seen]

    y = np.log(own[seen])
    x = np.log(np.maximum(size, max(1e-9 * size.max(), np.finfo(float).tiny)))
    x -= np.average(x[seen], weights=errors)
    weight, centre = errors / errors.mean(), np.average(y, weights=errors)
    slope = ((weight * x[seen]) @ (y - centre) + _PRIOR_SEGMENTS * _SIZE_SLOPE) / (
        weight @ x[seen] ** 2 + _PRIOR_SEGMENTS
    )
    log_dispersion = centre + slope * x
    apart, sampling = y - log_dispersion[seen], _SAMPLING_VARIANCE / errors
    excess = max(weight @ apart**2 - weight @ sampling * (1 - 1 / len(y)), 0.0)
    between = (excess + _PRIOR_SEGMENTS * _BETWEEN_VARIANCE) / (len(y) - 1 + _PRIOR_SEGMENTS)
    credibility = np.zeros(len(size))
    credibility[seen] = between / (between + sampling) if len(y) > 1 else 1.0
    log_dispersion[seen] += credibility[seen] * apart
    return np.exp(log_dispersion), credibility


def _copula_log_likelihood(scores: Floats) -> Floats:
    """Of normal scores that all have the same correlation with one another, for each of CORRELATIONS."""
    count = len(scores)
    if count < 2:
        return np.zeros(len(CORRELATIONS))
    together, apart = 1 + (count - 1) * CORRELATIONS, 1 - CORRELATIONS
    common = count * scores.mean() ** 2
    within = scores @ scores - common
    return -(np.log(together) + common / together + (count - 1) * np.log(apart) + within / apart) / 2
