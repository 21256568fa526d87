"""The built-in example: three lines of policies, each with a story that its report should tell.

Commercial Auto: couriers have more claims than their rates allow for. In 2023 those rates were cut, and the
class grew. General Liability: one broker's claims have been far more frequent since the middle of 2024.
Commercial Property: it makes money, but for its storms, and hotels' claims have cost more since 2024.
"""

from dataclasses import replace
from datetime import date

import pandas as pd

from rssm_model.simulation.policies import Attribute, PolicyLine, Story, simulate_policies
from rssm_model.simulation.profiles import PROFILES

_PROPERTY, _AUTO, _LIABILITY = PROFILES[:3]
_REGION = Attribute(
    "region", ("Coast", "North", "South", "West"), (2, 3, 3, 2), frequency=0.06, severity=0.04, walk=0.01
)
_BROKER = Attribute(
    "broker",
    tuple(f"B{number:02}" for number in range(1, 13)),
    (2, 1, 3, 1, 2, 1, 3, 1, 2, 1, 1, 2),
    follows="region",
    frequency=0.05,
    severity=0.03,
    walk=0.01,
    moving=0.03,
)
_ALWAYS = date(2000, 1, 1)


def _attributes(trades: dict[str, float]) -> tuple[Attribute, ...]:
    trade = Attribute("trade", tuple(trades), tuple(trades.values()), severity=0.2, priced=0.8, walk=0.01)
    return _REGION, _BROKER, trade


def _rate_rises(*rises: float) -> list[Story]:
    """Each January, from 2019."""
    return [Story(date(2019 + at, 1, 1), rate=1 + rise) for at, rise in enumerate(rises)]


_LINES = (
    PolicyLine(
        replace(_AUTO, loss_ratio=0.75),
        _attributes({"Couriers": 6, "Fleets": 30, "Haulage": 20, "Passenger": 14, "Tradesmen": 30}),
        policies=26_000,
        claims=18_000,
        stories=[
            *_rate_rises(0.04, 0.04, 0.03, 0.04, 0.03, 0.04, 0.03),
            Story(_ALWAYS, {"trade": "Couriers"}, frequency=1.3),
            Story(date(2023, 1, 1), {"trade": "Couriers"}, rate=0.85, new_business=6),
        ],
    ),
    PolicyLine(
        replace(_PROPERTY, loss_ratio=0.56, severity_sigma=1.3),
        _attributes({"Factories": 15, "Hotels": 20, "Offices": 30, "Shops": 25, "Warehouses": 10}),
        policies=26_000,
        claims=13_000,
        stories=[
            *_rate_rises(0.03, 0.03, 0.04, 0.05, 0.06, 0.04, 0.02),
            Story(date(2024, 1, 1), {"trade": "Hotels"}, severity=1.6),
        ],
        storms=4,
        storm_claims=160,
    ),
    PolicyLine(
        replace(_LIABILITY, loss_ratio=0.68),
        _attributes({"Contractors": 30, "Events": 10, "Landlords": 25, "Manufacturers": 15, "Retailers": 20}),
        policies=20_000,
        claims=10_000,
        stories=[
            *_rate_rises(0.03, 0.04, 0.04, 0.04, 0.03, 0.03, 0.04),
            Story(date(2024, 7, 1), {"broker": "B07"}, frequency=1.7),
        ],
    ),
)


def example_extracts() -> dict[str, pd.DataFrame]:
    """`claims`, `premium` and `rates`, as at the end of 2025. A claim has a region, but no attribute."""
    books = [simulate_policies(line, seed) for seed, line in enumerate(_LINES, start=1)]
    claims, policies, rates = (
        pd.concat([getattr(book, name) for book in books], ignore_index=True)
        for name in ("claims", "policies", "rates")
    )
    claims.insert(1, "region", claims["policy_id"].map(policies.groupby("policy_id")["region"].first()))
    return {"claims": claims, "premium": policies, "rates": rates.drop(columns=["region", "broker"])}
