"""What each combination is expected to cost, against the rest of its line.

With claim counts, that is frequency × capped severity × a load for all that the two leave out. Without
them it is fitted to losses. Steps that stand out are found on the way, and are part of the fit.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, divide
from rssm_model.grid.periods import first_day
from rssm_model.parts.claims import CATASTROPHE
from rssm_model.pricing.experience.cells import Cells, share_reported
from rssm_model.pricing.experience.clusters import claim_weights
from rssm_model.pricing.experience.credibility import Spread
from rssm_model.pricing.experience.development import own_development
from rssm_model.pricing.experience.relativities import ROUNDS, Relativities, fit, flat, on_course, refit
from rssm_model.pricing.experience.steps import Evidence, Step, find_steps
from rssm_model.valuation.line_result import LineResult

YEARS = 10  # older experience says next to nothing of next year's
CAP = 0.95  # the quantile at which a claim is capped, as a multiple of what is usual for its combination
# What is usual, before the line's own levels have been seen.
_FREQUENCY, _SEVERITY, _LOSSES = Spread(0.15, 0.03), Spread(0.1, 0.015), Spread(0.15, 0.03)
_LOAD = Spread(0.02, 0.003)
_REPORTING_YEARS = 5  # of reports, from which each level's delay is learned
# A level's share that is still to come may differ from the line's by this much of it; by half as much where
# single claims have shown its own pace.
_OWN_DEVELOPMENT = 0.25
_MATURE, _FEWEST_MATURE_YEARS = 0.95, 4  # the load is fitted to periods that have emerged this far


@dataclass(frozen=True)
class Component:
    """Frequency, severity, the load or losses."""

    evidence: Evidence
    fitted: Relativities
    steps: tuple[Step, ...] = ()

    def stepped(self, cells: Cells) -> Floats:
        """(C, T) the multiplier of its steps."""
        return np.prod(
            [np.ones(cells.premium.shape), *(s.applied(cells, s.credible) for s in self.steps)], axis=0
        )

    def relativity(self, cells: Cells) -> Floats:
        """(C, T)."""
        return self.fitted.by_period(cells) * self.stepped(cells)


@dataclass(frozen=True)
class Model:
    cells: Cells  # the periods that were fitted
    components: tuple[Component, ...]  # frequency, severity and the load; or losses alone
    relativity: Floats  # (C, T) their product
    process: float  # the squared coefficient of variation of a year's losses, times their premium
    clustered: float = 0.0  # the number of claims that clusters were counted short by

    @property
    def steps(self) -> list[Step]:
        return [step for component in self.components for step in component.steps]

    def effect(self, factor: int) -> Floats:
        """(L,) the logarithm of each level's own effect today."""
        effect = np.sum(
            [
                component.fitted.levels[factor] + component.fitted.walks[factor][:, -1]
                for component in self.components
            ],
            axis=0,
        )
        for step in self.steps:
            if step.factor == factor:
                effect[step.level] += step.credible
        return effect


def fit_model(result: LineResult, cells: Cells, cover: pd.DataFrame | None) -> Model:
    cells = cells.latest(YEARS * cells.calendar.per_year)
    premium = np.maximum(cells.on_level, 0)
    claims = cells.claims[(cells.claims["apart"] != CATASTROPHE) & (cells.claims["period"] >= 0)]
    claims = claims[premium[claims["combination"], claims["period"]] > 0]
    used = premium * cells.emerged
    emerged = divide(used.sum(axis=0), premium.sum(axis=0), 1.0)
    losses = np.maximum(cells.total(claims, claims["amount"]), 0)
    loss_ratio, undeveloped = (
        divide(losses.sum(axis=0), used.sum(axis=0)),
        _OWN_DEVELOPMENT * np.abs(1 - emerged),
    )
    claims = claims[claims["count"] > 0] if cells.has_single_claims else claims
    if not cells.has_counts or not (claims["count"].sum() > 0 and claims["amount"].sum() > 0):
        alone = _component(cells, _losses(losses, used, loss_ratio, undeveloped), _LOSSES)
        return Model(cells, (alone,), alone.relativity(cells), alone.fitted.noise)

    reported, single = share_reported(result.experience, cells), cells.has_single_claims
    weight = claim_weights(cells, claims, cover) if single else np.maximum(claims["count"].to_numpy(), 0)
    counts, base = cells.total(claims, weight), premium * reported
    rate = divide(counts.sum(axis=0), base.sum(axis=0))
    evidence = Evidence("frequency", counts, base, rate, _OWN_DEVELOPMENT * (1 - reported), least_noise=1.0)
    if single and "reported_month" in claims and result.experience.calendar.origin_basis == "accident":
        evidence = replace(
            evidence,
            base=base * _own_reporting(cells, claims, result.experience.valuation),
            undeveloped=evidence.undeveloped / 2,
        )
    if single and cover is not None:
        evidence = replace(
            evidence, by_policy=partial(_policy_noise, cells, claims.assign(weight=weight), cover)
        )
    frequency = _component(cells, evidence, _FREQUENCY)

    course = divide(loss_ratio, rate)
    if single:
        sizes, per_size, start = _capped_sizes(cells, claims, weight, result.experience.valuation)
    else:
        sizes, per_size, start = on_course(counts, losses / cells.emerged * (counts > 0)), counts, None
    severity = _component(
        cells, Evidence("severity", sizes, per_size, course, undeveloped / (1 + single)), _SEVERITY, start
    )

    both = frequency.relativity(cells) * severity.relativity(cells)
    rest = _losses(losses, used * both / np.average(both, weights=used + 1e-300), loss_ratio, undeveloped)
    # Large claims show late. Where they have yet to, a level that has many looks like one that has none.
    mature = undeveloped <= _OWN_DEVELOPMENT * (1 - _MATURE)
    mature |= (mature & used.any(axis=0)).sum() < _FEWEST_MATURE_YEARS * cells.calendar.per_year
    load = Component(rest, fit(cells, rest.actual, rest.base * mature, _LOAD))
    clustered = float(claims["count"].sum() - weight.sum()) if single else 0.0
    return Model(
        cells, (frequency, severity, load), both * load.relativity(cells), load.fitted.noise, clustered
    )


def _component(
    cells: Cells, evidence: Evidence, prior: Spread, start: Relativities | None = None
) -> Component:
    actual, base = evidence.actual, evidence.base
    fitted = fit(cells, actual, base, prior) if start is None else refit(cells, actual, base, prior, start)
    steps = [step for step in find_steps(cells, evidence, fitted) if _is_its_cause(cells, evidence, step)]
    component = Component(evidence, fitted, tuple(steps))
    return (
        replace(component, fitted=fit(cells, actual, base * component.stepped(cells), prior))
        if steps
        else component
    )


def _is_its_cause(cells: Cells, evidence: Evidence, step: Step) -> bool:
    """More claims for the premium are no rise in frequency if it is the premium of an exposure that fell."""
    if evidence.cause != "frequency" or cells.exposure is None:
        return True
    within = step.within(cells)
    after = np.arange(len(cells.periods)) >= step.start
    price = np.array(
        [
            divide(cells.on_level[rows][:, when].sum(), cells.exposure[rows][:, when].sum(), np.nan)
            for rows in (within, ~within)
            for when in (after, ~after)
        ]
    )
    moved = price[0] / price[1] * price[3] / price[2]
    return not (moved > 0 and -np.log(moved) / step.size > 0.5)


def _losses(losses: Floats, base: Floats, course: Floats, undeveloped: Floats) -> Evidence:
    """Losses at one cost level, in units of the base. A cell far above all the others' noise is trimmed."""
    actual = on_course(base, losses * (base > 0))
    usual = base * divide(actual.sum(axis=1), base.sum(axis=1))[:, None]
    noise = float(divide(np.square(actual - usual).sum(), usual.sum()))
    trimmed = np.minimum(actual, usual + 3 * np.sqrt(noise * usual) + 5 * noise)
    return Evidence("losses", trimmed, base, course, undeveloped)


def _capped_sizes(
    cells: Cells, claims: pd.DataFrame, weight: Floats, valuation: int
) -> tuple[Floats, Floats, Relativities]:
    """(C, T) actual and base for severity, and a fit to start from.

    A claim is capped at a multiple of what is usual for its combination and period. Under a cap, claims
    that all cost 10% more seem to cost only `elasticity` × 10% more, so departures are scaled back up.
    That loads each level for its own large claims, on the evidence of its ordinary ones. Capped claims are
    developed by level, on their own history under the same cap.
    """
    combination, period = (claims[name].to_numpy() for name in ("combination", "period"))
    history, per_year = np.maximum(cells.history(claims), 0), cells.calendar.per_year
    counts, periods, amount = cells.total(claims, weight), len(cells.periods), history[0]
    found, usual = flat(cells, _SEVERITY), np.full(periods, np.average(amount, weights=weight))
    years_ago, emerged = np.arange(len(history))[:, None], np.ones(counts.shape)
    reported_by = valuation - 12 * years_ago
    known = weight * (claims["reported_month"].to_numpy() <= reported_by if "reported_month" in claims else 1)
    counts_then = cells.totals(claims, np.broadcast_to(known, history.shape))

    def sizes() -> tuple[Floats, float]:
        size = amount / (usual[period] * found.constant(cells)[combination, 0])
        return size, max(np.quantile(size, CAP), 3 * np.median(size[size > 0]))

    def capped(exact: bool) -> Floats:
        size, cap = sizes()
        mean = np.average(np.minimum(size, cap), weights=weight)
        elasticity = max(np.average(size * (size < cap), weights=weight) / mean, 0.4) if exact else 1.0
        return 1 + (np.minimum(size, cap) / emerged[combination, period] / mean - 1) / elasticity

    for number in range(ROUNDS):
        if number:
            as_old = np.minimum(period + per_year * years_ago, periods - 1)
            then = np.minimum(history, sizes()[1] * usual[as_old] * found.constant(cells)[combination, 0])
            totals = cells.totals(claims, then * weight)
            emerged = own_development(cells.factors, totals, per_year, counts=counts_then)
        for _ in range(2):
            sums = np.bincount(period, weight * capped(number > 0), periods)
            usual = usual * divide(sums, counts.sum(axis=0), 1.0).clip(0.3, 3)
        actual, base = cells.total(claims, weight * capped(number > 0)), counts / found.constant(cells)
        if number < ROUNDS - 1:
            found = refit(cells, actual, base, _SEVERITY, found)
    return actual, base, found


def _own_reporting(cells: Cells, claims: pd.DataFrame, valuation: int) -> Floats:
    """(C, T) each combination's share of claims reported, over the line's. Slow reports are no fall."""
    then = valuation - cells.calendar.step * np.arange(_REPORTING_YEARS * cells.calendar.per_year + 1)
    counts = cells.totals(claims, claims["reported_month"].to_numpy() <= then[:, None])
    return own_development(cells.factors, counts, 1)


def _policy_noise(
    cells: Cells, claims: pd.DataFrame, cover: pd.DataFrame, factor: int, level: int, start: int
) -> float:
    """The variance of a step when each policy is one draw, over that when each claim is."""
    own = cells.factors[factor]
    within = own.level == level
    claims = claims[within[claims["combination"]] & (claims["policy"] >= 0)]
    for name in cells.keys:
        if len(values := cells.keys[name][within].unique()) == 1:
            cover = cover[cover[name] == values[0]]
    if claims.empty or cover.empty:
        return 0.0
    size = int(max(cover["policy"].max(), claims["policy"].max())) + 1
    months = cells.periods[0], cells.periods[start], cells.periods[-1] + cells.calendar.step
    first, last = cover["start"].to_numpy(), cover["end"].to_numpy()
    earned = np.diff(
        [np.clip((first_day(at).toordinal() - first) / (last - first), 0, 1) for at in months], axis=0
    )
    by_policy, by_claim = np.zeros(size), 0.0
    for sign, share, when in (
        (-1, earned[0], claims["period"] < start),
        (1, earned[1], claims["period"] >= start),
    ):
        weight = claims["weight"][when].to_numpy()
        actual = np.bincount(claims["policy"][when], weight, size)
        premium = np.bincount(cover["policy"], cover["on_level"] * share, size)
        if actual.any() and premium.sum() > 0:
            by_policy += sign * (actual / actual.sum() - premium / premium.sum())
            by_claim += 1 / actual.sum()
    return float(divide(np.square(by_policy).sum(), np.array(by_claim)))
