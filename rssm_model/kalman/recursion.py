"""The filter's recursion with its log-likelihood, score and information, compiled.

B fits of the same S series of T points run in one call. Ratios and volumes arrive divided by their
means. A series' parameters are, in order: the log of its start (its own), then the shared ones:
the walk's share of the variance, K coefficients, the log normal variance, the log gamma dispersion
and the complement of credibility. With `share` and `variance`,

    Q = variance × share        R = variance × (1 − share)

so that Cape Cod (0) and the chain ladder (1) are both at finite values.

A point without losses has a chance and no density, as under a Tweedie. So on little volume it says nothing,
of the level or of the variances. Only the pure normal takes it as any other number.
"""

import math

import numpy as np
from numba import njit

from rssm_model.arrays import Flags, Floats

# Positions among the shared parameters.
SHARE, COEFFICIENTS, VARIANCE, DISPERSION, COMPLEMENT = 0, slice(1, -3), -3, -2, -1
# What is recorded for each point.
FILTERED, FILTERED_VARIANCE, PRIOR_VARIANCE, GAIN = range(4)
# A ratio below this share of the mean counts as no losses at all, which a gamma cannot give.
NO_LOSSES = 1e-3
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


@njit(cache=True, nogil=True, error_model="numpy")
def _gamma_constant(shape: float, log_shape: float) -> tuple[float, float]:
    """a log a − a − log Γ(a) and its derivative, by Stirling's series (error under 1e-8)."""
    a, log_a = shape, log_shape
    if shape < 4:
        a = shape + 4
        log_a = math.log(a)
    inverse = 1 / a
    square = inverse * inverse
    series = inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    value = 0.5 * log_a - _HALF_LOG_TWO_PI - series
    slope = 0.5 * inverse + square * (1 / 12 - square * (1 / 120 - square * (1 / 252 - square / 240)))
    if shape < 4:
        outer, inner = shape * (shape + 3), (shape + 1) * (shape + 2)
        value += shape * log_shape - a * log_a + 4 + math.log(outer * inner)
        slope += log_shape - log_a + (2 * shape + 3) * (outer + inner) / (outer * inner)
    return value, slope


@njit(cache=True, nogil=True, error_model="numpy")
def run_filter(
    slots: tuple[int, ...],  # K + 2 zeros: a tuple's length is compiled in, which unrolls the short loops
    ratios: Floats,  # (S, T)
    log_ratios: Floats,  # (S, T) where there are no losses, that of the series' mean
    volume: Floats,  # (S, T) 0 where there is no point
    variables: Floats,  # (S, T, K)
    updates: Flags,  # (B, S, T) the point moves the estimate
    scored: Flags,  # (B, S, T) the point is in the likelihood
    log_start: Floats,  # (B, S)
    shared: Floats,  # (B, K + 4)
    between_precision: Floats,  # (B,) of the ending ratios about the complement; 0 for no credibility
    gamma_weight: float,
    exponent: float,  # of the level, in the variance of a change
    likelihood: Floats,  # (B,) this and the next two arrive as zeros and are added to
    score: Floats,  # (B, S, K + 5)
    information: Floats,  # (B, S, K + 5, K + 5), the lower triangle
    states: Floats,  # (B, S, T, 4), or empty if they are not wanted
) -> None:
    """Each `d_name` is the derivative of `name` in the start, the share and the coefficients."""
    size = len(slots)
    normal_weight = 1 - gamma_weight
    d_level, d_uncertainty, d_effect = np.zeros(size), np.zeros(size), np.zeros(size)
    d_mean, d_log_total = np.zeros(size), np.zeros(size)
    for b in range(log_start.shape[0]):
        share, log_variance, log_dispersion = shared[b, 0], shared[b, size - 1], shared[b, size]
        precision, inverse_dispersion = math.exp(-log_variance), math.exp(-log_dispersion)
        for s in range(ratios.shape[0]):
            level, uncertainty, begun = math.exp(log_start[b, s]), 0.0, False
            for i in range(size):
                d_level[i] = d_uncertainty[i] = 0.0
            d_level[0] = level
            log_level, step, has_moved = 0.0, 0.0, True
            for t in range(ratios.shape[1]):
                begun = begun or volume[s, t] > 0
                gain = 0.0
                if has_moved:
                    log_level, has_moved = math.log(level), False
                    step = math.exp(exponent * log_level)
                if begun:
                    uncertainty += share * step
                    slope = exponent * share * step / level
                    for i in range(size):
                        d_uncertainty[i] += slope * d_level[i]
                    d_uncertainty[1] += step
                prior = uncertainty

                if volume[s, t] > 0:
                    log_effect = 0.0
                    for i in range(2, size):
                        d_effect[i] = variables[s, t, i - 2]
                        log_effect += d_effect[i] * shared[b, i - 1]
                    effect = math.exp(log_effect) if size > 2 else 1.0
                    mean, thinness = effect * level, 1 / volume[s, t]
                    noise = (1 - share) * thinness
                    total = effect * effect * prior + noise
                    error, per_total = ratios[s, t] - mean, 1 / total
                    for i in range(size):
                        d_mean[i] = effect * d_level[i] + mean * d_effect[i]
                        d_log_total[i] = effect**2 * (d_uncertainty[i] + 2 * prior * d_effect[i]) * per_total
                    d_log_total[1] -= thinness * per_total

                    if scored[b, s, t]:
                        log_total, per_mean = math.log(total), 1 / mean
                        tightness, shape = precision * per_total, inverse_dispersion * per_total
                        squared = error * error * tightness
                        pull = gamma_weight * shape * per_mean
                        by_mean, in_mean = normal_weight * error * tightness, normal_weight * tightness
                        # Scores and curvatures in the mean, the log normal variance and the log gamma one.
                        if gamma_weight > 0 and ratios[s, t] < NO_LOSSES:
                            claims = gamma_weight * shape * mean * math.exp(-log_ratios[s, t])
                            by_normal = in_normal = normal_weight * 0.5 * squared
                            by_gamma = in_gamma = claims
                            likelihood[b] -= by_normal + claims
                            by_mean -= claims * per_mean
                            in_mean += claims * per_mean**2
                        else:
                            relative = ratios[s, t] * per_mean
                            misfit = relative - 1 - (log_ratios[s, t] - log_level - log_effect)
                            constant, d_constant = _gamma_constant(shape, -log_dispersion - log_total)
                            normal = -0.5 * (log_variance + log_total + squared) - _HALF_LOG_TWO_PI
                            gamma = constant - shape * misfit - log_ratios[s, t]
                            likelihood[b] += normal_weight * normal + gamma_weight * gamma
                            by_mean += pull * (relative - 1)
                            by_normal = normal_weight * 0.5 * (squared - 1)
                            by_gamma = gamma_weight * shape * (misfit - d_constant)
                            # Where an outlier's observed curvature is above the expected, steps would
                            # overshoot; averaging the two keeps them stable.
                            in_mean += pull * per_mean * 0.5 * (1 + relative)
                            in_normal = normal_weight * 0.5 + 0.5 * by_normal
                            in_gamma = gamma_weight * (0.5 + 1 / (6 * shape + 2)) + 0.5 * by_gamma
                        for i in range(size):
                            score[b, s, i] += by_mean * d_mean[i] + (by_normal + by_gamma) * d_log_total[i]
                            information[b, s, size, i] += in_normal * d_log_total[i]
                            information[b, s, size + 1, i] += in_gamma * d_log_total[i]
                            for j in range(i + 1):
                                information[b, s, i, j] += (
                                    in_mean * d_mean[i] * d_mean[j]
                                    + (in_normal + in_gamma) * d_log_total[i] * d_log_total[j]
                                )
                        score[b, s, size] += by_normal
                        score[b, s, size + 1] += by_gamma
                        information[b, s, size, size] += in_normal
                        information[b, s, size + 1, size + 1] += in_gamma

                    if updates[b, s, t]:
                        gain = prior * effect * per_total
                        level, has_moved = max(level + gain * error, 1e-30), True
                        uncertainty = prior * noise * per_total
                        for i in range(size):
                            d_gain = d_uncertainty[i] * effect * per_total
                            d_gain += gain * (d_effect[i] - d_log_total[i])
                            d_level[i] += d_gain * error - gain * d_mean[i]
                            d_uncertainty[i] *= noise * per_total
                            d_uncertainty[i] -= uncertainty * d_log_total[i]
                        d_uncertainty[1] -= prior * thinness * per_total

                if states.shape[0]:
                    states[b, s, t, FILTERED], states[b, s, t, FILTERED_VARIANCE] = level, uncertainty
                    states[b, s, t, PRIOR_VARIANCE], states[b, s, t, GAIN] = prior, gain

            weight, gap = between_precision[b], level - shared[b, size + 1]
            likelihood[b] -= 0.5 * weight * gap * gap
            for i in range(size):
                score[b, s, i] -= weight * gap * d_level[i]
                information[b, s, size + 2, i] -= weight * d_level[i]
                for j in range(i + 1):
                    information[b, s, i, j] += weight * d_level[i] * d_level[j]
            score[b, s, size + 2] += weight * gap
            information[b, s, size + 2, size + 2] += weight
