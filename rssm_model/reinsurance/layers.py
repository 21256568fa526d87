"""Excess of loss recoveries: on the claims that are known, and on those yet to grow into a layer.

For an origin's IBNR, every claim of the older origins is brought to its cost level and put through its
treaties at each age. What they added to the layer after the origin's present age, per unit of ultimate
losses, is what the origin is expected to add.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.parts.claims import OVER_THRESHOLD, Additive, by_age, to_date
from rssm_model.parts.large import line_tail, with_ultimates
from rssm_model.reinsurance.cession import cede_claims
from rssm_model.reinsurance.treaties import Programme
from rssm_model.valuation.counts import severity_trend
from rssm_model.valuation.line_result import LineResult
from schemas.reinsurance import SHARE_OF_RETENTION


@dataclass(frozen=True)
class Moves:
    """M things that single claims of older origins did at the ages that one slice has still to pass."""

    recoveries: Floats  # (T, M) the change in each treaty's recovery
    rate: Floats  # (M,) how many like it the slice can expect
    age: Ints  # (M,)


@dataclass(frozen=True)
class Growth:
    """What is still to come in the layers of one line's J slices."""

    ibnr: Floats  # (T, J)
    moves: list[Moves]  # for each slice
    burning_cost: Floats  # (T,) ultimate recoveries per unit of gross ultimate, on the latest terms
    claims_in_layer: Ints  # (T,) how many claims the estimate rests on, at the most


def known_claims(results: Mapping[str, LineResult], programme: Programme) -> pd.DataFrame:
    """The book's single claims, with `line`, `slice`, `first` and `last` (the two bases) and `ultimate`.

    `occurrence` numbers the events; a claim without an event code is an event of its own.
    """
    tables = [pd.DataFrame(columns=["line", "claim_id", "event"], dtype="str")]
    for line, result in results.items():
        if result.claims is None or result.claims.empty:
            continue
        experience, slices = result.experience, programme.of_line[line]
        claims = with_ultimates(
            to_date(result.claims), experience, result.developed, result.settings.catastrophes
        )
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


def growth_of(result: LineResult, claims: pd.DataFrame, programme: Programme, shares: Floats) -> Growth:
    """`claims` are the line's rows of `known_claims`; `shares` (S, J) is each slice's part of its origin."""
    experience, slices = result.experience, programme.of_line[result.line]
    count, layers = len(programme.treaties), programme.of_kind("excess_of_loss")
    ibnr, burning_cost, in_layer = np.zeros((count, len(slices))), np.zeros(count), np.zeros(count, int)
    moves = [Moves(np.zeros((count, 0)), np.zeros(0), np.zeros(0, int))] * len(slices)
    if result.claims is None or claims.empty or not programme.covered[layers][:, slices].any():
        return Growth(ibnr, moves, burning_cost, in_layer)

    lead, exposure = result.lead_basis, np.maximum(result.attritional_ultimate, 0)
    ordinary = claims[is_ordinary(claims)]
    rows = result.claims[result.claims["claim"].isin(ordinary["claim"])]
    row = np.searchsorted(ordinary["claim"].to_numpy(), rows["claim"].to_numpy())
    history, origin = by_age(rows, row, len(ordinary), lead, experience), ordinary["origin_index"].to_numpy()
    highest = history.max(axis=1)
    additive, tail = Additive.of(experience, exposure), line_tail(result.developed[lead], exposure)
    cost = (1 + severity_trend(result)) ** ((experience.origins - experience.origins[-1]) / 12)
    is_layer = np.isin(np.arange(count), layers)

    for index, place in enumerate(slices):
        covering = [number for number in layers if programme.covered[number, place]]
        if not covering:
            continue
        own = programme.origin[place]
        level, size = cost[own] / cost, exposure[:, own] @ shares[:, index]
        retention = min(programme.treaties[number].retention or 0 for number in covering)
        near = np.flatnonzero(highest * level[origin] > retention)
        amounts = (history[near] * level[origin[near], None]).T
        ceded = cede_claims(programme, amounts, np.full(len(near), place), near, np.ones(len(near), bool))
        ceded = ceded.transpose(0, 2, 1) * is_layer[:, None, None]  # (T, C, A)
        reached = ceded.any(axis=-1).sum(axis=-1)
        in_layer = np.maximum(in_layer, reached)
        for number in covering:
            emerged = additive.emerged(ceded[number], origin[near], level)
            ibnr[number, index] = size * additive.to_come(emerged, tail)[own]
            if place == slices[-1]:
                burning_cost[number] = (
                    emerged[-1] * tail * divide(exposure.sum(), result.selection.ultimate.sum())
                )
        if untouched := [number for number in covering if not reached[number]]:
            grown = _grown(ordinary, history, additive, SHARE_OF_RETENTION * retention)
            here = (ordinary["slice"] == place).to_numpy()
            ibnr[untouched, index] = recoveries_on(ordinary[here], programme, grown[None, here])[
                untouched
            ].sum(axis=(1, 2))
        steps = np.diff(ceded, axis=-1, prepend=0.0) * additive.known[origin[near]]
        claim, age = np.nonzero(steps.any(axis=0) & (np.arange(steps.shape[-1]) > additive.position[own]))
        moves[index] = Moves(steps[:, claim, age], divide(size, additive.volume(level)[age]), age)
    return Growth(ibnr, moves, burning_cost, in_layer)


def _grown(claims: pd.DataFrame, history: Floats, additive: Additive, floor: float) -> Floats:
    """(C,) the open claims, grown as claims above `floor` have grown: for a layer that none has reached."""
    origin = claims["origin_index"].to_numpy()
    used = additive.known[origin, 1:] & (history[:, :-1] >= floor)
    factors = divide((history[:, 1:] * used).sum(axis=0), (history[:, :-1] * used).sum(axis=0), 1.0)
    to_ultimate = np.append(np.cumprod(factors[::-1])[::-1], 1.0)
    last = claims["last"].to_numpy()
    return last * np.where(last > claims["first"].to_numpy(), to_ultimate[additive.position[origin]], 1.0)
