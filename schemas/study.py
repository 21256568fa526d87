"""The study file."""

import datetime as dt
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.base import MONTHS_IN, Grain, OriginBasis, Settings
from schemas.line import LineSettings
from schemas.operations import ExecutionSettings, NotifySettings, ScheduleSettings
from schemas.reporting import ReportSettings
from schemas.sources import ClaimsSource, PremiumSource

# Columns of the extracts and of the fixed output tables: a segment level would be mistaken for one.
RESERVED_NAMES = frozenset(
    """line origin origin_start age paid reported basis observed weight fitted method ultimate
    earned_premium apriori_loss_ratio ibnr unpaid predicted actual percentile accident_date
    transaction_date case_change claim_id report_date evaluation_date evaluation case effective_date
    expiry_date written_premium paid_capped reported_capped claim_count segment_index origin_index
    """.split()  # noqa: SIM905
)


class StudyHeader(Settings):
    name: str = "Reserving study"
    valuation_date: dt.date | None = None
    grain: Grain = "year"
    development_grain: Grain | None = None
    origin_basis: OriginBasis = "accident"
    year_end: int = Field(12, ge=1, le=12)
    segments: tuple[str, ...] = ()
    output: str = "out"
    overrides: str | None = None

    @field_validator("segments")
    @classmethod
    def _usable_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for name in names:
            if not name.strip() or name.casefold() in RESERVED_NAMES:
                raise ValueError(
                    f"{name!r} cannot name a segment level; choose another name and map it to your "
                    "header under `columns`"
                )
        if len({name.casefold() for name in names}) < len(names):
            raise ValueError("a level is listed twice")
        return names

    @model_validator(mode="after")
    def _development_is_no_coarser(self) -> Self:
        if MONTHS_IN[self.development_grain or self.grain] > MONTHS_IN[self.grain]:
            raise ValueError(f'development_grain must be "{self.grain}", as `grain` is, or finer')
        return self


class Study(LineSettings):
    format_version: Literal[1] = 1
    study: StudyHeader
    claims: ClaimsSource
    premium: PremiumSource | None = None
    peers: ClaimsSource | None = None
    report: ReportSettings = ReportSettings()
    schedule: ScheduleSettings = ScheduleSettings()
    execution: ExecutionSettings = ExecutionSettings()
    notify: NotifySettings = NotifySettings()
    lines: dict[str, dict[str, Any]] = {}

    def for_line(self, line: str) -> LineSettings:
        """The study's settings, with the keys under `[lines.NAME]` laid over them."""
        shared = self.model_dump(include=set(LineSettings.model_fields), exclude_unset=True)
        return LineSettings.model_validate(_laid_over(shared, self.lines.get(line, {})))


def _laid_over(shared: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; a key's value, even an inline table, is replaced whole."""
    return shared | {
        name: shared.get(name, {}) | table if isinstance(table, dict) else table
        for name, table in own.items()
    }
