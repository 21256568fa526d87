"""The overrides file: an actuary's judgement, each with its reason and its author."""

from typing import Annotated, Literal, Self

from pydantic import NonNegativeFloat, StringConstraints, model_validator

from schemas.base import PeriodText, SegmentPath, Settings

Words = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1)]


class Override(Settings):
    """Replaces the method, the a priori loss ratio or the ultimate of the origins that it names."""

    line: str
    segment: SegmentPath = ()
    origin: PeriodText | None = None
    method: str | None = None
    apriori_loss_ratio: NonNegativeFloat | None = None
    ultimate: float | None = None
    reason: Words
    author: Words
    valuation_date: PeriodText | None = None

    @model_validator(mode="after")
    def _one_change(self) -> Self:
        given = [self.method, self.apriori_loss_ratio, self.ultimate]
        if sum(value is not None for value in given) != 1:
            raise ValueError("give exactly one of method, apriori_loss_ratio and ultimate")
        if self.ultimate is not None and self.origin is None:
            raise ValueError("an ultimate belongs to one origin: add origin")
        return self


class OverridesFile(Settings):
    format_version: Literal[1] = 1
    override: tuple[Override, ...] = ()
