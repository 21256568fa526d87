"""The simulated books of policies on which slices and findings are scored."""

from dataclasses import replace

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
