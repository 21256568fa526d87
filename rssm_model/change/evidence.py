"""Weighing linear models against each other. Every coefficient has a normal prior, so the sums are exact."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, divide


@dataclass(frozen=True)
class Absorbed:
    """A regression once its first k columns have been fitted. Leading axes are for alternative priors."""

    rest: Floats  # (..., n, n) the cross products of the other columns' residuals
    slopes: Floats  # (..., k, n) the regression of each of the other columns on the first k
    log_spread: Floats  # (...) half the log determinant of the first k coefficients' posterior variance
    precision: Floats  # (..., k, k) of those coefficients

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
    count = prior_precision.shape[-1]
    precision, cross = products[..., :count, :count] + prior_precision, products[..., :count, count:]
    slopes = np.linalg.inv(precision) @ cross
    rest = products[..., count:, count:] - cross.swapaxes(-1, -2) @ slopes
    return Absorbed(rest, slopes, -np.linalg.slogdet(precision)[1] / 2, precision)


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
