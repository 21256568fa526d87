"""From draws to the figures that are published, and from lines to the book."""

from collections.abc import Mapping

import numpy as np

from rssm_model.arrays import Floats
from schemas.ranges import RangeSettings
from schemas.refusal import Refusal

PERCENTILES = {f"p{percent:02}": percent / 100 for percent in (5, 10, 25, 50, 75, 90, 95, 99)}
LEVELS = np.array(list(PERCENTILES.values()))


def summary_row(mean: float, standard_error: float, quantiles: Floats) -> dict[str, float]:
    percentiles = dict(zip(PERCENTILES, quantiles.tolist(), strict=True))
    return {"mean": float(mean), "standard_error": float(standard_error), **percentiles}


def summarize_draws(draws: Floats) -> dict[str, float]:
    """`mean`, `standard_error` and the percentiles `p05` to `p99`, as in `Ranges.summary`."""
    return summary_row(draws.mean(), draws.std(), np.quantile(draws, LEVELS))


def percentile_among(draws: Floats, outcome: float) -> float:
    """The share of draws below `outcome`, counting a tie as half."""
    tied = np.isclose(draws, outcome, rtol=1e-9, atol=1e-9)
    return float(np.where(tied, 0.5, draws < outcome).mean())


def combine_lines(draws: Mapping[str, Floats], settings: RangeSettings) -> Floats:
    """(N,) the book's unpaid, from each line's `Ranges.draws`.

    Each line keeps its own distribution; a Gaussian copula with `line_correlation` between every pair of
    lines decides which outcomes fall together. The book's mean is the sum of the lines' means.
    """
    return np.sum(list(joint_draws(draws, settings).values()), axis=0)


def joint_draws(draws: Mapping[str, Floats], settings: RangeSettings) -> dict[str, Floats]:
    """Each line's outcomes (N,), ordered so that those in one position happen together."""
    if not draws:
        raise Refusal("There is no line to add up; pass the draws of at least one.")
    count = max(len(line) for line in draws.values())
    rng = np.random.default_rng([settings.seed, 1])
    shared = np.sqrt(settings.line_correlation) * rng.standard_normal(count)
    joint = {}
    # In order of size, so that neither the lines' names nor their order changes the answer.
    for name, line in sorted(draws.items(), key=lambda item: (item[1].mean(), item[1].std())):
        outcomes = np.sort(line)[np.arange(count) * len(line) // count]
        score = shared + np.sqrt(1 - settings.line_correlation) * rng.standard_normal(count)
        joint[name] = np.empty(count)
        joint[name][np.argsort(score)] = outcomes + (line.mean() - outcomes.mean())
    return joint
