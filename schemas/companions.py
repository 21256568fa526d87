"""The companion methods' tables: `[cape_cod]`, `[classical]`, `[kalman]`, `[glm]` and `[shrinkage]`."""

from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from schemas.base import PeriodText, Settings
from schemas.formula import parse_formula

Direction = Literal["row", "column", "diagonal"]
Prior = Literal["laplace", "cauchy", "normal"]
LossRatio = Annotated[float, Field(ge=0, le=10)]


class CapeCodSettings(Settings):
    decay: Annotated[float, Field(ge=0, le=1)] | None = None  # for each year apart; None: cross-validated
    iterations: int = Field(2, ge=1, le=1000)
    expected_loss_ratio: LossRatio | None = None
    expected_by_origin: dict[PeriodText, LossRatio] = {}


class ClassicalSettings(Settings):
    """Berquist-Sherman, the Munich chain ladder and Clark's curves."""

    berquist_sherman: bool = True
    # A year, in the average case reserve. None: `loss_trend` if given, or else that of average payments.
    severity_trend: Annotated[float, Field(gt=-1, lt=1)] | None = None
    munich: bool = True
    clark: bool = True
    growth: Literal["loglogistic", "weibull"] = "loglogistic"
    truncate_at: PositiveInt | None = None  # the age in months at which the curve stops; None: the last


class KalmanSettings(Settings):
    enabled: bool = True
    power: float = Field(1.67, ge=0, le=2)
    multiplicative: bool = True
    variance_ratio: NonNegativeFloat | None = None
    runs: int = Field(50, ge=0, le=1000)
    fraction: float = Field(2 / 3, gt=0, le=1)
    share_variances: bool = True
    credibility: Literal["buhlmann_straub", "cross_validated", "none"] = "buhlmann_straub"
    trend: bool = False
    seasonality: bool = False
    variables: dict[str, dict[PeriodText, float]] = {}
    ridge_variance: PositiveFloat | None = None
    frequency_severity: bool = True
    folds: int = Field(5, ge=2, le=20)
    repeats: int = Field(2, ge=1, le=20)
    seed: NonNegativeInt = 0


class GlmSettings(Settings):
    enabled: bool = True
    formula: str | None = None
    premium_offset: bool = False
    future_inflation: Annotated[float, Field(gt=-1, le=1)] | None = None  # a year

    @field_validator("formula")
    @classmethod
    def _is_readable(cls, formula: str | None) -> str | None:
        if formula is not None:
            parse_formula(formula)
        return formula

    @model_validator(mode="after")
    def _has_what_it_adjusts(self) -> Self:
        formula = None if self.formula is None else parse_formula(self.formula)
        if self.premium_offset and formula is None:
            raise ValueError("premium_offset applies to a formula; give one, such as 'C(development)'")
        if self.future_inflation is not None and not (formula and formula.uses("calendar")):
            raise ValueError(
                "future_inflation replaces a fitted calendar trend, so it needs a formula with a calendar "
                "term, such as 'C(development) + calendar'"
            )
        return self


class ShrinkageSettings(Settings):
    enabled: bool = False  # the lasso mode
    mcmc: bool = False
    by_segment: bool = False
    directions: tuple[Annotated[tuple[Direction, ...], Field(min_length=1)], ...] = Field(
        (("row", "column"), ("column", "diagonal"), ("row", "column", "diagonal")), min_length=1
    )
    priors: tuple[Prior, ...] = Field(("laplace", "cauchy", "normal"), min_length=1)
    additive: bool | None = None  # None: tried, and kept if it predicts better
    drop_variables: bool = True
    penalty: PositiveFloat | None = None  # of the lasso; None: cross-validated
    folds: int = Field(5, ge=2, le=20)
    chains: int = Field(4, ge=2, le=16)
    warmup: int = Field(500, ge=50, le=20_000)
    draws: int = Field(1000, ge=50, le=20_000)
    seed: NonNegativeInt = 0
