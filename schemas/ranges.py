"""The `[ranges]` and `[discount]` tables."""

from schemas.base import Settings


class RangeSettings(Settings):
    enabled: bool = True


class DiscountSettings(Settings):
    pass
