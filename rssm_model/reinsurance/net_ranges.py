"""Net outcomes: each gross outcome is laid out over origins and layers, and the treaties are applied to it.

The gross range says only what a line will pay in all. Part of each outcome's distance from the mean comes
from large claims, drawn from what such claims did in older origins. The rest falls on the origins in
proportion to their unpaid, give or take differences between origins that add up to nothing. It makes
claims dearer or cheaper, which moves a layer by more than in proportion.
"""

from collections.abc import Mapping

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.reinsurance.cession import cede_origins
from rssm_model.reinsurance.layers import Precedents, is_ordinary, recoveries_on
from rssm_model.reinsurance.net import PAID, ULTIMATE, Cession
from rssm_model.reinsurance.treaties import Programme

ORIGIN_CORRELATION = 0.5  # between the errors of any two years of origins, apart from their large claims
MOST_FROM_LAYERS = 0.75  # of the gross variance
_MOST_MOVES = 10  # drawn for one slice and outcome, on average; more are drawn as fewer and larger
_DEARER, _MOST_LEVERAGE = 1.2, 3.0  # the change in cost over which leverage is measured, and its limit
_FACTORS = np.linspace(0, 4, 33)  # of an event's unpaid, at which its recoveries are worked out


def ceded_outcomes(cession: Cession, gross: Mapping[str, Floats], seed: int) -> dict[str, Floats]:
    """(N,) each line's ceded unpaid, for the outcomes `gross` (N,) of its unpaid."""
    programme, rng = cession.programme, np.random.default_rng([seed, 16])
    slices = np.arange(len(programme.first))
    members = cession.slices[:, None] == slices
    amounts, ceded = cession.gross @ members, cession.ceded @ members
    unpaid, ceded_unpaid = amounts[ULTIMATE] - amounts[PAID], ceded[:, ULTIMATE] - ceded[:, PAID]
    layers, count = programme.of_kind("excess_of_loss"), len(next(iter(gross.values())))
    of_events = _event_recoveries(cession)

    outcomes = np.zeros((count, len(slices)))
    recoveries = {number: np.zeros(outcomes.shape) for number in layers}
    # In order of size, so that neither the lines' names nor their order changes the answer.
    for line in sorted(gross, key=lambda line: gross[line].mean()):
        own, error = programme.of_line[line], gross[line] - gross[line].mean()
        noise = _layer_noise(cession.growth[line].precedents, layers, count, rng)  # (layers, N, J)
        from_layers = np.einsum("tnj,tj->nj", noise, _gross_per_recovery(programme, layers, own))
        scale = min(np.sqrt(divide(MOST_FROM_LAYERS * error.var(), from_layers.sum(axis=1).var(), 1.0)), 1.0)
        order = _matched(scale * from_layers.sum(axis=1), error, rng)
        noise, from_layers = scale * noise[:, order], scale * from_layers[order]
        rest = gross[line] - unpaid[own].sum() - from_layers.sum(axis=1)
        outcomes[:, own] = unpaid[own] + from_layers + _spread(rest, unpaid[own], programme.first[own], rng)
        factor = np.maximum(1 + divide(rest, np.abs(unpaid[own]).sum()), 0)
        leverage = _leverage(cession, line)
        for number, own_noise in zip(layers, noise, strict=True):
            events = of_events[number][:, own]
            expected = np.maximum(ceded_unpaid[number, own] - events[_FACTORS == 1], 0)
            drawn = np.maximum(expected * factor[:, None] ** leverage[number] + own_noise, 0)
            drawn *= divide(expected, drawn.mean(axis=0))
            of_event = np.array([np.interp(factor, _FACTORS, column) for column in events.T]).T
            recoveries[number][:, own] = drawn + of_event

    def after_paid(paid: Floats, to_pay: Floats) -> Floats:
        return np.vstack([paid, paid + to_pay])

    paths = {number: after_paid(ceded[number, PAID], drawn) for number, drawn in recoveries.items()}
    total = cede_origins(programme, after_paid(amounts[PAID], outcomes), slices, paths).sum(axis=0)
    return {line: (total[1:, own] - total[0, own]).sum(axis=1) for line, own in programme.of_line.items()}


def outcomes_by_shares(gross: Floats, unpaid: Floats, ceded: Floats, origins: Ints, seed: int) -> Floats:
    """(N,) ceded outcomes where the treaties are unknown: each origin (O,) cedes its share of its outcome."""
    error = _spread(gross - unpaid.sum(), unpaid, origins, np.random.default_rng([seed, 16]))
    return ceded.sum() + error @ np.clip(divide(ceded, unpaid), 0, 1)


def _spread(error: Floats, unpaid: Floats, months: Ints, rng: np.random.Generator) -> Floats:
    """(N, J) the origins' errors, given that they add up to the line's `error` (N,)."""
    size = np.abs(unpaid) if unpaid.any() else np.ones(len(unpaid))
    weight, (_, year) = size / size.sum(), np.unique(months // 12, return_inverse=True)
    concentration = (np.bincount(year, weight) ** 2).sum()
    each = error.std() / np.sqrt(ORIGIN_CORRELATION + (1 - ORIGIN_CORRELATION) * concentration)
    own = (
        each
        * np.sqrt(1 - ORIGIN_CORRELATION)
        * rng.standard_normal((len(error), year.max() + 1))[:, year]
        * weight
    )
    return own + (error - own.sum(axis=1))[:, None] * weight


def _layer_noise(moves: list[Precedents], layers: list[int], count: int, rng: np.random.Generator) -> Floats:
    """(layers, N, J) recoveries less their mean, from a Poisson number of each past move."""
    noise = np.zeros((len(layers), count, len(moves)))
    # A move seen once is also an uncertain rate, and more so the more origins it is expected of.
    expected_of_age: dict[int, float] = {}
    for own in moves:
        for age, rate in dict(zip(own.age, own.rate, strict=True)).items():
            expected_of_age[age] = expected_of_age.get(age, 0.0) + rate
    for index, own in enumerate(moves):
        if (expected := own.rate.sum()) <= 0:
            continue
        drawn = min(expected, _MOST_MOVES)
        outcome = np.repeat(np.arange(count), rng.poisson(drawn, count))
        move = rng.choice(len(own.rate), len(outcome), p=own.rate / expected)
        widening = np.sqrt(expected / drawn * (1 + np.array([expected_of_age[age] for age in own.age])))
        for row, number in enumerate(layers):
            noise[row, :, index] = np.bincount(outcome, (own.recoveries[number] * widening)[move], count)
    return noise - noise.mean(axis=1, keepdims=True)


def _leverage(cession: Cession, line: str) -> Floats:
    """(T,) by how many percent each layer's recoveries on the line's claims grow, for one percent on each."""
    claims = cession.claims[is_ordinary(cession.claims) & (cession.claims["line"] == line)]
    amounts = np.outer([0, 1 / _DEARER, _DEARER], claims["ultimate"])
    _, cheaper, dearer = recoveries_on(claims, cession.programme, amounts).sum(axis=-1).T
    return np.clip(np.log(divide(dearer, cheaper, 1.0)) / np.log(_DEARER**2), 1, _MOST_LEVERAGE)


def _gross_per_recovery(programme: Programme, layers: list[int], slices: Ints) -> Floats:
    """(layers, J) the gross loss behind a unit recovered, after earlier quota shares and the part placed."""
    shares = np.array([treaty.share for treaty in programme.treaties])
    quota = np.array([treaty.kind == "quota_share" for treaty in programme.treaties])
    kept = np.prod(1 - (shares * quota)[:, None, None] * programme.inures[..., slices], axis=0)
    same_layer = np.array(
        [
            [(a.retention, a.unit) == (b.retention, b.unit) for b in programme.treaties]
            for a in programme.treaties
        ]
    )
    placed = np.minimum((same_layer * shares) @ programme.covered[:, slices], 1)
    return divide(np.ones(kept.shape), kept * placed)[layers]


def _matched(part: Floats, whole: Floats, rng: np.random.Generator) -> Ints:
    """(N,) an order for the draws of `part` that correlates them with `whole` as a part of it."""
    like_whole = part + np.sqrt(max(whole.var() - part.var(), 0)) * rng.standard_normal(len(part))
    order = np.empty(len(part), np.int64)
    order[np.argsort(whole, kind="stable")] = np.argsort(like_whole, kind="stable")
    return order


def _event_recoveries(cession: Cession) -> Floats:
    """(T, factors, J) unpaid recoveries on events, were their unpaid `_FACTORS` times as much."""
    claims = cession.claims[~is_ordinary(cession.claims)]
    paid, ultimate = claims["first"].to_numpy(), claims["ultimate"].to_numpy()
    ceded = recoveries_on(claims, cession.programme, paid + _FACTORS[:, None] * (ultimate - paid))
    members = claims["slice"].to_numpy()[:, None] == np.arange(len(cession.programme.first))
    return (ceded - ceded[:, :1]) @ members
