"""How noisy a line's loss ratios are, how much each should count, and which stand too far out to follow.

The RSSM takes every segment's claims to be as large as the line's, and so gives a small segment nearly the
line's loss ratio. That is wrong for one that has had next to no losses for years, on premium that should have
brought a hundred claims of its own usual size. Its loss ratios are therefore multiplied by

    (K + actual) / (K + expected),  with K = claim size / spread²

at its own claim size, over the same at the line's, which the RSSM has allowed for already. "Claim size" is
the variance of a segment's losses over their mean. The spread between segments is learned from them, so
where they are alike nothing moves.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import gammaln, softmax

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.deviance import tweedie_deviance

# The median of a squared standard normal.
_MEDIAN_SQUARE = 0.455
FEWEST_RUNS = 3
# Segments' loss ratios are taken to differ from the line's by about this much, on the log scale.
SEGMENT_SPREAD = 0.5
# However quiet the book, a loss ratio within this factor of a neighbour's is never limited.
ORDINARY_FACTOR = 1.5
# Premium below this share of its segment's mean is a token: a loss ratio on it is limited the sooner.
TOKEN_PREMIUM = 0.05
# How far segments' loss ratios may lie from the RSSM's, as a share, and the chance of each before the data.
SPREADS, SPREAD_CHANCES = np.array([0.25, 0.5, 1.0, 2.0, 3.0]), np.array([0.7, 0.25, 0.04, 0.007, 0.003])
# The claim size that is usual for a segment of its size counts for this many origins with losses.
USUAL_ORIGINS = 0.5
# That claims are no smaller in small segments is assumed with the weight of this many segments.
PRIOR_SEGMENTS = 3.0


def damped_weight(used: Floats, cdf: Floats, damping: float, *, lift_small: bool = False) -> Floats:
    """(S, O) used premium over each segment's size to the power `damping`, with the same total.

    Size is the segment's mean premium plus the typical segment's, so that a small segment's weight stays in
    proportion to its premium. With `lift_small`, it is the segment's mean premium alone.
    """
    if damping == 0 or len(used) == 1 or not used.any():
        return used
    size = (used * cdf).sum(axis=1) / np.maximum((used > 0).sum(axis=1), 1)
    if not lift_small:
        sized = size[size > 0]
        size = size + np.exp(np.average(np.log(sized), weights=np.sqrt(sized)))
    weight = used / np.where(size > 0, size, 1.0)[:, None] ** damping
    return weight * (used.sum() / weight.sum())


def dispersion(ratio: Floats, weight: Floats, power: float) -> float:
    """φ in `variance = φ × mean^power / weight`, from (S, O) loss ratios; NaN if there are too few.

    In each run of three origins, the middle one's distance from the mean of the other two is noise, whatever
    the trend. The median run sets φ, so that neither a lasting shift nor a large claim counts.
    """
    if ratio.shape[1] < 3:
        return _about_the_mean(ratio, weight, power)
    values, weights = (sliding_window_view(each, 3, axis=1).reshape(-1, 3) for each in (ratio, weight))
    usable = (weights > 0).all(axis=1) & values.any(axis=1)
    if usable.sum() < FEWEST_RUNS:
        return _about_the_mean(ratio, weight, power)
    values, weights = values[usable], weights[usable]
    contrast = np.array([-0.5, 1.0, -0.5])
    precision = 1 / (1 / weights @ contrast**2)
    mean = np.average(values, axis=1, weights=weights)
    squares = (values @ contrast) ** 2 * precision / mean**power
    order = np.argsort(squares)
    rank = np.cumsum(precision[order]) - precision[order] / 2
    return float(np.interp(precision.sum() / 2, rank, squares[order])) / _MEDIAN_SQUARE


def _about_the_mean(ratio: Floats, weight: Floats, power: float) -> float:
    """Pearson's estimate about each segment's mean, for a history too short or broken for runs of three."""
    losses = (ratio * weight).sum(axis=1)
    ratio, weight, losses = ratio[losses > 0], weight[losses > 0], losses[losses > 0]
    freedom = (weight > 0).sum() - len(losses)
    if freedom < 2:
        return np.nan
    mean = (losses / weight.sum(axis=1))[:, None]
    return float((weight * (ratio - mean) ** 2 / mean**power).sum() / freedom)


def limit_outliers(
    ratio: Floats, weight: Floats, premium: Floats, power: float, per_year: int, limit: float
) -> tuple[Floats, Floats]:
    """(S, O) loss ratios and weights, with each ratio that stands alone drawn back to those around it.

    A ratio stands alone when it is more than `limit` standard errors, and more than `ORDINARY_FACTOR`,
    beyond every other of its segment within a year (two, for annual origins). The further out it is, the
    nearer it is drawn, so that no claim is large enough to steer the fit. Its weight is drawn down to theirs
    likewise, since its premium may be what is wrong.
    """
    noise = dispersion(ratio, weight, power)
    if np.isnan(noise):
        return ratio, weight
    reach = max(per_year, 2)

    def around(values: Floats) -> Floats:
        windows = sliding_window_view(np.pad(values, ((0, 0), (reach, reach))), 2 * reach + 1, axis=1)
        return np.delete(windows, reach, axis=-1)

    others, their_weight = around(ratio), around(weight)
    known, support = their_weight > 0, their_weight.sum(axis=-1)
    lowest = np.where(known.any(axis=-1), np.where(known, others, np.inf).min(axis=-1), 0.0)
    modest = np.where(support > 0, np.minimum(weight, their_weight.max(axis=-1)), weight)
    mean_premium = divide(premium.sum(axis=1), (premium > 0).sum(axis=1))[:, None]
    token = np.maximum(divide(TOKEN_PREMIUM * mean_premium, premium), 1)
    limited = ratio
    for _ in range(2):  # the second time, the line's level is free of the outliers
        level = np.average(limited, weights=modest)
        line_weight = max(noise * level ** (power - 2) / SEGMENT_SPREAD**2, 1e-12 * weight.max())
        # A neighbour with little premium says little, so it is read as nearer to the line's level.
        credibility = their_weight / (their_weight + line_weight)
        credible = np.where(
            others > level, level * (others / level) ** credibility, level + credibility * (others - level)
        )
        centre = ((credible * their_weight).sum(axis=-1) + level * line_weight) / (support + line_weight)
        highest = np.maximum(np.where(known, credible, 0.0).max(axis=-1), centre)
        nearest = np.clip(ratio, np.minimum(lowest, centre), highest)

        tiny = 1e-9 * level
        precision = weight * (support + line_weight) / (weight + support + line_weight)
        deviance = token * precision * tweedie_deviance(ratio, np.maximum(nearest, tiny), power)
        factor = np.maximum(ratio, nearest) / np.maximum(np.minimum(ratio, nearest), tiny)
        beyond = np.minimum(deviance / max(noise * limit**2, 1e-200), (factor - 1) / (ORDINARY_FACTOR - 1))
        drawn_back = 1 - 1 / np.maximum(beyond, 1) ** 2
        limited = ratio + drawn_back * (centre - ratio)
    return limited, weight + drawn_back * (modest - weight)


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
