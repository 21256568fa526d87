"""The `[reserves]` table."""

from typing import Literal

from pydantic import Field

from schemas.base import Settings


class ReserveSettings(Settings):
    method: str = "rssm_bf"
    basis: Literal["both", "paid", "reported"] = "both"
    reported_weight: float | None = Field(None, ge=0, le=1)
    case_tail: bool = True
    blend: Literal["guarded", "plain"] = "guarded"
