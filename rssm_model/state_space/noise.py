"""How noisy a line's loss ratios are, how much each should count, and which stand too far out to follow."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rssm_model.arrays import Floats, divide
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
