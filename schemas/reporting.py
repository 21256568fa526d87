"""The `[profitability]` and `[report]` tables."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from schemas.base import Settings


class ProfitabilitySettings(Settings):
    """Ratios are fractions. Without an expense ratio there is no combined ratio: zero is not assumed."""

    variable_expense_ratio: float | None = Field(None, ge=0, lt=1)
    fixed_expense_ratio: float | None = Field(None, ge=0, lt=1)
    claims_handling_ratio: float = Field(0.0, ge=0, lt=1)
    target_combined_ratio: float = Field(1.0, gt=0, le=2)

    @model_validator(mode="after")
    def _target_can_be_reached(self) -> Self:
        if (self.variable_expense_ratio or 0) >= self.target_combined_ratio:
            raise ValueError("target_combined_ratio must be above variable_expense_ratio")
        return self


class ReportSettings(Settings):
    currency: str = ""
    amounts_in: PositiveFloat = 1  # 1000 when the extracts are in thousands
    units: Literal["auto", "ones", "thousands", "millions"] = "auto"
    templates: str | None = None
