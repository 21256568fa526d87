"""What every table of the study file has in common."""

from datetime import date
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

Basis = Literal["paid", "reported"]
BASES: tuple[Basis, ...] = ("paid", "reported")
Grain = Literal["year", "half-year", "quarter", "month"]
MONTHS_IN: dict[Grain, int] = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
OriginBasis = Literal["accident", "underwriting", "report"]


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int | date) and not isinstance(value, bool) else value


# TOML reads 2024 as a number and 2024-07-01 as a date; both name a period, as does "2024Q3".
PeriodText = Annotated[str, BeforeValidator(_as_text)]
# The outermost levels of a segment, such as ["Fleet"] or ["Fleet", "North"]. Empty: the whole line.
SegmentPath = tuple[Annotated[str, BeforeValidator(_as_text)], ...]


class Settings(BaseModel):
    """A table of the study file: immutable, finite numbers only, no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
