"""Lines of ten annual origins whose truth is known. Most cost 1,000 an origin, at level prices."""

import numpy as np

from rssm_model.triangles import experience_from_arrays
from rssm_model.triangles.experience import latest_values

PAID = np.array([0.25, 0.5, 0.68, 0.81, 0.9, 0.95, 0.98, 0.995, 1, 1])
REPORTED = np.array([0.6, 0.78, 0.88, 0.94, 0.97, 0.99, 1, 1, 1, 1])
DIAGONAL = np.add.outer(np.arange(10), np.arange(10))


def restated_case(levels):
    """Case reserves stand at `levels` times their usual size, on each of the ten diagonals."""
    paid = np.tile(1000 * PAID, (10, 1))
    case = 1000 * (REPORTED - PAID) * np.array(levels)[np.minimum(DIAGONAL, 9)]
    return experience_from_arrays([1500] * 10, paid=paid, reported=paid + case)


def inflating(rate, since, growth=0.0):
    """Paid alone, with no premium, and its true unpaid. Payments inflate by `rate` after `since` years."""
    prices = (1 + rate) ** np.maximum(DIAGONAL + 0.5 - since, 0)
    size = 1000 * (1 + growth) ** np.arange(10)[:, None]
    paid = (size * np.diff(PAID, prepend=0) * prices).cumsum(axis=1)
    return experience_from_arrays([0] * 10, paid=paid), paid[:, -1].sum() - np.trace(paid[::-1])


def noisy_line(segments=1, still_open=0.0, seed=0):
    """A stable line. A share `still_open` of each origin is in case reserves at the oldest age."""
    rng, shape = np.random.default_rng(seed), (segments, 10, 10)
    paid = (1000 * np.diff(PAID, prepend=0) * rng.gamma(60, 1 / 60, shape)).cumsum(axis=-1)
    case = 1000 * (REPORTED - PAID) * rng.gamma(200, 1 / 200, shape) + 1000 * still_open
    return experience_from_arrays(np.full(shape[:2], 1500), paid=paid, reported=paid + case)


def gamma_line(seed, segments=12, size=10, dispersion=2.0, calendar_shock=0.0):
    """Paid triangles with over-dispersed increments, and each segment's true unpaid."""
    rng = np.random.default_rng(seed)
    pattern = 0.6 ** np.arange(size)
    premium = np.outer(rng.uniform(1_000, 4_000, segments), np.ones(size))
    mean = 0.7 * premium[..., None] * pattern / pattern.sum()
    costs = np.exp(rng.normal(0, calendar_shock, 2 * size).cumsum())[np.add.outer(range(size), range(size))]
    paid = (rng.gamma(mean / dispersion, dispersion) * costs).cumsum(axis=-1)
    experience = experience_from_arrays(premium, paid=paid)
    return experience, (paid[..., -1] - latest_values(experience.booked["paid"])).sum(axis=1)
