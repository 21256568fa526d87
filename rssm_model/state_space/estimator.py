"""The RSSM as a scikit-learn estimator, for any data frame."""

from collections.abc import Mapping, Sequence
from typing import Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted

from rssm_model.arrays import Floats
from rssm_model.notes import Note
from rssm_model.state_space.design import Terms, build_blocks, linear_predictor
from rssm_model.state_space.frame_terms import Encoding, Roles, numbers, require_columns
from rssm_model.state_space.outcome import change_table, cv_table, search_notes
from rssm_model.state_space.sample import Family, Sample
from rssm_model.state_space.search import Plan, search
from schemas.refusal import Refusal
from schemas.rssm import MOMENTUM_GRID, RssmSettings

_POWERS = {"normal": 0.0, "poisson": 1.0, "gamma": 2.0}
_SHARED_WITH_STUDY = (*Plan.__dataclass_fields__, "power", "level_reversion", "extra_dispersion")


class RSSM(RegressorMixin, BaseEstimator):
    """link(mean) = offset + intercept + each level + walk + each level × walk, under an elastic net.

    Columns of X, by name:
        time: whole numbers or pandas periods.
        segments: a hierarchy, outermost first. A segment that the fit never saw takes its parent's value.
        crossed: segmentations beside the hierarchy, each with its own levels and walks.
        numeric, walking: numbers with a constant coefficient, and with one that walks.
        surfaces: pairs of whole-number columns, each smoothed by a two-dimensional walk.
        indexes: positive external series, with the lags to try: {"interest": [0, 1, 2]}.
        offset: the complement of credibility, on the scale of y.
        entity: rows that share its value share a fold.

    `family` is "tweedie" (with `power`), "poisson" or "gamma" under the log link, or "normal" under
    the identity. `seasons` is the number of periods in a cycle. With `shared_changes=False` segments
    change over time and the whole does not. The other arguments are the keys of `[rssm]`.

    After `fit`: `momentum_`, `walk_penalty_`, `penalty_`, `lags_`, `cv_`, `coefficients_`, and
    `notes_`, which says what did not converge or could not be cross-validated.
    """

    def __init__(
        self,
        time: str = "period",
        *,
        segments: Sequence[str] = (),
        crossed: Sequence[str] = (),
        numeric: Sequence[str] = (),
        walking: Sequence[str] = (),
        surfaces: Sequence[tuple[str, str]] = (),
        indexes: Mapping[str, Sequence[int]] | None = None,
        offset: str | None = None,
        entity: str | None = None,
        family: Literal["tweedie", "poisson", "gamma", "normal"] = "tweedie",
        power: float = 1.6,
        intercept: bool = True,
        shared_changes: bool = True,
        drift: bool = False,
        trend_walk: bool = False,
        seasons: int = 1,
        level_reversion: float = 0.0,
        extra_dispersion: float | None = None,
        momentum: float | Sequence[float] = MOMENTUM_GRID,
        walk_penalty: float | Sequence[float] = 1.0,
        penalty: float | None = None,
        l1_ratio: float = 0.75,
        folds: int = 5,
        repeats: int = 1,
        seed: int = 0,
        engine: Literal["auto", "glum"] = "auto",
    ) -> None:
        self.time, self.segments, self.crossed = time, segments, crossed
        self.numeric, self.walking, self.surfaces, self.indexes = numeric, walking, surfaces, indexes
        self.offset, self.entity, self.family, self.power = offset, entity, family, power
        self.intercept, self.shared_changes = intercept, shared_changes
        self.drift, self.trend_walk, self.seasons = drift, trend_walk, seasons
        self.level_reversion, self.extra_dispersion = level_reversion, extra_dispersion
        self.momentum, self.walk_penalty, self.penalty = momentum, walk_penalty, penalty
        self.l1_ratio, self.folds, self.repeats = l1_ratio, folds, repeats
        self.seed, self.engine = seed, engine

    def fit(self, X: pd.DataFrame, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """A row with weight 0 informs nothing, and its y may be NaN."""
        plan, self._family = self._settings()
        roles = self._roles()
        names = list(dict.fromkeys([*roles.columns, *filter(None, (self.offset, self.entity))]))
        require_columns(X, names)
        response, weight = self._observations(len(X), y, sample_weight)
        # In one order whatever the frame's, so that neither the folds nor the rounding depend on it.
        keys = [
            X[name].astype(str) if name in (*roles.segments, *roles.crossed) else X[name] for name in names
        ]
        order = np.lexsort([weight, response, *(pd.factorize(key, sort=True)[0] for key in keys[::-1])])
        frame, response, weight = X[names].iloc[order], response[order], weight[order]

        self._encoding = Encoding.learn(roles, frame, weight)
        terms = self._terms(frame)
        sample = Sample.of(response, weight, self._offset(frame), self._family)
        entity = pd.factorize(frame[self.entity], sort=True)[0][sample.rows] if self.entity else None
        self._found = found = search(terms, sample, plan, entity)
        chosen = found.best.candidate
        blocks = build_blocks(terms, chosen)

        self.momentum_, self.walk_penalty_ = chosen.momentum, chosen.walk_penalty
        self.penalty_, self.lags_ = found.best.penalty, dict(zip(roles.indexes, chosen.lags, strict=True))
        self.cv_ = cv_table(found, terms)
        self.notes_ = tuple(search_notes(found, blocks, sample, plan, confirm=False))
        if not found.validated and plan.penalty is None:
            message = "There is too little data to cross-validate, so only the intercept and offset apply."
            self.notes_ += (Note("rssm_too_small", message),)
        self.coefficients_ = self._readable(
            change_table([(blocks, found.coefficients)], terms.time, self._family)
        )
        latest = frame.sort_values(roles.time, kind="stable")
        groups = [*roles.segments, *roles.crossed, *roles.axes[1:]]
        self._latest = (
            latest.drop_duplicates(groups, keep="last") if groups else latest.tail(1)
        ).sort_values(groups or roles.time)
        return self

    def predict(self, X: pd.DataFrame) -> Floats:
        """(n,) the mean. Periods after the fit's last are carried forward by the state equations."""
        check_is_fitted(self)
        require_columns(X, [*self._encoding.roles.columns, *filter(None, [self.offset])])
        if not len(X):
            return np.empty(0)
        blocks = build_blocks(self._terms(X), self._found.best.candidate)
        return self._family.mean(linear_predictor(blocks, self._found.coefficients) + self._offset(X))

    def forecast(self, periods: int = 1) -> pd.DataFrame:
        """A row for each segment and coming period, with the mean in `forecast`.

        Offsets, indexes and numeric columns stay at the segment's last value; `predict` takes others.
        """
        check_is_fitted(self)
        if periods < 1:
            raise Refusal("Forecast at least one period.")
        span = self._encoding.spans[self.time]
        rows = self._latest.iloc[np.repeat(np.arange(len(self._latest)), periods)].reset_index(drop=True)
        rows[self.time] = [span.label(span.observed + step) for step in range(periods)] * len(self._latest)
        return rows.assign(forecast=self.predict(rows))

    def _settings(self) -> tuple[Plan, Family]:
        if self.family not in ("tweedie", *_POWERS):
            raise Refusal(f"family is 'tweedie', 'poisson', 'gamma' or 'normal', not {self.family!r}.")
        if self.seasons < 1:
            raise Refusal("seasons is the number of periods in a cycle, such as 4; 1 means none.")
        checked = RssmSettings.model_validate({name: getattr(self, name) for name in _SHARED_WITH_STUDY})
        family = Family(_POWERS.get(self.family, checked.power), log_link=self.family != "normal")
        return Plan.of(checked), family

    def _roles(self) -> Roles:
        def listed(names: Sequence[str]) -> tuple[str, ...]:
            return (names,) if isinstance(names, str) else tuple(names)

        lags = {name: tuple(sorted(set(tried))) for name, tried in (self.indexes or {}).items()}
        if any(not tried or tried[0] < 0 for tried in lags.values()):
            raise Refusal("Each index needs a list of lags to try, none of them negative, such as [0, 1].")
        columns = map(listed, (self.segments, self.crossed, self.numeric, self.walking))
        segments, crossed, numeric, walking = columns
        pairs = tuple((first, second) for first, second in self.surfaces)
        return Roles(self.time, segments, crossed, numeric, walking, pairs, lags)

    def _observations(self, rows: int, y: ArrayLike, given: ArrayLike | None) -> tuple[Floats, Floats]:
        response = np.asarray(y, dtype=float)
        weight = np.ones(rows) if given is None else np.asarray(given, dtype=float)
        if response.shape != (rows,) or weight.shape != (rows,):
            raise Refusal(f"y and sample_weight need one value for each of the {rows:,} rows of X.")
        if not np.isfinite(weight).all() or (weight < 0).any() or not weight.any():
            raise Refusal("sample_weight must be finite and not negative, and positive in some row.")
        used = response[weight > 0]
        if not np.isfinite(used).all():
            raise Refusal("y is missing or infinite in a row with weight. Give such rows a weight of 0.")
        if self._family.log_link and (used.min() < 0 or (self._family.power == 2 and used.min() == 0)):
            raise Refusal(f"y has the value {used.min():g}, which the {self.family} family cannot fit.")
        if self._family.log_link and self.intercept and not used.any():
            raise Refusal("y is 0 in every row with weight, so there is no level to fit.")
        return np.where(weight > 0, response, 0.0), weight

    def _terms(self, frame: pd.DataFrame) -> Terms:
        names = ("intercept", "shared_changes", "drift", "trend_walk", "seasons", "level_reversion")
        options = {name: getattr(self, name) for name in (*names, "extra_dispersion")}
        return self._encoding.terms(frame, **options)

    def _offset(self, frame: pd.DataFrame) -> Floats:
        if self.offset is None:
            return np.zeros(len(frame))
        values = numbers(frame, self.offset)
        if self._family.log_link and (values <= 0).any():
            raise Refusal(
                f"The offset {self.offset!r} is on the scale of y, not its log, and must be positive."
            )
        return np.log(values) if self._family.log_link else values

    def _readable(self, changes: pd.DataFrame) -> pd.DataFrame:
        """`effect` is the change in the mean: a fraction under the log link, an amount under the identity."""
        span = self._encoding.spans[self.time]
        seasons = changes["term"] == "season"
        changes.loc[seasons, "variable"] = [f"season {column + 1}" for column in changes["column"][seasons]]
        began = pd.Series([span.label(at) if at >= 0 else None for at in changes["position"]], dtype=object)
        columns = ["level", "node", "term", "variable", "period", "coefficient", "effect"]
        return changes.assign(period=began)[columns]
