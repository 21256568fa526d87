"""The `[rssm]` table."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveFloat,
    field_validator,
    model_validator,
)

from schemas.base import PeriodText, SegmentPath, Settings

MOMENTUM_GRID = tuple(step / 10 for step in range(11))


def _as_list(value: object) -> object:
    return [value] if isinstance(value, int | float) else value


def _distinct(values: tuple) -> tuple:
    if not values:
        raise ValueError("list at least one value to try")
    return tuple(sorted(set(values)))


Share = Annotated[float, Field(ge=0, le=1)]
# Values for cross-validation to choose among; a lone number is a list of one.
Shares = Annotated[tuple[Share, ...], BeforeValidator(_as_list), AfterValidator(_distinct)]
Multiples = Annotated[tuple[PositiveFloat, ...], BeforeValidator(_as_list), AfterValidator(_distinct)]
Lags = Annotated[tuple[NonNegativeInt, ...], BeforeValidator(_as_list), AfterValidator(_distinct)]
ByPeriod = Annotated[dict[PeriodText, PositiveFloat], Field(min_length=1)]


class ExternalIndex(Settings):
    """`[[rssm.index]]`. Entries that share a name share a coefficient."""

    name: str = Field(min_length=1)
    values: ByPeriod
    segment: SegmentPath = ()
    lags: Lags = (0,)


class Offset(Settings):
    """`[[rssm.offset]]`: the complement of credibility, as an on-level loss ratio."""

    segment: SegmentPath = ()
    loss_ratio: PositiveFloat | None = None
    values: ByPeriod | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.loss_ratio is None) == (self.values is None):
            raise ValueError("give either `loss_ratio` (one for all periods) or `values` (by period)")
        return self


class RssmSettings(Settings):
    combine: Literal["average", "best"] = "average"
    power: float = 1.6
    l1_ratio: Share = 0.75
    momentum: Shares = MOMENTUM_GRID
    walk_penalty: Multiples = (1.0,)
    penalty: PositiveFloat | None = None
    folds: int = Field(5, ge=2, le=100)
    repeats: int = Field(1, ge=1, le=100)
    seed: NonNegativeInt = 0
    size_damping: Share | None = None
    outlier_limit: float | None = Field(None, ge=0)
    small_segments: bool = True
    forecast_periods: int | None = Field(None, ge=0, le=100)
    forecast_limit: float = Field(1.5, ge=1)

    drift: bool = False
    trend_walk: bool = False
    seasonality: bool | None = None  # None: as far as the line shows seasons
    level_reversion: Share = 0.0
    extra_dispersion: PositiveFloat | None = None
    crossed: tuple[str, ...] = ()
    index: tuple[ExternalIndex, ...] = ()
    offset: tuple[Offset, ...] = ()
    intercept: bool = True

    engine: Literal["auto", "glum"] = "auto"
    confirm: bool = True

    @property
    def damping(self) -> float:
        """The size damping in force. A fixed penalty leaves no choice for a large segment to sway."""
        if self.size_damping is not None:
            return self.size_damping
        return 0.5 if self.penalty is None else 0.0

    @property
    def adapts(self) -> bool:
        """The smoothing follows the line's noise. If not, the model is the paper's, with nothing added."""
        return self.combine == "average" and self.penalty is None

    @property
    def credits_small_segments(self) -> bool:
        """An offset is the actuary's word on what a small segment leans toward."""
        return self.small_segments and self.adapts and not self.offset

    @property
    def finds_seasons(self) -> bool:
        return self.seasonality is None and self.adapts and not self.offset

    @property
    def outlier_errors(self) -> float:
        """The outlier limit in force, in standard errors; 0 for none."""
        if self.outlier_limit is not None:
            return self.outlier_limit
        return 3.0 if self.adapts else 0.0

    @field_validator("power")
    @classmethod
    def _a_family(cls, power: float) -> float:
        if power != 0 and not 1 <= power <= 2:
            raise ValueError("use 0 (normal), 1 (Poisson), 2 (gamma) or a Tweedie power between 1 and 2")
        return power

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.intercept and not self.offset:
            raise ValueError("`intercept = false` needs an [[rssm.offset]] to set the level")
        if len({entry.segment for entry in self.offset}) < len(self.offset):
            raise ValueError("two [[rssm.offset]] entries are for the same segment; keep one")
        if len({(entry.name, entry.segment) for entry in self.index}) < len(self.index):
            raise ValueError("two [[rssm.index]] entries have the same name and segment; keep one")
        if len({(entry.name, entry.lags) for entry in self.index}) > len({e.name for e in self.index}):
            raise ValueError("[[rssm.index]] entries that share a name must list the same `lags`")
        return self
