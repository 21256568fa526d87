"""Any design, fitted by glum on its sparse matrix."""

import threading
import warnings
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
from scipy import sparse

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.state_space.design import Block, Terms
from rssm_model.state_space.sample import Family, Sample

MOST_STEPS = 200
# Of the summed violations of the optimality conditions, as a share of the penalty.
SEARCH_TOLERANCE, FINAL_TOLERANCE = 1e-2, 1e-5


class _QuietWhileFitting:
    """Hides glum's warning that a fit did not converge, which is returned instead, to become a note.

    Warning filters belong to the process. So the first fit to start sets them and the last to end restores
    them, and fits on other threads need not wait.
    """

    def __init__(self) -> None:
        self._lock, self._fits, self._filters = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        from sklearn.exceptions import ConvergenceWarning

        with self._lock:
            if not self._fits:
                self._filters.enter_context(warnings.catch_warnings())
                warnings.simplefilter("ignore", ConvergenceWarning)
            self._fits += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._fits -= 1
            if not self._fits:
                self._filters.close()


_QUIET = _QuietWhileFitting()


def fit_glum(
    matrix: sparse.csc_matrix,
    response: Floats,
    weight: Floats,
    offset: Floats,
    family: Family,
    *,
    penalty: float,
    l1_ratio: float,
    relative: Floats,
    start: Floats,
    tolerance: float,
    most_steps: int = MOST_STEPS,
    most_sweeps: int = 100_000,
) -> tuple[Floats, bool]:
    """Coefficients, and whether they converged. An intercept is a column whose relative penalty is 0."""
    from glum import GeneralizedLinearRegressor, TweedieDistribution

    # Without an intercept of its own, glum reads starting values as if every column had unit spread.
    # So the columns are given that spread here, and the penalties are adjusted to leave the model as it is.
    share = weight / weight.sum()
    spread = np.sqrt(np.maximum(share @ matrix.power(2) - (share @ matrix) ** 2, 0))
    spread[spread < 1e-6] = 1.0
    scaled = sparse.csc_matrix(
        (matrix.data / np.repeat(spread, np.diff(matrix.indptr)), matrix.indices, matrix.indptr), matrix.shape
    )
    model = GeneralizedLinearRegressor(
        family=TweedieDistribution(family.power),
        link="log" if family.log_link else "identity",
        alpha=penalty,
        l1_ratio=l1_ratio,
        P1=relative / spread,
        P2=relative / spread**2,
        fit_intercept=False,
        solver="irls-cd",
        start_params=start * spread,
        gradient_tol=max(tolerance, 1e-12),
        max_iter=most_steps,
        max_inner_iter=most_sweeps,
        check_input=False,
    )
    with _QUIET:
        model.fit(scaled, response, sample_weight=weight, offset=offset)
    return model.coef_ / spread, model.n_iter_ < most_steps


class GlumEngine:
    """One fit for each row of `training`, each warm-started from its last solution."""

    def __init__(
        self, terms: Terms, blocks: Sequence[Block], sample: Sample, training: Flags, l1_ratio: float
    ) -> None:
        self._blocks, self._sample, self._training, self._l1_ratio = blocks, sample, training, l1_ratio
        self._matrix = sparse.hstack([block.matrix(sample.rows) for block in blocks], format="csc")
        self._sizes = [block.shape[0] * block.shape[1] for block in blocks]
        self._relative = np.repeat([block.penalty for block in blocks], self._sizes)
        self._coefficients = np.zeros((len(training), self._matrix.shape[1]))
        if terms.intercept:
            self._coefficients[:, 0] = [sample.flat_intercept(used) for used in training]

    def solve(self, fit: int, penalty: float, final: bool = False) -> bool:
        """Whether it converged."""
        sample, used, coefficients = self._sample, self._training[fit], self._coefficients[fit]
        lasso = penalty * self._l1_ratio * self._relative
        tolerance = penalty * (FINAL_TOLERANCE if final else SEARCH_TOLERANCE)
        # glum keeps a square matrix as wide as the design, so it is shown only the columns in play.
        shown, converged = np.zeros(len(coefficients), dtype=bool), True
        while True:
            slopes = self._matrix.T @ sample.slopes(self._matrix @ coefficients, used)
            if shown.any() and not (np.abs(slopes) > lasso)[~shown].any():
                return converged
            shown |= (coefficients != 0) | (np.abs(slopes) >= 0.9 * lasso)
            if not shown.any():
                return True
            coefficients[shown], converged = fit_glum(
                self._matrix[:, shown][used], sample.response[used], sample.weight[used], sample.offset[used],
                sample.family, penalty=penalty, l1_ratio=self._l1_ratio, relative=self._relative[shown],
                start=coefficients[shown], tolerance=tolerance,
            )  # fmt: skip

    def predict(self, fit: int, which: Ints) -> Floats:
        """The linear predictor, without offset, of some of the sample's rows."""
        return (self._matrix @ self._coefficients[fit])[which]

    def coefficients(self, fit: int) -> list[Floats]:
        parts = np.split(self._coefficients[fit].copy(), np.cumsum(self._sizes)[:-1])
        return [part.reshape(block.shape) for part, block in zip(parts, self._blocks, strict=True)]
