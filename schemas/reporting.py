"""The `[profitability]` and `[report]` tables."""

from schemas.base import Settings


class ProfitabilitySettings(Settings):
    pass


class ReportSettings(Settings):
    templates: str | None = None
