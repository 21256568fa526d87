"""The observations that a model is fitted to, and their distribution."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.deviance import tweedie_deviance

# exp() of this is far beyond any real mean, and its square is still finite.
_LARGEST_LOG = 300.0


@dataclass(frozen=True)
class Family:
    power: float
    log_link: bool = True  # false only for the normal

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.clip(eta, -_LARGEST_LOG, _LARGEST_LOG)) if self.log_link else eta


@dataclass(frozen=True)
class Sample:
    """The rows of a design that have weight, in a canonical order."""

    rows: Ints  # (m,) positions among the design's n rows
    response: Floats  # (m,)
    weight: Floats  # (m,) > 0
    offset: Floats  # (m,) on the scale of the link
    family: Family

    @classmethod
    def of(cls, response: Floats, weight: Floats, offset: Floats, family: Family) -> "Sample":
        rows = np.flatnonzero(weight > 0)
        return cls(rows, response[rows], weight[rows], offset[rows], family)

    def only(self, chosen: Flags | Ints) -> "Sample":
        return Sample(
            self.rows[chosen], self.response[chosen], self.weight[chosen], self.offset[chosen], self.family
        )

    def moments(self) -> tuple[Floats, Floats]:
        """(m,) A and B, through which alone a row enters the fit, so rows of one cell can be added.

        At a linear predictor η (without offset), the slope of half the weighted deviance is
        B × exp((2−p)η) − A × exp((1−p)η) under the log link, and B × η − A under the identity.
        """
        if not self.family.log_link:
            return self.weight * (self.response - self.offset), self.weight
        power = self.family.power
        return (
            self.weight * self.response * np.exp((1 - power) * self.offset),
            self.weight * np.exp((2 - power) * self.offset),
        )

    def flat_intercept(self, share: Flags | float = 1.0) -> float:
        """The intercept when nothing else is fitted (Cape Cod), counting `share` of each row."""
        actual, expected = (float((moment * share).sum()) for moment in self.moments())
        return float(np.log(actual / expected)) if self.family.log_link else actual / expected

    def slopes(self, eta: Floats | float, share: Flags | float = 1.0) -> Floats:
        """(m,) of half the mean deviance in each row's linear predictor, counting `share` of the row."""
        mean, weight = self.family.mean(eta + self.offset), self.weight * share
        scale = mean ** (1 - self.family.power) if self.family.log_link else 1.0
        return weight / weight.sum() * scale * (mean - self.response)

    def deviance(self, eta: Floats) -> float:
        """The weighted mean deviance at `eta` (without offset): (m,), or (repeats, m)."""
        unit = tweedie_deviance(self.response, self.family.mean(eta + self.offset), self.family.power)
        return float((unit * self.weight).sum(axis=-1).mean() / self.weight.sum())
