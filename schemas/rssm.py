"""The `[rssm]` table."""

from schemas.base import Settings


class RssmSettings(Settings):
    power: float = 1.6
