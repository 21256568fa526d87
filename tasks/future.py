"""A valuation date that has yet to come."""

from datetime import date


def future_valuation(valuation: date) -> str:
    """A warning, or "". It is no refusal, since a trial may come before the quarter's end."""
    if valuation <= date.today():
        return ""
    return (
        f"The valuation date, {valuation}, is after today, so the data cannot be complete. "
        "Treat the figures as a trial, or correct the date."
    )
