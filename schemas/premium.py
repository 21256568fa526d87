"""The `[premium]` table, and the rate file of `[adjustments]`."""

import datetime as dt
import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, StrictBool, StrictInt, model_validator

from schemas.base import Settings
from schemas.sources import Source

_OF_POLICIES = "cancellations flat_cancellations endorsement_date versions annual_premium policy_day"


def _adds_to_one(shares: tuple[float, ...]) -> tuple[float, ...]:
    if not math.isclose(sum(shares), 1, abs_tol=0.011):
        raise ValueError(f"the shares add up to {sum(shares):g}; they must make 1, as [0, 0.5, 0.5] does")
    return shares


# The share of a policy's premium that each equal part of its term earns.
Pattern = Annotated[tuple[NonNegativeFloat, ...], Field(max_length=360), AfterValidator(_adds_to_one)]


class Cancellations(Settings):
    date: str = Field(min_length=1)  # the header of the day on which cover stopped
    premium: Literal["full", "net"] = "full"  # for the whole term, or what was kept of it


class Versions(Settings):
    policy: str | None = None  # the header of the policy's id, if `policy_id` is not that
    order: str | None = None  # the header of a date or a number that rises with each version


class PremiumSource(Source):
    """A setting that is false says that the extract is right as it reads without it."""

    layout: Literal["earned", "policies"] = "earned"
    repeated: bool | None = None
    earned_through: dt.date | None = None
    expiry_day: Literal["covered", "not-covered"] | None = None
    kind: Literal["earned", "written", "exposure"] | None = None
    long_terms: Literal["keep", "usual"] | None = None
    year_to_date: StrictBool | StrictInt | None = None  # or the month in which the totals start again
    cancellations: Cancellations | Literal[False] | None = None
    flat_cancellations: bool | None = None
    endorsement_date: str | Literal[False] | None = None
    versions: Versions | bool | None = None
    annual_premium: bool | None = None
    policy_day: int | None = Field(None, ge=1, le=28)
    earning_pattern: Pattern | dict[str, Pattern] | Literal[False] | None = None

    def with_named_columns(self) -> Self:
        """The source with the headers that its settings name among its `columns`."""
        versions = self.versions if isinstance(self.versions, Versions) else Versions()
        named = {
            "cancellation_date": self.cancellations and self.cancellations.date,
            "endorsement_date": self.endorsement_date,
            "policy_id": versions.policy,
            "version": versions.order,
        }
        update: dict[str, object] = {
            "columns": self.columns | {name: header for name, header in named.items() if header}
        }
        # A column that is mapped is meant to be used.
        if isinstance(header := self.columns.get("cancellation_date"), str) and header:
            update["cancellations"] = self.cancellations or Cancellations(date=header)
        if self.columns.get("version"):
            update["versions"] = self.versions or True
        return self.model_copy(update=update)

    @model_validator(mode="after")
    def _keys_of_the_layout(self) -> Self:
        if not isinstance(self.year_to_date, bool | None) and not 1 <= self.year_to_date <= 12:
            raise ValueError(
                "year_to_date is true, false, or the month from 1 to 12 in which totals start again"
            )
        if self.layout == "policies" and self.year_to_date:
            raise ValueError('year_to_date is for premium by period, with layout = "earned"')
        for key in (key for key in _OF_POLICIES.split() if getattr(self, key) and self.layout != "policies"):
            raise ValueError(f'{key} is for a file of policies, with layout = "policies"')
        return self


class RateSource(Source):
    """A file or a query of rate changes."""
