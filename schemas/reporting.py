"""The `[report]` table."""

from typing import Literal

from pydantic import PositiveFloat

from schemas.base import Settings


class ReportSettings(Settings):
    currency: str = ""
    amounts_in: PositiveFloat = 1  # 1000 when the extracts are in thousands
    units: Literal["auto", "ones", "thousands", "millions"] = "auto"
    templates: str | None = None
