"""What has changed in a line, how far the data earn it, and what it does to each origin's pattern."""

from dataclasses import dataclass, field, replace

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.change.evidence import Inflation, log_prior
from rssm_model.change.exact import (
    case_follows_unpaid,
    exact_prices,
    reported_costs,
    starts_without_noise,
    steady_costs,
    timing_to,
)
from rssm_model.change.line_triangle import FEWEST_ORIGINS, LineTriangle
from rssm_model.change.payments import INFLATION_CHANCE, INFLATION_SPREAD, PaymentFit, fit_payments
from rssm_model.change.reported import ReportedFit, fit_reported, inflation_effect
from rssm_model.change.shapes import change_dates
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import to_ultimate
from schemas.base import Basis
from schemas.change import ChangeSettings

# A change is followed in part from the first chance that there is one, and in full from the second.
EARNED_CHANCE = (0.45, 0.75)
# Likewise for its effect, as a share of unpaid.
EARNED_SIZE = (0.005, 0.015)
FEWEST_CELLS = 20
_MOST_RISK = 0.5


@dataclass(frozen=True)
class Finding:
    """One kind of change: "speed", "reporting_speed", "inflation" or "case_adequacy"."""

    kind: str
    chance: float
    # The log change in the mean time to payment, the change in the yearly rate, or the log change in case
    size: float
    date: float  # in years from the valuation; 0 for speed, which has none
    effect: dict[Basis, Floats]  # (O, A) on the logarithm of cumulative losses


@dataclass(frozen=True)
class Changes:
    findings: tuple[Finding, ...] = ()
    risk: dict[Basis, float] = field(default_factory=dict)  # standard deviation, as a share of unpaid
    unpaid: float = 1.0  # roughly, to judge sizes by

    def timing(self, basis: Basis, without: Finding | None = None) -> Floats | None:
        """(O, A) each origin's share emerged as a multiple of the usual one; 1 at the oldest age."""
        effects = [
            each.effect[basis] for each in self.findings if each is not without and basis in each.effect
        ]
        return np.exp(sum(effect - effect[:, -1:] for effect in effects)) if effects else None

    @property
    def overall_risk(self) -> float:
        """With both bases, reported has most of the weight in the reserve."""
        if len(self.risk) < 2:
            return min(max(self.risk.values(), default=0.0), _MOST_RISK)
        return min(0.75 * self.risk["reported"] + 0.25 * self.risk["paid"], _MOST_RISK)

    @property
    def inflation(self) -> Finding | None:
        return next((each for each in self.findings if each.kind == "inflation"), None)


def timing_from(steps: Floats) -> Floats:
    """(..., A) multiples of the usual share emerged, from multiples of the factors (..., A - 1)."""
    return 1 / to_ultimate(np.concatenate([steps, np.ones((*steps.shape[:-1], 1))], axis=-1))


def find_changes(
    triangles: dict[Basis, LineTriangle], closed: LineTriangle | None, settings: ChangeSettings
) -> Changes:
    """Closed claims show speed, paid shows speed and inflation, and reported shows inflation and adequacy.

    They are read in that order, each starting from what the one before it showed.
    """
    paid, reported = (_if_informative(triangles.get(basis)) for basis in ("paid", "reported"))
    lead = paid or reported
    if lead is None:
        return Changes()
    paid_is_steady = "paid" in triangles and triangles["paid"].is_steady
    dates = change_dates(lead.starts[0], lead.step, -max(2 * lead.step, 1.0))
    belief = _inflation_prior(dates if settings.inflation and not paid_is_steady else dates[:0])
    payments = reporting = counted = None
    if paid is not None:
        if settings.speed and (closed := _if_informative(closed)):
            counted = fit_payments(closed, _inflation_prior(dates[:0]), speed=True)
        payments = fit_payments(paid, belief, speed=settings.speed, closed=counted)
        belief = payments.inflation

    usual_paid = _paid_on_reported_scale(triangles)
    if reported is not None:
        reporting = fit_reported(
            reported,
            usual_paid,
            None if payments is None else payments.shares,
            _first_paid(
                triangles,
                payments if settings.case_adequacy else None,
                paid_is_steady and settings.case_adequacy,
            ),
            0.0 if payments is None else payments.risk,
            belief,
            speed=settings.speed,
            adequacy=settings.case_adequacy and "paid" in triangles,
        )
        revised = abs(reporting.inflation.chance[0] - belief.chance[0]) > 0.05
        belief = reporting.inflation
        if paid is not None and payments is not None and revised:
            again = fit_payments(paid, belief, speed=settings.speed, closed=counted, start=payments)
            payments = replace(again, risk=payments.risk)

    unpaid = _unpaid(triangles)
    findings = []
    any_chance = 1 - belief.chance[0] if payments is None else payments.any_chance
    if share := _earned(any_chance, EARNED_CHANCE):
        if payments is not None and paid is not None and settings.speed:
            findings.append(_scaled(_speed(paid, payments, reporting), share))
        if len(belief.dates):
            findings.append(_scaled(_inflation(triangles, payments, belief, usual_paid), share))
    if reporting is not None and (share := _earned(reporting.any_chance, EARNED_CHANCE)):
        findings += [_scaled(each, share) for each in _of_reported(reporting)]
    risk: dict[Basis, float] = {}
    if payments is not None:
        risk["paid"] = payments.risk
    if reporting is not None:
        risk["reported"] = reporting.risk / unpaid
    if paid is not None and payments is not None:
        speed = _speed(paid, payments, reporting) if settings.speed else None
        findings = _made_exact(findings, paid, triangles.get("reported"), speed)
    elif findings and reported is not None and paid_is_steady and starts_without_noise(triangles["paid"]):
        findings.sort(key=lambda each: -_largest_cost(each, triangles))
        findings = _held_to_paid(findings, triangles["paid"], reported, triangles["paid"].chain_ladder())
    sized = [(each, _earned(_largest_cost(each, triangles) / unpaid, EARNED_SIZE)) for each in findings]
    return Changes(tuple(_scaled(each, share) for each, share in sized if share), risk, unpaid)


def _made_exact(
    findings: list[Finding], paid: LineTriangle, reported: LineTriangle | None, speed: Finding | None
) -> list[Finding]:
    """Where paid has no noise, and prices alone or timing alone account for it, that is followed exactly.

    `speed` is the change in speed that the search saw, earned or not.
    """
    inflation = Changes(tuple(findings)).inflation
    others = [each for each in findings if "paid" not in each.effect]
    rough = Changes(tuple(each for each in (speed, inflation) if each)).timing("paid")
    prices = exact_prices(paid)
    if inflation and prices:
        lead, timing = replace(inflation, size=prices[1]), prices[0]
    elif speed and not prices and (costs := steady_costs(paid, rough)) is not None:
        timing = timing_to(paid, costs, rough)
        lead = replace(speed, size=_longer_wait(paid, np.diff(paid.shares(timing), prepend=0.0)))
    else:
        return findings
    exact = [replace(lead, chance=1.0, effect=lead.effect | {"paid": np.log(timing)}), *others]
    if reported is None:
        return exact
    costs = paid.chain_ladder(timing)
    if case_follows_unpaid(paid, reported, costs):  # so the change in paid is the only one
        exact = exact[:1]
    return _held_to_paid(exact, paid, reported, costs)


def _held_to_paid(
    findings: list[Finding], paid: LineTriangle, reported: LineTriangle, costs: Floats
) -> list[Finding]:
    """Paid shows each origin's cost (O,), so the first finding takes what the search missed in reported."""
    rough, lead = Changes(tuple(findings)).timing("reported"), findings[0]
    if (own := reported_costs(paid, reported, costs, rough)) is None:
        return findings
    effect = lead.effect.get("reported", 0.0) + np.log(
        timing_to(reported, own, rough) / (1.0 if rough is None else rough)
    )
    return [replace(lead, effect=lead.effect | {"reported": effect}), *findings[1:]]


def _if_informative(triangle: LineTriangle | None) -> LineTriangle | None:
    if triangle is None or triangle.usable.any(axis=1).sum() < FEWEST_ORIGINS or len(triangle.ages) < 4:
        return None
    moved = np.diff(triangle.cumulative, prepend=0.0)[triangle.usable]
    enough = np.count_nonzero(moved) >= FEWEST_CELLS and moved.sum() > 0.2 * np.abs(moved).sum()
    return triangle if enough and not triangle.is_steady else None


def _inflation_prior(dates: Floats) -> Inflation:
    chance = np.exp(log_prior(INFLATION_CHANCE * bool(len(dates)), len(dates)))
    return Inflation(dates, chance, np.zeros(len(chance)), np.full(len(chance), INFLATION_SPREAD**2))


def _paid_on_reported_scale(triangles: dict[Basis, LineTriangle]) -> Floats:
    """(A,) paid as a share of reported at the oldest age. Without paid, reported stands for it."""
    if len(triangles) == 1:
        return next(iter(triangles.values())).pattern
    paid, reported = triangles["paid"].cumulative, triangles["reported"].cumulative
    both = ~np.isnan(paid + reported)
    share = divide(np.where(both, paid, 0).sum(axis=0), np.where(both, reported, 0).sum(axis=0), 1.0)
    return np.clip(share, 0, 1) * triangles["reported"].pattern


def _first_paid(triangles: dict[Basis, LineTriangle], payments: PaymentFit | None, steady: bool) -> Floats:
    """(O,) paid at the first age, as if at the usual speed. NaN unless its speed has been measured."""
    if payments is None and not steady:
        return np.full(len(triangles["reported"].starts), np.nan)
    speed = 1.0 if payments is None else payments.shares[:, 0] / payments.shares[:, 0].mean()
    return np.where(triangles["paid"].usable[:, 0], triangles["paid"].cumulative[:, 0] / speed, np.nan)


def _unpaid(triangles: dict[Basis, LineTriangle]) -> float:
    """Roughly, to judge sizes by. It is at least a hundredth of the losses."""
    ultimate = max(each.ultimate() for each in triangles.values())
    so_far = min(latest_values(each.cumulative).sum() for each in triangles.values())
    return max(ultimate - so_far, 0.01 * abs(ultimate), 1e-9)


def _largest_cost(finding: Finding, triangles: dict[Basis, LineTriangle]) -> float:
    return max(
        abs(triangles[basis].ultimate(np.exp(effect - effect[:, -1:])) - triangles[basis].ultimate())
        for basis, effect in finding.effect.items()
    )


def _earned(value: float, bounds: tuple[float, float]) -> float:
    return float(np.interp(value, bounds, (0, 1)))


def _scaled(finding: Finding, share: float) -> Finding:
    effect = {basis: share * each for basis, each in finding.effect.items()}
    return replace(finding, size=share * finding.size, effect=effect)


def _speed(paid: LineTriangle, payments: PaymentFit, reporting: ReportedFit | None) -> Finding:
    emerged = payments.shares.cumsum(axis=1)
    effect: dict[Basis, Floats] = {"paid": np.log(emerged / emerged.mean(axis=0))}
    if reporting is not None:
        effect["reported"] = reporting.following
    return Finding("speed", payments.speed_chance, _longer_wait(paid, payments.shares), 0.0, effect)


def _longer_wait(paid: LineTriangle, shares: Floats) -> float:
    """The log of the latest origin's mean time to payment over the earliest's, from (O, A) increments."""
    # From the origin's middle, so that the wait for its accidents to happen does not count.
    waits = shares @ np.maximum(paid.payment_dates[0] - paid.starts[:2].mean(), paid.step / 4)
    return float(np.log(waits[-1] / waits[0]))


def _inflation(
    triangles: dict[Basis, LineTriangle], payments: PaymentFit | None, belief: Inflation, usual_paid: Floats
) -> Finding:
    any_triangle = next(iter(triangles.values()))
    at_payment, at_evaluation = (
        np.expm1(belief.log_index(dates)) for dates in (any_triangle.payment_dates, any_triangle.dates)
    )
    effect: dict[Basis, Floats] = {}
    if "paid" in triangles:
        shares = np.diff(triangles["paid"].pattern, prepend=0.0) if payments is None else payments.shares
        growth = (shares * at_payment).cumsum(axis=-1) / shares.cumsum(axis=-1)
        effect["paid"] = np.log1p(np.maximum(growth, -0.9))
    if "reported" in triangles:
        growth = inflation_effect(triangles["reported"].pattern, usual_paid, at_payment, at_evaluation)
        effect["reported"] = np.log1p(np.maximum(growth, -0.9))
    date = float(belief.dates[np.argmax(belief.chance[1:])])
    return Finding("inflation", float(1 - belief.chance[0]), float(belief.rates.sum()), date, effect)


def _of_reported(fit: ReportedFit) -> list[Finding]:
    sooner = float(fit.speed[0, 0] - fit.speed[-1, 0])
    return [
        Finding("reporting_speed", fit.speed_chance, sooner, 0.0, {"reported": fit.speed}),
        Finding(
            "case_adequacy",
            fit.adequacy_chance,
            fit.adequacy_size,
            fit.adequacy_date,
            {"reported": fit.adequacy},
        ),
    ]
