"""The `[profitability]` and `[indication]` tables. Neither moves a reserve."""

import datetime as dt
import math
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PlainValidator, PositiveFloat, field_validator, model_validator

from schemas.base import SegmentPath, Settings

# The tables that only the pricing stage reads.
PRICING_TABLES = ("profitability", "indication")


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _trend(value: float | str) -> float | str:
    if value == "fitted" or (_is_number(value) and -0.5 < float(value) < 1):
        return value if value == "fitted" else float(value)
    raise ValueError(f'a trend is "fitted" or a fraction a year, such as 0.04 for 4%, not {value!r}')


def _reinsurance(value: float | str) -> float | str:
    if value == "treaties" or (_is_number(value) and -1 < float(value) < 1):
        return value if value == "treaties" else float(value)
    raise ValueError(f'give "treaties" or a fraction of premium, such as 0.03 for 3%, not {value!r}')


Trend = Annotated[float | Literal["fitted"], PlainValidator(_trend)]
FutureTrend = Annotated[float, Field(gt=-0.5, lt=1)]
Ratio = Annotated[float, Field(ge=0, lt=1)]


class SegmentExpenses(Settings):
    """Expenses of the segments at or below a path. What is left out is the line's."""

    segment: SegmentPath = Field(min_length=1)
    variable_expense_ratio: Ratio | None = None
    fixed_expense_ratio: Ratio | None = None
    fixed_expense_per_exposure: NonNegativeFloat | None = None


class ProfitabilitySettings(Settings):
    """Ratios are fractions. Without an expense ratio there is no combined ratio: zero is not assumed."""

    variable_expense_ratio: Ratio | None = None
    fixed_expense_ratio: Ratio | None = None
    claims_handling_ratio: Ratio = 0.0
    target_combined_ratio: float = Field(1.0, gt=0, le=2)
    fixed_expense_per_exposure: NonNegativeFloat | None = None
    expenses: tuple[SegmentExpenses, ...] = ()
    by: tuple[str, ...] = ()  # attributes of policies, which cross the segments and each other

    @field_validator("by")
    @classmethod
    def _each_named_once(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not all(name.strip() for name in names):
            raise ValueError("an attribute needs a name")
        if len({name.casefold() for name in names}) < len(names):
            raise ValueError("an attribute is listed twice")
        return names

    @model_validator(mode="after")
    def _target_can_be_reached(self) -> Self:
        if (self.variable_expense_ratio or 0) >= self.target_combined_ratio:
            raise ValueError("target_combined_ratio must be above variable_expense_ratio")
        for own in self.expenses:
            if (own.variable_expense_ratio or 0) >= self.target_combined_ratio:
                raise ValueError(
                    f"target_combined_ratio must be above the variable_expense_ratio of {list(own.segment)}"
                )
        return self


class IndicationSettings(Settings):
    effective_date: dt.date | None = None  # of the new rates; None: the day after the valuation
    months_in_force: int = Field(12, ge=1, le=60)

    loss_trend: Trend | None = None  # None: that of [adjustments] where one is stated, or else fitted
    premium_trend: Trend = "fitted"
    future_loss_trend: FutureTrend | None = None  # None: as in the past
    future_premium_trend: FutureTrend | None = None
    future_from: dt.date | None = None  # None: the middle of the latest twelve months of experience
    average_premium: PositiveFloat | None = None  # for each exposure written at `future_from`

    catastrophe_ratio: float | None = Field(None, ge=0, le=3)  # modelled losses, over premium
    catastrophe_per_exposure: NonNegativeFloat | None = None
    reinsurance_ratio: Annotated[float | Literal["treaties"], PlainValidator(_reinsurance)] | None = None
    reinsurance_per_exposure: float | None = None

    # The textbook's answer
    years: tuple[int, ...] = ()  # the latest five, if empty
    full_credibility: PositiveFloat = 1082  # claims
    claims: NonNegativeFloat | None = None  # in those years; None: the extract's own counts
    complement: float | None = Field(None, gt=-1, lt=10)  # a change; None: today's rates, trended
    complement_loss_cost: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        for first, second in (
            ("complement", "complement_loss_cost"),
            ("reinsurance_ratio", "reinsurance_per_exposure"),
            ("catastrophe_ratio", "catastrophe_per_exposure"),
        ):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"give {first} or {second}, not both")
        return self
