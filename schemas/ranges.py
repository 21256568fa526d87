"""The `[ranges]` and `[discount]` tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from schemas.base import Settings

# The upper bound catches a percentage written as 4 instead of 0.04.
Rate = Annotated[float, Field(gt=-0.2, lt=1)]


class RangeSettings(Settings):
    enabled: bool = True
    draws: int = Field(10_000, ge=1_000, le=200_000)
    bootstrap_draws: int = Field(1_000, ge=100, le=100_000)
    bootstrap_factors: Literal["selected", "volume"] = "selected"
    seed: int = Field(0, ge=0)
    line_correlation: float = Field(0.25, ge=0, le=1)


class DiscountSettings(Settings):
    """Annual effective rates: one for every term, or spot rates as [term in years, rate] pairs."""

    rate: Rate | None = None
    yield_curve: tuple[tuple[Annotated[float, Field(ge=0)], Rate], ...] = ()
    tail_years: int = Field(5, ge=1, le=60)

    @model_validator(mode="after")
    def _one_source_of_rates(self) -> Self:
        if self.rate is not None and self.yield_curve:
            raise ValueError(
                "give `rate` or `yield_curve`, not both; a line that sets its own rate can drop the "
                "study's curve with `yield_curve = []`"
            )
        terms = [term for term, _ in self.yield_curve]
        if terms != sorted(set(terms)):
            raise ValueError("list each term of `yield_curve` once, shortest first")
        return self
