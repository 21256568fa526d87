"""The `[[reinsurance]]` tables."""

import datetime as dt
from typing import Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from schemas.base import PeriodText, Settings

# Claims that reach this share of a retention are read one by one, since they may grow into the layer.
SHARE_OF_RETENTION = 0.25
_PER = {"quota_share": (), "excess_of_loss": ("claim", "event"), "aggregate": ("year", "term")}


class Treaty(Settings):
    """One treaty. Amounts are in the units of the extracts, and ratios are fractions."""

    model_config = ConfigDict(serialize_by_alias=True)

    kind: Literal["quota_share", "excess_of_loss", "aggregate"]
    name: str | None = Field(None, min_length=1)
    share: float = Field(1.0, gt=0, le=1)  # of the losses, or the part of a layer that is placed
    retention: NonNegativeFloat | None = None
    limit: PositiveFloat | None = None  # the width of the layer; None: unlimited
    per: Literal["claim", "event", "year", "term"] | None = None
    line: str | tuple[str, ...] | None = None
    start: PeriodText | None = Field(None, alias="from")
    to: PeriodText | None = None
    premium_rate: float | None = Field(None, ge=0, le=1)  # of the premium that earlier treaties leave
    commission: float = Field(0.0, ge=0, lt=1)  # of the ceded premium

    @field_validator("start", "to")
    @classmethod
    def _whole_months(cls, text: str | None, field: ValidationInfo) -> str | None:
        try:
            day = dt.date.fromisoformat(text or "")
        except ValueError:
            return text
        if field.field_name == "start":
            if day.day != 1:
                raise ValueError("a treaty starts on the first day of a month")
        elif (day + dt.timedelta(days=1)).day != 1:
            raise ValueError("give the last day that is covered, which must be the end of a month")
        return text

    @model_validator(mode="after")
    def _keys_of_the_kind(self) -> Self:
        if self.kind == "quota_share":
            if "share" not in self.model_fields_set:
                raise ValueError("a quota share needs `share`, the fraction ceded, such as 0.3")
            if self.retention is not None or self.limit is not None:
                raise ValueError('a quota share has no retention or limit; a layer is "excess_of_loss"')
        elif self.retention is None:
            raise ValueError(f"an {self.kind} treaty needs `retention`, the amount at which it attaches")
        if self.per is not None and self.per not in _PER[self.kind]:
            allowed = " or ".join(f'"{each}"' for each in _PER[self.kind]) or "left out"
            raise ValueError(f"`per` must be {allowed} for {self.kind}")
        return self

    @property
    def unit(self) -> str:
        """What the retention applies to: a claim, an event, a year or the term. Empty for a quota share."""
        return self.per or next(iter(_PER[self.kind]), "")

    @property
    def may_join_lines(self) -> bool:
        """Whether what it pays on one line can depend on the losses of another."""
        return self.unit in ("event", "year", "term")

    @property
    def lines(self) -> tuple[str, ...]:
        """The lines that it names; none if it covers them all."""
        return (self.line,) if isinstance(self.line, str) else self.line or ()

    def covers(self, line: str) -> bool:
        return not self.lines or line in self.lines
