"""Gross, ceded and net for each origin of each line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Floats, Ints, divide, divide_signed
from rssm_model.reinsurance.cession import cede_origins, cede_premium
from rssm_model.reinsurance.layers import Growth, growth_of, is_ordinary, known_claims, recoveries_on
from rssm_model.reinsurance.treaties import Programme
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult
from schemas.reinsurance import Treaty

PAID, REPORTED, ULTIMATE = range(3)  # a line with one basis has it in place of the other too


@dataclass(frozen=True)
class Ceded:
    """What T treaties take of one line."""

    losses: Floats  # (T, 3, S, O) paid, reported and ultimate
    premium: Floats  # (T, S, O)
    payments: Floats  # (T, S, O, P) in each future period of the line's cash flows


@dataclass(frozen=True)
class Cession:
    """The treaties applied to a book. C cells: each segment of each slice, line by line."""

    programme: Programme
    lines: dict[str, Ceded]
    slices: Ints  # (C,)
    gross: Floats  # (3, C)
    ceded: Floats  # (T, 3, C)
    claims: pd.DataFrame  # as `known_claims` gives them
    growth: dict[str, Growth]


def cede_book(results: Mapping[str, LineResult], treaties: Sequence[Treaty]) -> Cession:
    """Apply the treaties to every line's paid, reported, ultimate, premium and future payments."""
    programme = Programme.of(treaties, {line: result.experience for line, result in results.items()})
    claims = known_claims(results, programme)
    on_claims = recoveries_on(claims, programme)
    periods = max(_payments(result).shape[-1] for result in results.values())

    slices, gross, premium, timing, layers, layer_timing, growth = [], [], [], [], [], [], {}
    for line, result in results.items():
        own, mine = programme.of_line[line], (claims["line"] == line).to_numpy()
        origin, shares = programme.origin[own], _exposure_shares(result.experience, programme, own)
        at = (claims["segment_index"].to_numpy()[mine], claims["slice"].to_numpy()[mine] - own[0])
        growth[line] = growth_of(result, claims[mine], programme, shares, periods)
        layer = _added_up(on_claims[..., mine], at, shares.shape)
        layer[:, ULTIMATE] += growth[line].ibnr
        slices.append(np.broadcast_to(own, shares.shape))
        gross.append(_sliced(result, claims[mine], at, origin, shares))
        premium.append(result.experience.premium[:, origin] * shares)
        timing.append(_share_paid(result, periods)[..., origin])
        layers.append(layer)
        # A layer pays on ordinary claims along its own pattern, and on one-offs in step with the gross.
        one_offs = _added_up(on_claims[..., mine] * ~is_ordinary(claims[mine]).to_numpy(), at, shares.shape)
        in_step = divide(*(each[:, ULTIMATE] - each[:, PAID] for each in (one_offs, layer)))
        own_way = np.nan_to_num(growth[line].paid_by - timing[-1][1:]) * (1 - np.clip(in_step, 0, 1))[:, None]
        layer_timing.append(timing[-1] + np.pad(own_way, ((0, 0), (1, 0), (0, 0), (0, 0))))

    def cells(arrays: Sequence[Floats]) -> Floats:
        return np.concatenate(
            [each.reshape(*each.shape[:-2], each.shape[-2] * each.shape[-1]) for each in arrays], axis=-1
        )

    def run_off(amounts: Floats, paid_by: Floats) -> Floats:
        """(1 + P, C) paid to date, and by the end of each future period."""
        return amounts[PAID] + paid_by * (amounts[ULTIMATE] - amounts[PAID])

    places, amounts = cells(slices), cells(gross)
    ceded = cede_origins(programme, amounts, places, dict(enumerate(cells(layers))))
    paths = {
        number: run_off(ceded[number], cells(layer_timing)[number])
        for number in programme.of_kind("excess_of_loss")
    }
    payments = np.diff(cede_origins(programme, run_off(amounts, cells(timing)), places, paths), axis=1)
    premiums = cede_premium(programme, cells(premium), places)

    def by_origin(values: Floats, line: str) -> Floats:
        own = programme.of_line[line]
        of_line = values[..., np.isin(places, own)]
        shaped = of_line.reshape(*values.shape[:-1], len(results[line].experience.segments), len(own))
        return np.add.reduceat(shaped, np.flatnonzero(np.diff(programme.origin[own], prepend=-1)), axis=-1)

    lines = {
        line: Ceded(
            by_origin(ceded, line),
            by_origin(premiums, line),
            np.moveaxis(by_origin(payments, line), 1, -1)[..., : _payments(result).shape[-1]],
        )
        for line, result in results.items()
    }
    return Cession(programme, lines, places, amounts, ceded, claims, growth)


def ceded_in_extract(result: LineResult) -> Ceded:
    """The ceded amounts that the extract holds, as one treaty. They are paid in step with the gross."""
    premium = (
        np.zeros(result.experience.premium.shape) if result.ceded_premium is None else result.ceded_premium
    )
    losses = np.zeros((3, *premium.shape)) if result.ceded is None else gross_amounts(result.ceded)
    timing = np.diff(_share_paid(result, _payments(result).shape[-1]), axis=0)
    payments = np.moveaxis(timing * (losses[ULTIMATE] - losses[PAID]), 0, -1)
    return Ceded(losses[None], premium[None], payments[None])


def gross_amounts(result: LineResult) -> Floats:
    """(3, S, O) paid, reported and ultimate."""
    bases = result.experience.bases
    return np.array([result.latest(bases[0]), result.latest(bases[-1]), result.selection.ultimate])


def ceded_forecast(cession: Cession, premium: Floats, losses: Floats) -> tuple[Floats, Floats]:
    """(T, L) next year's ceded premium and losses of each line, were its latest treaties renewed.

    A layer takes the share of losses that it would have taken in the past.
    """
    programme = replace(cession.programme, period=np.zeros_like(cession.programme.period))
    latest = np.array([own[-1] for own in programme.of_line.values()])
    one_offs = cession.claims[~is_ordinary(cession.claims)]
    line = pd.Index(list(programme.of_line)).get_indexer(one_offs["line"])
    as_if = _added_up(
        recoveries_on(one_offs.assign(slice=latest[line]), programme)[:, ULTIMATE], (line,), latest.shape
    )
    past = np.array(
        [cession.gross[ULTIMATE, np.isin(cession.slices, own)].sum() for own in programme.of_line.values()]
    )
    cost = np.array([growth.burning_cost for growth in cession.growth.values()]).T + divide(as_if, past)
    amounts = np.array([0 * losses, losses])
    layers = {number: share * amounts for number, share in enumerate(cost)}
    return cede_premium(programme, premium, latest), cede_origins(programme, amounts, latest, layers)[:, 1]


def _added_up(amounts: Floats, at: tuple[Ints, ...], shape: tuple[int, ...]) -> Floats:
    """(..., *shape) from the amounts (..., C) of the claims that lie `at` those places."""
    total = np.zeros((*amounts.shape[:-1], *shape))
    np.add.at(total, (..., *at), amounts)  # type: ignore[arg-type]
    return total


def _exposure_shares(experience: Experience, programme: Programme, slices: Ints) -> Floats:
    """(S, J) each slice's share of its origin's earned exposure."""
    origin, step = programme.origin[slices], experience.calendar.step
    if len(slices) == len(experience.origins):
        return np.ones((len(experience.segments), len(slices)))
    edges = np.append(programme.first[slices], experience.valuation + 1)
    earned = np.pad(experience.exposure.earned(np.arange(1, step + 1)), ((0, 0), (0, 0), (1, 0)))
    start, end = (months - experience.origins[origin] for months in (edges[:-1], edges[1:]))
    # An origin with claims and no exposure is shared by months.
    part = earned[:, origin, end] - earned[:, origin, start] + 1e-15 * (end - start)
    return part / (part @ (origin[:, None] == origin))


def _sliced(
    result: LineResult, claims: pd.DataFrame, at: tuple[Ints, Ints], origin: Ints, shares: Floats
) -> Floats:
    """(3, S, J) known claims lie in the slice of their own date; the rest is shared by exposure."""
    known = _added_up(claims[["first", "last", "ultimate"]].to_numpy().T, at, shares.shape)
    whole = gross_amounts(result)[..., origin]
    return np.where(shares == 1, whole, known + (whole - known @ (origin[:, None] == origin)) * shares)


def _payments(result: LineResult) -> Floats:
    """(S, O, P) the gross payments of each future period."""
    if result.cash_flows is None or result.cash_flows.by_origin is None:
        return np.zeros((*result.experience.premium.shape, 0))
    return result.cash_flows.by_origin


def _share_paid(result: LineResult, periods: int) -> Floats:
    """(1 + periods, S, O) the share of the gross unpaid that is paid by each period's end, from 0 to 1."""
    payments = _payments(result)
    paid = np.pad(payments, ((0, 0), (0, 0), (1, periods - payments.shape[-1]))).cumsum(axis=-1)
    total = paid[..., -1:]
    at_once = np.broadcast_to(np.arange(periods + 1) > 0, paid.shape)
    return np.moveaxis(divide_signed(paid, total, at_once), -1, 0)
