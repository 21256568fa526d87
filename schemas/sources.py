"""The `[claims]`, `[premium]` and `[checks]` tables."""

from typing import Literal

from schemas.base import Settings


class ClaimsSource(Settings):
    path: str
    layout: Literal["transactions", "snapshots", "triangle", "wide"]
    columns: dict[str, str] = {}


class PremiumSource(Settings):
    path: str
    layout: Literal["earned", "policies"] = "earned"
    columns: dict[str, str] = {}


class CheckSettings(Settings):
    pass
