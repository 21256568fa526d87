"""The lines of the simulated book. The figures are invented, but of a plausible size."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class LineProfile:
    name: str
    segments: tuple[str, ...]
    claim_share: float  # of the book's claims, relative to the other lines
    loss_ratio: float
    severity: float  # mean net cost of a claim at the valuation's cost level
    severity_sigma: float  # of its logarithm
    report_years: float  # mean delay from accident to report
    settle_years: float  # mean delay from report to settlement, for a claim of median size
    revisions: float  # mean number of movements between a claim's opening and its settlement
    paid_early: float  # share of a claim that is paid in instalments, by the time it settles
    first_adequacy: float  # the first case reserve as a share of the final cost
    recovery_rate: float  # share of claims with salvage or subrogation


PROFILES = (
    LineProfile("Commercial Property", ("Retail", "Offices", "Manufacturing", "Hospitality"),
                0.34, 0.58, 9_000, 1.05, 0.04, 0.35, 1.2, 0.6, 0.95, 0.05),
    LineProfile("Commercial Auto", ("Fleet", "Trades", "Haulage", "Passenger"),
                0.42, 0.69, 9_500, 1.00, 0.10, 1.00, 2.0, 0.6, 0.75, 0.04),
    LineProfile("General Liability", ("Contractors", "Premises", "Products", "Events"),
                0.24, 0.64, 17_000, 1.10, 0.55, 1.80, 2.8, 0.4, 0.60, 0.01),
    LineProfile("Homeowners", ("Houses", "Apartments", "Landlords", "High Value"),
                0.40, 0.61, 6_500, 1.00, 0.03, 0.25, 1.0, 0.5, 1.00, 0.03),
    LineProfile("Workers Compensation", ("Construction", "Healthcare", "Clerical", "Logistics"),
                0.34, 0.72, 13_000, 1.10, 0.08, 1.70, 3.2, 0.9, 0.70, 0.02),
    LineProfile("Professional Liability", ("Accountants", "Architects", "Lawyers", "Consultants"),
                0.18, 0.66, 24_000, 1.15, 0.60, 1.90, 2.6, 0.3, 0.55, 0.01),
)  # fmt: skip

_REGIONS = ("North", "South", "East", "West", "Central", "Coast", "Highlands", "Islands")


def line_profiles(count: int) -> list[LineProfile]:
    """The first `count` lines; beyond six they repeat under numbered names."""
    profiles = (PROFILES[index % len(PROFILES)] for index in range(count))
    return [
        replace(profile, name=_numbered(profile.name, index // len(PROFILES)))
        for index, profile in enumerate(profiles)
    ]


def subsegment_paths(profile: LineProfile, count: int) -> list[tuple[str, str]]:
    """`count` sorted (segment, subsegment) paths, dealt in turn to as many as four segments."""
    segments = profile.segments[: max(1, round(count**0.5))]
    paths = []
    for index in range(count):
        region, segment = divmod(index, len(segments))
        paths.append(
            (segments[segment], _numbered(_REGIONS[region % len(_REGIONS)], region // len(_REGIONS)))
        )
    return sorted(paths)


def _numbered(name: str, repeat: int) -> str:
    return f"{name} {repeat + 1}" if repeat else name
