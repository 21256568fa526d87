"""Excess of loss recoveries: on the claims that are known, and on those yet to grow into a layer.

For an origin's IBNR, every claim of the line is brought to that origin's cost level and put through its
treaties, month by month. The recoveries are then valued as thin losses are: see `emergence`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.cash_flows import by_future_period, tail_shares
from rssm_model.emergence import Emergence, emergence_of
from rssm_model.parts.claims import OVER_THRESHOLD, moves_of, to_date
from rssm_model.reinsurance.cession import cede_claims
from rssm_model.reinsurance.treaties import Programme
from rssm_model.triangles.experience import carried_forward
from rssm_model.triangles.factors import to_ultimate
from rssm_model.valuation.counts import severity_trend
from rssm_model.valuation.line_result import LineResult
from rssm_model.valuation.parts import emerging, exposure_of, with_ultimates
from schemas.refusal import Refusal
from schemas.reinsurance import SHARE_OF_RETENTION

TYPED = "typed"  # how a claim is set apart if it is the change that a typed ultimate makes


@dataclass(frozen=True)
class Precedents:
    """M things that single claims of older origins did at the ages that one slice has still to pass."""

    recoveries: Floats  # (T, M) the change in each treaty's recovery
    rate: Floats  # (M,) how many like it the slice can expect
    age: Ints  # (M,)


@dataclass(frozen=True)
class Growth:
    """What is still to come in the layers of one line's J slices, from claims of no event."""

    ibnr: Floats  # (T, S, J)
    paid_by: (
        Floats  # (T, P, S, J) the share of what is unpaid that is paid by each period's end; NaN: unknown
    )
    precedents: list[Precedents]  # for each slice
    burning_cost: Floats  # (T,) ultimate recoveries per unit of next year's losses, on the latest terms
    claims_in_layer: Ints  # (T,) how many claims the estimate rests on, at the most


def known_claims(results: Mapping[str, LineResult], programme: Programme) -> pd.DataFrame:
    """The book's single claims, with `line`, `slice`, `first` and `last` (the two bases) and `ultimate`.

    `occurrence` numbers the events; a claim without an event code is an event of its own.
    """
    tables = [pd.DataFrame(columns=["line", "claim_id", "event"], dtype="str")]
    for line, result in results.items():
        if result.claims is None:
            continue
        experience, slices = result.experience, programme.of_line[line]
        ordinary, typed = result.attritional or result, result.settings.catastrophes.ultimates
        claims = _with_typed(with_ultimates(to_date(result.claims), ordinary, typed), result)
        start = experience.origins[claims["origin_index"].to_numpy(int)]
        month = np.clip(claims["accident_month"].to_numpy(), start, start + experience.calendar.step - 1)
        place = slices[np.searchsorted(programme.first[slices], month, side="right") - 1]
        first, last = (claims[experience.bases[end]] for end in (0, -1))
        tables.append(claims.assign(line=line, slice=place, first=first, last=last))
    columns = {"claim": int, "segment_index": int, "origin_index": int, "slice": int, "apart": "str"}
    columns |= dict.fromkeys(["first", "last", "ultimate"], float)
    claims = (
        pd.concat(tables[1:] or tables, ignore_index=True)
        .reindex(columns=[*tables[0], *columns])
        .astype(columns)
    )
    coded = pd.factorize(claims["event"])[0]
    return claims.assign(occurrence=np.where(claims["event"] != "", coded, -1 - np.arange(len(claims))))


def recoveries_on(claims: pd.DataFrame, programme: Programme, amounts: Floats | None = None) -> Floats:
    """(T, K, C) for rows of `known_claims`: on their paid, reported and ultimate, or on other `amounts`."""
    if amounts is None:
        amounts = claims[["first", "last", "ultimate"]].to_numpy().T
    slices, events = claims["slice"].to_numpy(), claims["occurrence"].to_numpy()
    return cede_claims(programme, amounts, slices, events, (claims["claim_id"] != "").to_numpy())


def is_ordinary(claims: pd.DataFrame) -> pd.Series:
    """Whether a claim is a guide to others: it is of no event, and was not listed as a one-off."""
    return (claims["event"] == "") & claims["apart"].isin(["", OVER_THRESHOLD]) & (claims["claim_id"] != "")


def growth_of(
    result: LineResult, claims: pd.DataFrame, programme: Programme, shares: Floats, periods: int
) -> Growth:
    """`claims` are the line's rows of `known_claims`; `shares` (S, J) is each slice's part of its origin."""
    experience, slices = result.experience, programme.of_line[result.line]
    count, layers = len(programme.treaties), programme.of_kind("excess_of_loss")
    growth = Growth(
        np.zeros((count, *shares.shape)),
        np.full((count, periods, *shares.shape), np.nan),
        [Precedents(np.zeros((count, 0)), np.zeros(0), np.zeros(0, int))] * len(slices),
        np.zeros(count),
        np.zeros(count, int),
    )
    ordinary = claims[is_ordinary(claims)]
    if result.claims is None or ordinary.empty or not programme.covered[layers][:, slices].any():
        return growth
    history, exposure = _monthly(result.claims, ordinary), exposure_of(experience, result.modelled)
    cost = (1 + severity_trend(result)) ** ((experience.origins - experience.origins[-1]) / 12)
    found: dict[tuple, _AsIf] = {}
    for index, place in enumerate(slices):
        if not (covering := [number for number in layers if programme.covered[number, place]]):
            continue
        origin = programme.origin[place]
        terms = (cost[origin], programme.covered[:, place].tobytes(), programme.inures[..., place].tobytes())
        if terms not in found:
            found = {terms: _as_if(result, history, exposure, cost[origin] / cost, programme, place)}
        as_if = found[terms]
        for number, emergence in as_if.layers.items():
            to_come = emergence.expected(exposure) * (1 - emergence.emerged)
            growth.ibnr[number, :, index] = to_come[:, origin] * shares[:, index]
            own = as_if.paid_by[number][:, origin].T[:periods]
            growth.paid_by[number, : len(own), :, index], growth.paid_by[number, len(own) :, :, index] = (
                own,
                1.0,
            )
            if place == slices[-1]:
                year = exposure[:, -experience.calendar.per_year :].sum(axis=1)
                loaded = year @ (1 + result.load_of("excess", "large", "catastrophe"))
                growth.burning_cost[number] = divide(emergence.level @ year, loaded)
        growth.claims_in_layer[:] = np.maximum(growth.claims_in_layer, as_if.claims)
        if untouched := [number for number in covering if number not in as_if.layers]:
            floor = SHARE_OF_RETENTION * min(programme.treaties[number].retention or 0 for number in covering)
            here = (ordinary["slice"] == place).to_numpy()
            grown = _grown(result, ordinary, history, floor)[None, here]
            at = ordinary["segment_index"].to_numpy()[here]
            for number, own in zip(
                untouched, recoveries_on(ordinary[here], programme, grown)[untouched], strict=True
            ):
                growth.ibnr[number, :, index] = np.bincount(at, own[0], len(shares))
        later = as_if.steps.age > experience.grid.position[origin]
        size = exposure[:, origin] @ shares[:, index]
        growth.precedents[index] = Precedents(
            as_if.steps.recoveries[:, later], size * as_if.steps.rate[later], as_if.steps.age[later]
        )
    return growth


@dataclass(frozen=True)
class _AsIf:
    """The line's claims at one cost level, through one set of treaties."""

    layers: dict[int, Emergence]  # of those that a claim has reached
    paid_by: dict[int, Floats]  # (S, O, P) as in `Growth`
    steps: Precedents  # at every age, per unit of exposure
    claims: Ints  # (T,) how many reached each layer


def _as_if(
    result: LineResult,
    history: pd.DataFrame,
    exposure: Floats,
    level: Floats,
    programme: Programme,
    place: int,
) -> _AsIf:
    """`level` (O,) brings each origin to the cost of the slice `place`, whose treaties apply."""
    experience, ordinary, grid = result.experience, result.attritional or result, result.experience.grid
    bases, claim, origin = (
        experience.bases,
        history["claim"].to_numpy(),
        history["origin_index"].to_numpy(int),
    )
    amounts, rows = history[list(bases)].to_numpy().T * level[origin], np.arange(len(history))
    ceded = cede_claims(programme, amounts, np.full(len(rows), place), rows, rows >= 0)
    ceded *= np.isin(np.arange(len(ceded)), programme.of_kind("excess_of_loss"))[:, None, None]
    moved = ceded - np.roll(ceded, 1, axis=-1) * (np.diff(claim, prepend=-1) == 0)
    reached = np.array([len(np.unique(claim[own.any(axis=0)])) for own in ceded])
    layers, paid_by = {}, {}
    for number in np.flatnonzero(reached).tolist():
        moves = moves_of(history, experience, dict(zip(bases, moved[number], strict=True)))
        layers[number] = emergence_of(
            moves, experience, exposure * level, ordinary.developed, ordinary.selection.tail
        )
        ages, all_of_it = np.broadcast_to(grid.ages, grid.past.shape), np.ones(exposure.shape)
        path = emerging(layers[number].pattern, bases[0], all_of_it, 0 * all_of_it, grid.elapsed, ages)
        in_tail = tail_shares(experience, result.selection, bases[0], result.settings.discount)
        by_age = np.diff(path, prepend=0.0, append=1.0)
        paid_by[number] = by_future_period(by_age, in_tail, grid.position).cumsum(axis=-1)

    age = np.searchsorted(grid.ages, history["month"].to_numpy() + 1 - experience.origins[origin])
    keys, step = np.unique(claim * len(grid.ages) + age, return_inverse=True)
    steps = np.array([np.bincount(step, own[-1] * ~experience.is_prior[origin]) for own in moved])
    whole = divide(exposure.sum(axis=0), experience.earned_share) * level * ~experience.is_prior
    age = keys[steps.any(axis=0)] % len(grid.ages)
    return _AsIf(
        layers,
        paid_by,
        Precedents(steps[:, steps.any(axis=0)], divide(np.ones(1), whole @ grid.past)[age], age),
        reached,
    )


def _monthly(movements: pd.DataFrame, claims: pd.DataFrame) -> pd.DataFrame:
    """A row for each of the claims and each month in which it moved, with its amounts to that month."""
    rows = to_date(movements[movements["claim"].isin(claims["claim"])], ("claim", "month"))
    return rows.assign(**rows.groupby("claim")[["paid", "reported"]].cumsum())


def _with_typed(claims: pd.DataFrame, result: LineResult) -> pd.DataFrame:
    """Each typed ultimate that is said to be a large claim: one more claim, or more on the one it names."""
    for part in (part for part in result.parts if part.large_claim and part.ultimate.any()):
        ((segment, origin),), change = np.argwhere(part.ultimate), part.ultimate.sum()
        place = {"segment_index": segment, "origin_index": origin}
        if part.large_claim is True:
            claim = {
                "claim": -1,
                "claim_id": TYPED,
                "event": "",
                "apart": TYPED,
                "paid": 0.0,
                "reported": 0.0,
            }
            claim |= {
                "accident_month": min(
                    result.experience.valuation,
                    result.experience.origins[origin] + result.experience.calendar.step - 1,
                )
            }
            claims = pd.concat(
                [claims, pd.DataFrame([claim | place | {"ultimate": change}])], ignore_index=True
            )
            continue
        named = (claims["claim_id"] == part.large_claim) & (claims[list(place)] == pd.Series(place)).all(
            axis=1
        )
        if not named.any():
            raise Refusal(
                f"Override of the ultimate for {result.line}: its segment and origin have no claim "
                f"{part.large_claim!r} that is near a retention. Check the id, or write large_claim = true."
            )
        claims = claims.assign(ultimate=claims["ultimate"] + change * named)
    return claims


def _grown(result: LineResult, claims: pd.DataFrame, history: pd.DataFrame, floor: float) -> Floats:
    """(C,) the open claims, grown as claims above `floor` have grown: for a layer that none has reached."""
    experience, origin = result.experience, claims["origin_index"].to_numpy()
    grid, row = experience.grid, np.searchsorted(claims["claim"].to_numpy(), history["claim"].to_numpy())
    amounts = np.full((len(claims), len(grid.ages)), np.nan)
    age = np.searchsorted(grid.ages, history["month"].to_numpy() + 1 - experience.origins[origin[row]])
    amounts[row, age] = history[result.lead_basis]
    amounts = carried_forward(amounts)
    used = (grid.past & ~experience.is_prior[:, None])[origin, 1:] & (amounts[:, :-1] >= floor)
    factors = divide((amounts[:, 1:] * used).sum(axis=0), (amounts[:, :-1] * used).sum(axis=0), 1.0)
    last, growth = claims["last"].to_numpy(), to_ultimate(np.append(factors, 1.0))[grid.position[origin]]
    return last * np.where(last > claims["first"].to_numpy(), growth, 1.0)
