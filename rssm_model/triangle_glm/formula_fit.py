"""An over-dispersed Poisson GLM from a formula, on glum."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rssm_model.arrays import Flags, Floats
from rssm_model.method import CannotFit
from rssm_model.triangle_glm.design import Column, columns_of
from rssm_model.triangle_glm.glm_fit import GlmFit, goodness
from schemas.formula import Formula, parse_formula
from schemas.refusal import Refusal

_ALIASED = 1e-9  # of a column's length: less than this left over, and earlier columns already span it


def fit_glm(
    increments: ArrayLike,
    formula: str,
    *,
    exposure: ArrayLike | None = None,
    future_inflation: float | None = None,
    periods_per_year: int = 1,
) -> GlmFit:
    """Fit log(mean) = formula + log(exposure) to (O, A) increments, NaN where unknown.

    `origin`, `development` and `calendar` count periods from 1. With `future_inflation`, a rate a
    year, calendar terms stay as at the latest diagonal and later cells grow at that rate instead.
    Negative increments are kept; a level or term whose increments total zero or less is fitted as 0.
    An origin without positive `exposure` (O,) is left out.
    """
    parsed, actual = parse_formula(formula), np.array(increments, float)
    if actual.ndim != 2 or np.isinf(actual).any():
        raise Refusal("Increments must be finite, with a row for each origin and a column for each age.")
    if future_inflation is not None and not (parsed.uses("calendar") and future_inflation > -1):
        raise Refusal("future_inflation is a rate above -1 that replaces a calendar term of the formula.")
    sizes = np.ones(len(actual)) if exposure is None else np.asarray(exposure, float)
    if sizes.shape != actual.shape[:1]:
        raise Refusal(f"Give one exposure for each of the {len(actual)} origins.")
    size = np.repeat(np.where(sizes > 0, sizes, np.nan), actual.shape[1])
    y = actual.ravel()
    known = ~np.isnan(y + size)
    if not (y[known] > 0).any():
        raise CannotFit("no known increment is positive")

    cells = _cells(actual.shape)
    growth = np.ones(len(y))
    if future_inflation is not None:
        latest = cells["calendar"][~np.isnan(y)].max()
        growth = (1 + future_inflation) ** (np.maximum(cells["calendar"] - latest, 0) / periods_per_year)
        cells["calendar"] = np.minimum(cells["calendar"], latest)
    columns = columns_of(parsed, cells)
    zeroed = _without_losses(columns, y, known)
    used = known & ~zeroed
    if not used.any():
        raise CannotFit("the increments total zero or less")

    # A base level is tried last: it is needed only if its factor's other levels do not span the constant.
    columns.sort(key=lambda column: column.base)
    design = np.column_stack([column.values for column in columns])
    kept = _independent(design[used])
    if not kept.any():
        raise CannotFit("every term of the formula is zero on the known cells")
    # Orthonormal columns keep the solver well conditioned whatever the powers in the formula.
    basis, triangular = np.linalg.qr(design[used][:, kept])
    to_terms = np.linalg.inv(triangular)
    coefficients = to_terms @ _solve(basis, y[used], size[used])

    # A cell can be predicted only if the aliased columns follow the kept ones there, as in the data.
    implied = design[:, kept] @ (to_terms @ (basis.T @ design[used]))
    estimable = (np.abs(design - implied) <= 1e-6 * np.abs(design).max(axis=0)).all(axis=1)
    with np.errstate(over="ignore"):
        mean = size * growth * np.exp(design[:, kept] @ coefficients)
    fitted = np.where(zeroed, 0.0 * size, np.where(estimable & np.isfinite(mean), mean, np.nan))

    inverse = np.linalg.pinv(basis.T @ (basis * mean[used, None]), hermitian=True)
    leverage = np.zeros(len(y))
    leverage[used] = mean[used] * ((basis @ inverse) * basis).sum(axis=1)
    scale, deviance, residuals = goodness(y, fitted, leverage, int(kept.sum()))
    table = pd.DataFrame(
        {
            "term": [column.name for column, keep in zip(columns, kept, strict=True) if keep],
            "coefficient": coefficients,
            "standard_error": np.sqrt(scale * np.abs(np.diag(to_terms @ inverse @ to_terms.T))),
        }
    )
    redundant = tuple(
        column.name
        for column, keep in zip(columns, kept, strict=True)
        if not (keep or column.base or column.values[zeroed].any())
    )
    fitted, residuals, zeroed = (part.reshape(actual.shape) for part in (fitted, residuals, zeroed))
    return GlmFit(table, scale, deviance, actual, fitted, residuals, zeroed, redundant)


def hides_calendar_trend(formula: Formula, size: int) -> bool:
    """Whether the origin and development terms could carry a steady calendar trend between them."""
    others = tuple(term for term in formula.terms if not any(factor.uses("calendar") for factor in term))
    cells = _cells((size, size))
    columns = [column.values for column in columns_of(Formula(True, others), cells)]
    return not _independent(np.column_stack([*columns, cells["calendar"]]))[-1]


def _cells(shape: tuple[int, ...]) -> dict[str, Floats]:
    origin, development = np.indices(shape).reshape(2, -1) + 1.0
    return {"origin": origin, "development": development, "calendar": origin + development - 1}


def _without_losses(columns: list[Column], y: Floats, known: Flags) -> Flags:
    """The cells of each level or term that totals zero or less: its coefficient would be −∞."""
    zeroed = np.zeros(len(y), bool)
    candidates = [column.values for column in columns if (column.values >= 0).all()]
    while True:
        used = known & ~zeroed
        empty = [values > 0 for values in candidates if values[used].any() and values[used] @ y[used] <= 0]
        if not empty:
            return zeroed
        zeroed |= min(empty, key=np.count_nonzero)  # the narrowest first: it may be all that ails the rest


def _independent(design: Floats) -> Flags:
    """The columns that are not combinations of earlier ones."""
    kept, basis = np.zeros(design.shape[1], bool), np.zeros((len(design), 0))
    for index, column in enumerate(design.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if (length := np.linalg.norm(rest)) > _ALIASED * np.linalg.norm(column):
            kept[index], basis = True, np.column_stack([basis, rest / length])
    return kept


def _solve(basis: Floats, y: Floats, size: Floats) -> Floats:
    """The coefficients at which fitted and actual totals agree in every column."""
    from glum import GeneralizedLinearRegressor
    from scipy.optimize import nnls

    totals, unit = basis.T @ y, np.abs(y).mean()
    if (y < 0).any():
        # The fit depends on the data only through these totals, so glum, which refuses a negative
        # response, can be given any other that has the same ones.
        y, gap = nnls(basis.T, totals, maxiter=100 * len(y))
        if gap > 1e-8 * np.linalg.norm(totals):
            raise CannotFit("no positive means can match the totals of its negative increments")
    scaling, offset = np.sqrt(len(y)), np.log(size / unit)
    start = basis.T @ (np.log(y.mean() / unit) - offset) / scaling
    model = GeneralizedLinearRegressor(
        family="poisson", alpha=0, fit_intercept=False, solver="irls-ls", start_params=start,
        gradient_tol=1e-11, max_iter=200,
    )  # fmt: skip
    try:
        coefficients = model.fit(basis * scaling, y / unit, offset=offset).coef_ * scaling
    except np.linalg.LinAlgError:
        raise CannotFit("too few cells have losses to tell its terms apart") from None
    if not np.allclose(basis.T @ (size * np.exp(basis @ coefficients)), totals, rtol=0, atol=1e-5 * unit):
        raise CannotFit("the fit did not converge")
    return coefficients
