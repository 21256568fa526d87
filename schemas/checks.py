"""The `[checks]` table."""

from typing import Literal, Self

from pydantic import NonNegativeFloat, NonNegativeInt, model_validator

from schemas.base import Settings

Action = Literal["stop", "warn"]


class LedgerTotals(Settings):
    """Amounts to date at the valuation, from the accounts."""

    paid: float | None = None
    reported: float | None = None
    earned_premium: float | None = None


class Suite(Settings):
    """One of the company's own Great Expectations suites, and the extract that it is run on."""

    path: str  # a suite saved as JSON, relative to the study file
    extract: Literal["claims", "premium"] = "claims"
    action: Action = "warn"


class CheckSettings(Settings):
    """What each business check does when it fails, and its thresholds."""

    control_totals: Action = "stop"
    totals_row: Action = "warn"
    loss_ratios: Action = "warn"
    claims_without_premium: Action = "warn"
    period_gaps: Action = "warn"
    reaches_valuation: Action = "warn"
    reported_below_paid: Action = "stop"
    increments: Action = "stop"
    amounts_to_date: Action = "warn"
    paid_plus_case: Action = "warn"
    accept: tuple[str, ...] = ()  # the codes of warnings and checks that have been looked into
    suites: tuple[Suite, ...] = ()
    ledger: LedgerTotals = LedgerTotals()
    tolerance: NonNegativeFloat = 0.0001
    min_loss_ratio: float = 0.01
    max_loss_ratio: float = 3.0
    max_days_short: NonNegativeInt = 31

    @model_validator(mode="after")
    def _a_range(self) -> Self:
        if self.min_loss_ratio >= self.max_loss_ratio:
            raise ValueError("min_loss_ratio must be below max_loss_ratio")
        return self
