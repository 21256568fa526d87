"""The `[reserves]` table."""

from typing import Literal

from schemas.base import Settings


class ReserveSettings(Settings):
    method: str = "rssm_bf"
    basis: Literal["both", "paid", "reported"] = "both"
