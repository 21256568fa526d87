"""The `[reserves]` table."""

from schemas.base import Settings


class ReserveSettings(Settings):
    method: str = "rssm_bf"
