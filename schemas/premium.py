"""The `[premium]` table, and the rate file of `[adjustments]`."""

from schemas.sources import PremiumSource as PremiumSource
from schemas.sources import Source


class RateSource(Source):
    """A file or a query of rate changes."""
