"""The life of each simulated claim: report, case revisions, instalments, settlement, and after."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats, Ints
from rssm_model.simulation.profiles import LineProfile

NIL_SHARE = 0.08  # closed without payment
REOPENED_SHARE = 0.02
LONGEST_YEARS = 9.0  # from accident to settlement


@dataclass(frozen=True)
class Movements:
    """Transactions, each claim's in order of time. Amounts are whole cents."""

    claim: Ints
    years: Floats  # since the accident
    paid: Floats
    case_change: Floats
    report_years: Floats  # one for each claim


def claim_movements(
    rng: np.random.Generator, profile: LineProfile, mean_cost: Floats, slowness: Floats
) -> Movements:
    """Each claim's payments, net of recoveries, have the expected value `mean_cost`."""
    count, sigma = len(mean_cost), profile.severity_sigma
    size = rng.standard_normal(count)
    worth = mean_cost / (1 - NIL_SHARE) * np.exp(sigma * size - sigma**2 / 2)
    net = np.where(rng.random(count) < NIL_SHARE, 0.0, worth)
    sequel = np.where(net > 0, rng.random(count), 0.5)
    recovered = np.where(sequel < profile.recovery_rate, net * rng.uniform(0.1, 0.6, count), 0.0)
    reopened = np.where(sequel > 1 - REOPENED_SHARE, net * rng.uniform(0.1, 0.4, count), 0.0)
    settled = net + recovered - reopened

    report = _bounded(rng.exponential(profile.report_years * slowness))
    # Large claims take longer, so paid develops later than the count of closed claims.
    settle = _bounded(report + rng.gamma(2.5, profile.settle_years * slowness * np.exp(0.2 * size) / 2.5))

    events = 2 + rng.poisson(profile.revisions * np.exp(0.25 * size - 0.03))
    claim = np.repeat(np.arange(count), events)
    last = events.cumsum() - 1
    first = last - events + 1
    progress = rng.random(len(claim))
    progress[first], progress[last] = 0.0, 1.0
    progress = progress[np.lexsort((progress, claim))]

    paid_to_date = settled[claim] * profile.paid_early * progress
    paid_to_date[last] = settled
    # The handler's view starts low and uncertain, and closes in on the truth.
    error = rng.normal(0, 0.45, count)[claim] + rng.normal(0, 0.2, len(claim))
    view = np.exp((1 - progress) * (np.log(profile.first_adequacy) - 0.12 + error))
    case = (np.where(net > 0, settled, 0.5 * worth)[claim] - paid_to_date) * view
    case[last] = 0.0

    def changes(to_date: Floats) -> Floats:
        cents = np.rint(100 * to_date)
        moved = np.diff(cents, prepend=0.0)
        moved[first] = cents[first]
        return moved

    years = report[claim] + progress * (settle - report)[claim]
    parts = [
        (claim, years, changes(paid_to_date), changes(case)),
        *_after_settlement(rng, settle, np.rint(100 * recovered), np.rint(100 * reopened)),
    ]
    claim, years, paid, case_change = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Movements(claim, years, paid, case_change, report)


def _after_settlement(
    rng: np.random.Generator, settle: Floats, recovered: Floats, reopened: Floats
) -> list[tuple[Ints, Floats, Floats, Floats]]:
    recovers, reopens = np.flatnonzero(recovered), np.flatnonzero(reopened)
    reopening = settle[reopens] + rng.uniform(0.05, 0.4, len(reopens))
    reserve = np.rint(reopened[reopens] * rng.uniform(0.6, 1.3, len(reopens)))
    recovery = settle[recovers] + rng.uniform(0.05, 0.7, len(recovers))
    return [
        (recovers, recovery, -recovered[recovers], np.zeros(len(recovers))),
        (reopens, reopening, np.zeros(len(reopens)), reserve),
        (reopens, reopening + rng.uniform(0.05, 0.3, len(reopens)), reopened[reopens], -reserve),
    ]


def _bounded(years: Floats) -> Floats:
    """Short delays as they are; those past half the limit bend smoothly towards it."""
    half = LONGEST_YEARS / 2
    return np.where(years < half, years, half * (1 + np.tanh(years / half - 1)))
