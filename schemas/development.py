"""The `[development]` and `[adjustments]` tables."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self, TypeVar, get_args

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    field_validator,
    model_validator,
)

from schemas.base import Basis, PeriodText, SegmentPath, Settings
from schemas.premium import RateSource

Curve = Literal["exponential", "inverse_power", "weibull"]


def _tail(value: object) -> object:
    if value in get_args(Curve):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool) and 0 < value < math.inf:
        return float(value)
    raise ValueError(
        f'a tail is a factor such as 1.05, "exponential", "inverse_power" or "weibull", not {value!r}'
    )


Tail = Annotated[float | Curve, PlainValidator(_tail)]
# How many link ratios to drop; true is one.
Dropped = bool | NonNegativeInt


class Exclusion(Settings):
    """Link ratios to leave out: those that match every key given."""

    origin: PeriodText | None = None
    age: PositiveInt | None = None  # the age that the ratio starts from
    diagonal: PeriodText | None = None  # the period in which the ratio ends
    basis: Basis | None = None
    segment: SegmentPath = ()

    @model_validator(mode="after")
    def _names_cells(self) -> Self:
        if self.origin is None and self.diagonal is None:
            raise ValueError("give an origin (with an age, for one cell) or a diagonal")
        return self


class TypedFactor(Settings):
    basis: Basis
    age: PositiveInt  # the age that the factor starts from
    factor: PositiveFloat
    segment: SegmentPath = ()
    interpolate: bool = False  # accept an age that is neither this valuation's nor a period's close
    # Segments under `segment` that keep their own factor. Left out of records when empty, as it once was.
    except_segments: tuple[SegmentPath, ...] = Field((), exclude_if=lambda paths: not paths)


class Benchmark(Settings):
    """An outside pattern, as factors from each age to ultimate."""

    basis: Basis
    ages: tuple[PositiveInt, ...]
    cdf: tuple[PositiveFloat, ...]
    weight: float = Field(1.0, ge=0, le=1)
    segment: SegmentPath = ()

    @model_validator(mode="after")
    def _one_factor_an_age(self) -> Self:
        if not self.ages or len(self.ages) != len(self.cdf):
            raise ValueError("give one cdf for each age")
        if any(later <= earlier for earlier, later in pairwise(self.ages)):
            raise ValueError("list the ages in rising order, each once")
        return self


class TypedTail(Settings):
    basis: Basis
    factor: PositiveFloat
    segment: SegmentPath = ()


class Average(Settings):
    """How the factors from some ages are averaged, in place of the keys of `[development]`."""

    basis: Basis | None = None
    ages: tuple[PositiveInt, ...] = ()  # all, if empty
    average: Literal["volume", "simple"] = "volume"
    periods: PositiveInt | None = None
    drop_high: Dropped = False
    drop_low: Dropped = False
    segment: SegmentPath = ()


Entry = TypeVar("Entry", Average, Benchmark, TypedFactor, TypedTail)


def broadest_first(entries: tuple[Entry, ...], basis: Basis) -> list[Entry]:
    """The basis's entries, ordered so that a narrower segment's, and then a later one, has the last word."""
    return sorted(
        (each for each in entries if each.basis in (None, basis)), key=lambda each: len(each.segment)
    )


class DevelopmentSettings(Settings):
    pattern: Literal["credibility", "line", "segment"] = "credibility"
    pool_ages: bool = True
    credibility_freedom: float = Field(12.0, gt=0)
    decay: float | None = Field(None, ge=0.1, le=1)
    average: Literal["volume", "simple"] = "volume"
    periods: PositiveInt | None = None
    drop_high: Dropped = False
    drop_low: Dropped = False
    averages: tuple[Average, ...] = ()
    exclude: tuple[Exclusion, ...] = ()
    factors: tuple[TypedFactor, ...] = ()
    benchmarks: tuple[Benchmark, ...] = ()
    tail: Tail | None = None
    paid_tail: Tail | None = None
    reported_tail: Tail | None = None
    tails: tuple[TypedTail, ...] = ()
    tail_from: PositiveInt | None = None
    tail_fit_from: PositiveInt | None = None
    tail_fit_to: PositiveInt | None = None
    tail_fit_without: tuple[PositiveInt, ...] = ()
    tail_periods: int = Field(100, ge=1, le=1000)

    def tail_for(self, basis: Basis) -> float | Curve | None:
        return (self.paid_tail if basis == "paid" else self.reported_tail) or self.tail


class RateChange(Settings):
    date: dt.date  # policies written from this day on
    change: float = Field(gt=-1)  # 0.05 is +5%
    segment: SegmentPath = ()
    # Only policies with these values of levels or attributes. Left out of records when empty.
    where: dict[str, PeriodText] = Field({}, exclude_if=lambda labels: not labels)

    def limited_to(self, levels: Sequence[str]) -> dict[str, str]:
        """The value of each level or attribute that the change is limited to."""
        return dict(zip(levels, self.segment, strict=False)) | self.where


_LISTED = TypeAdapter(tuple[RateChange, ...])


class AdjustmentSettings(Settings):
    rate_changes: tuple[RateChange, ...] | RateSource = ()
    benefit_changes: tuple[RateChange, ...] = ()  # each for accidents from its date on
    exposure: Literal["premium", "even"] = "premium"
    policy_months: int = Field(12, ge=0, le=120)
    loss_trend: float = Field(0.0, gt=-1, lt=1)
    peer_trend: bool = True
    claim_cap: PositiveFloat | None = None
    excess_load: NonNegativeFloat | None = None

    @field_validator("rate_changes", mode="wrap")
    @classmethod
    def _list_or_file(cls, given: object, _: object) -> tuple[RateChange, ...] | RateSource:
        """Told apart here, so that a slip in one is not also reported as not being the other."""
        if isinstance(given, Mapping) and given.keys() & {"date", "change"}:
            raise ValueError(
                "a list of changes goes in brackets, as in [{ date = 2024-01-01, change = 0.05 }]"
            )
        if isinstance(given, str | Mapping | RateSource):
            return RateSource.model_validate({"path": given} if isinstance(given, str) else given)
        return _LISTED.validate_python(given)

    @field_validator("benefit_changes")
    @classmethod
    def _by_segment_only(cls, changes: tuple[RateChange, ...]) -> tuple[RateChange, ...]:
        if any(change.where for change in changes):
            raise ValueError("`where` is for rate changes; limit a benefit change with `segment`")
        return changes

    @model_validator(mode="after")
    def _load_needs_cap(self) -> Self:
        if self.excess_load is not None and self.claim_cap is None:
            raise ValueError("excess_load is for losses above claim_cap: add claim_cap, or remove the load")
        return self
