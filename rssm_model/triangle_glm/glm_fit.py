"""A fitted triangle, and the goodness of its fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.deviance import tweedie_deviance


@dataclass(frozen=True)
class GlmFit:
    """An over-dispersed Poisson model of one (O, A) triangle of increments."""

    coefficients: pd.DataFrame  # term, coefficient, standard_error
    scale: float  # Pearson's chi-squared over the degrees of freedom; NaN if there are none
    deviance: float
    actual: Floats  # (O, A) NaN where unknown
    fitted: Floats  # (O, A) past and future; NaN where the data cannot tell
    residuals: Floats  # (O, A) standardized deviance residuals; NaN where a cell has none
    zeroed: Flags  # (O, A) fitted as zero because its level totals zero or less
    redundant: tuple[str, ...] = ()  # terms left out because earlier ones already span them

    @property
    def reserves(self) -> Floats:
        """(O,) the fitted cells beyond the latest diagonal, without a tail."""
        calendar = np.add(*np.indices(self.actual.shape))
        return self.fitted.sum(axis=1, where=calendar > calendar[~np.isnan(self.actual)].max())


def goodness(
    actual: Floats, fitted: Floats, leverage: Floats, parameters: int
) -> tuple[float, float, Floats]:
    """The scale, the deviance and the standardized residuals, over known cells with a positive mean.

    A negative increment has no Poisson deviance, so its squared Pearson residual stands in.
    """
    cells = ~np.isnan(actual) & (fitted > 0)
    y, mean, free = actual[cells], fitted[cells], 1 - leverage[cells]
    pearson = (y - mean) ** 2 / mean
    deviance = np.where(y < 0, pearson, tweedie_deviance(np.maximum(y, 0), mean, 1.0))
    scale = float(pearson.sum() / (len(y) - parameters)) if len(y) > parameters else np.nan
    # A cell with a parameter of its own is fitted exactly, and its residual is 0.
    squared = np.divide(deviance, scale * free, out=np.zeros_like(y), where=(free > 1e-9) & (scale > 0))
    residuals = np.full(actual.shape, np.nan)
    residuals[cells] = np.sign(y - mean) * np.sqrt(squared)
    return scale, float(deviance.sum()), residuals
