"""Weighing linear models against each other. Every coefficient has a normal prior, so the sums are exact."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rssm_model.arrays import Floats, divide

# A cell further than this many standard deviations from its fit counts as if it were this far.
OUTLIER = 2.5


def outlier_weights(residuals: Floats, variances: Floats) -> Floats:
    """Huber's weights, so that one large claim does not pass for a change."""
    return OUTLIER / np.maximum(np.abs(residuals) / np.sqrt(variances), OUTLIER)


@dataclass(frozen=True)
class Absorbed:
    """A regression once its first k columns have been fitted. Leading axes are for alternative priors."""

    others: Floats  # (..., n, n) the cross products of the other columns
    cross: Floats  # (..., k, n) those of the first k with them
    slopes: Floats  # (..., k, n) the regression of each of the other columns on the first k
    log_spread: Floats  # (...) half the log determinant of the first k coefficients' posterior variance
    precision: Floats  # (..., k, k) of those coefficients

    @cached_property
    def rest(self) -> Floats:
        """(..., n, n) the cross products of the other columns' residuals."""
        return self.rest_of(slice(None), slice(None))

    def rest_of(self, rows: slice, columns: slice) -> Floats:
        return (
            self.others[..., rows, columns]
            - self.cross[..., rows].swapaxes(-1, -2) @ self.slopes[..., columns]
        )

    @property
    def squares(self) -> Floats:
        """(..., n) the diagonal of `rest`, without the work of all of it."""
        return np.einsum("...jj->...j", self.others) - np.einsum("...kj,...kj->...j", self.cross, self.slopes)

    def coefficients(self, others: Floats) -> Floats:
        """(..., k) given minus the others' coefficients (..., n), with 1 for the response."""
        return (self.slopes @ others[..., None])[..., 0]

    def passed_on(self, pull: Floats) -> Floats:
        """(..., n) how a sum with weights `pull` (..., k + n) answers the others, as the first k follow."""
        count = self.precision.shape[-1]
        return pull[..., count:] - (pull[..., None, :count] @ self.slopes)[..., 0, :]

    def variance_of(self, pull: Floats) -> Floats:
        """(...) of the sum of the first k coefficients with weights `pull` (..., k), given the others."""
        return (pull * np.linalg.solve(self.precision, pull[..., None])[..., 0]).sum(axis=-1)


def absorb(products: Floats, prior_precision: Floats) -> Absorbed:
    """`products` (..., k + n, k + n) are the columns' weighted cross products, the response's last."""
    return absorb_blocks(*blocks_of(products, prior_precision.shape[-1]), prior_precision)


def blocks_of(products: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """The products among the first `count` columns, between those and the others, and among the others."""
    return products[..., :count, :count], products[..., :count, count:], products[..., count:, count:]


def absorb_blocks(first: Floats, cross: Floats, others: Floats, prior_precision: Floats) -> Absorbed:
    precision = first + prior_precision
    slopes, log_spread = np.linalg.inv(precision) @ cross, -np.linalg.slogdet(precision)[1] / 2
    return Absorbed(others, cross, slopes, log_spread, precision)


def probabilities(log_evidence: Floats) -> Floats:
    weights = np.exp(log_evidence - log_evidence.max())
    return weights / weights.sum()


def mixture_spread(chance: Floats, means: Floats, variances: Floats) -> float:
    """The standard deviation over all the models."""
    return float(np.sqrt(max((chance * (variances + (means - (chance * means).sum()) ** 2)).sum(), 0)))


def with_none(values: Floats) -> Floats:
    """(..., 1 + n) a zero first, for the model without that change."""
    return np.concatenate([np.zeros((*values.shape[:-1], 1)), values], axis=-1)


def log_prior(chance: float, choices: int) -> Floats:
    """(1 + choices,) no change first, then equally likely forms of a change that has this chance."""
    return np.log(np.r_[1 - chance, np.full(choices, chance / max(choices, 1))] + 1e-300)


@dataclass(frozen=True)
class Inflation:
    """What is believed of a change in yearly inflation: (1 + J,) for no change, then for each date."""

    dates: Floats  # (J,)
    chance: Floats
    mean: Floats  # of the change in the continuous rate
    variance: Floats

    @property
    def rates(self) -> Floats:
        """(J,) the expected change at each date."""
        return (self.chance * self.mean)[1:]

    def revised(self, chance: Floats, rate: Floats, variance: Floats, over: tuple[int, ...]) -> "Inflation":
        """From each model's chance, mean and variance; `over` are the axes other than the dates'."""
        total = chance.sum(axis=over, keepdims=True)
        mean = divide((chance * rate).sum(axis=over, keepdims=True), total)
        around = divide((chance * (variance + (rate - mean) ** 2)).sum(axis=over, keepdims=True), total)
        return Inflation(self.dates, total.ravel(), mean.ravel(), around.ravel())

    def log_index(self, dates: Floats) -> Floats:
        return np.maximum(dates[..., None] - self.dates, 0) @ self.rates
