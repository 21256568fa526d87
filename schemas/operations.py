"""The `[schedule]`, `[execution]` and `[notify]` tables: when and where a study runs."""

import datetime as dt
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

from schemas.base import Settings


def _known_zone(name: str) -> str:
    try:
        return name and ZoneInfo(name).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone; write one such as "Europe/London"') from None


Zone = Annotated[str, AfterValidator(_known_zone)]


def with_zone_of_queries(tables: Any) -> Any:
    """The study file's tables, where each query that names no time zone has the schedule's."""
    schedule = tables.get("schedule") if isinstance(tables, dict) else None
    if not (isinstance(schedule, dict) and schedule.get("timezone")):
        return tables
    return {
        name: {"timezone": schedule["timezone"]} | table
        if isinstance(table, dict) and "query" in table
        else table
        for name, table in tables.items()
    }


class ScheduleSettings(Settings):
    working_day: int = Field(5, ge=1, le=40)
    time: dt.time = dt.time(6, 0)
    timezone: Zone | None = None
    country: str | None = None
    subdivision: str | None = None
    holidays: tuple[dt.date, ...] = ()
    wait_hours: NonNegativeFloat = 24
    poll_seconds: PositiveFloat = 60
    settle_seconds: NonNegativeFloat = 30
    quiet_days: NonNegativeInt = 7


class ExecutionSettings(Settings):
    dask_address: str | None = None
    dask_wait_seconds: PositiveFloat = 60
    workers: PositiveInt | None = None
    retries: NonNegativeInt = 3
    retry_seconds: NonNegativeFloat = 5


class NotifySettings(Settings):
    """Prefect notification blocks, each named as `block-type/block-name`."""

    on_success: tuple[str, ...] = ()
    on_failure: tuple[str, ...] = ()
