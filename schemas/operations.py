"""The `[schedule]`, `[execution]` and `[notify]` tables: when and where a study runs."""

import datetime as dt
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, field_validator

from schemas.base import Settings


class ScheduleSettings(Settings):
    working_day: int = Field(5, ge=1, le=40)
    time: dt.time = dt.time(6, 0)
    timezone: str | None = None
    country: str | None = None
    subdivision: str | None = None
    holidays: tuple[dt.date, ...] = ()
    wait_hours: NonNegativeFloat = 24
    poll_seconds: PositiveFloat = 60
    settle_seconds: NonNegativeFloat = 30
    quiet_days: NonNegativeInt = 7

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            return name and ZoneInfo(name).key
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'{name!r} is not a time zone; write one such as "Europe/London"') from None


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
