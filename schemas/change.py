"""The `[change]` table."""

from pydantic import Field

from schemas.base import Settings


class ChangeSettings(Settings):
    """What the selected pattern may follow. With `enabled = false` every origin has the plain averages."""

    enabled: bool = True
    speed: bool = True
    inflation: bool = True
    case_adequacy: bool = True
    smooth: bool = True
    # Yearly rates. Only the difference counts: the factors already carry the past's inflation forward.
    future_inflation: float | None = Field(None, gt=-0.5, lt=0.5)
    past_inflation: float = Field(0.0, gt=-0.5, lt=0.5)
