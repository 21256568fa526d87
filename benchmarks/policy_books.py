"""The simulated books of policies on which slices and findings are scored."""

import warnings
from dataclasses import replace

import pandas as pd

import rssm
from rssm_model.simulation.policies import Attribute, PolicyLine
from rssm_model.simulation.profiles import PROFILES


def named(prefix, count):
    return tuple(f"{prefix}{number:02}" for number in range(count))


ATTRIBUTES = (
    Attribute("region", named("R", 6), frequency=0.12, severity=0.10, priced=0.3),
    Attribute("broker", named("B", 40), follows="region", frequency=0.12, severity=0.06, moving=0.05),
    Attribute(
        "trade", named("T", 8), (0.08, 0.25, 0.2, 0.15, 0.12, 0.1, 0.06, 0.04), frequency=0.25, severity=0.25,
        priced=0.6,
    ),
    Attribute("channel", named("C", 3), follows="trade", frequency=0.10, severity=0.05),
)  # fmt: skip
BY = [attribute.name for attribute in ATTRIBUTES]
LINE = PolicyLine(replace(PROFILES[1], severity_sigma=1.6), ATTRIBUTES)
# No method beside the selected one moves a slice or a finding.
QUICK = {
    "rssm": {"confirm": False},
    "classical": {"berquist_sherman": False, "munich": False, "clark": False},
    "kalman": {"enabled": False},
    "glm": {"enabled": False},
    "shrinkage": {"enabled": False},
    "ranges": {"draws": 1000, "bootstrap_draws": 100},
}


def studied(book, by=BY, claims=None, **settings):
    """The book's study, with its storms uncoded."""
    claims = (book.claims if claims is None else claims).drop(columns="event")
    ignored = [name for name in BY if name not in (*by, *settings.get("segments", ()))]
    with warnings.catch_warnings(action="ignore"):
        return rssm.study(
            claims,
            book.policies.drop(columns=ignored),
            valuation_date="2025-12-31",
            grain="quarter",
            profitability={"by": list(by), "variable_expense_ratio": 0.25},
            **settings,
        )


def joined(book):
    """The claims with the attributes and the `effective_date` of their policies."""
    policies = book.policies[["policy_id", "effective_date", *BY]].sort_values("effective_date")
    claims = book.claims.sort_values("accident_date")
    return pd.merge_asof(claims, policies, left_on="accident_date", right_on="effective_date", by="policy_id")
