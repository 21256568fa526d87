"""The `[development]` and `[adjustments]` tables."""

from pydantic import PositiveFloat

from schemas.base import Settings


class DevelopmentSettings(Settings):
    pass


class AdjustmentSettings(Settings):
    claim_cap: PositiveFloat | None = None
