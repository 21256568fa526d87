"""The cross-classified over-dispersed Poisson, in closed form.

Its likelihood factors into a Poisson for each origin's latest amount L and a binomial for each step
back from one age to the one before, with chance 1/f out of the N losses at the later age. These
estimates are independent and are the chain ladder's; over the scale, their variances are

    log L: 1 / L        log f: (f − 1) / N        log(1 − 1/f): 1 / ((f − 1) N)

and log(f − 1) has f² times the last. Every coefficient and fitted cell is a sum of such logs, one
from each estimate at most, which gives the standard errors and the leverages.
"""

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.triangle_glm.glm_fit import GlmFit, goodness
from rssm_model.triangle_glm.increments import expected_increments, increments_of
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.factors import steps_of, weighted_factors


def fit_cross_classified(cumulative: Floats, fallback: Floats) -> tuple[GlmFit, Flags]:
    """The fit of one (O, A) cumulative triangle, and the (A − 1,) ages that took the `fallback` factor."""
    starts, ends, _ = steps_of(cumulative)
    own, after = weighted_factors(starts, ends), ends.sum(axis=0)
    undefined = np.isnan(own)
    factors = np.where(undefined, fallback, own)
    latest, position = latest_values(cumulative), latest_position(cumulative)
    actual, fitted = (
        increments_of(cumulative),
        expected_increments(cumulative[None], latest[None], factors[None])[0],
    )

    # A factor that is borrowed, or not above 1, is outside the Poisson model and is taken as certain.
    rise = np.where(undefined, 0.0, np.maximum(factors - 1, 0))
    ones = np.ones_like(rise)
    to_age = np.append(0.0, np.cumsum(divide(rise, after)))
    of_step = np.append(0.0, divide(ones, rise * after))
    of_origin = divide(np.ones_like(latest), latest) + to_age[position]
    leverage = fitted * (of_origin[:, None] - to_age + of_step)

    cells = ~np.isnan(actual) & (fitted > 0)
    rows, columns = cells.any(axis=1), cells.any(axis=0)
    scale, deviance, residuals = goodness(
        actual, fitted, leverage, max(int(rows.sum() + columns.sum()) - 1, 0)
    )

    rows, ages = np.flatnonzero(fitted[:, 0] > 0), np.flatnonzero(rise > 0)
    relative = np.cumprod(factors) * (1 - 1 / factors)
    terms = [f"C(origin)[{row + 1}]" for row in rows] + [f"C(development)[{age + 2}]" for age in ages]
    variance = np.append(of_origin[rows], to_age[ages] + (factors**2 * of_step[1:])[ages])
    coefficients = pd.DataFrame(
        {
            "term": pd.array(terms, dtype="str"),
            "coefficient": np.log(np.append(fitted[rows, 0], relative[ages])),
            "standard_error": np.sqrt(scale * variance),
        }
    )
    return GlmFit(coefficients, scale, deviance, actual, fitted, residuals, np.zeros_like(cells)), undefined
