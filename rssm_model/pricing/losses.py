"""A line's losses as pricing needs them: the selections, what their own claims show, and what is loaded."""

from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.classical.finalised import ultimate_counts
from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.parts.claims import CATASTROPHE
from rssm_model.parts.parts import Kind
from rssm_model.pricing.dates import financial_years
from rssm_model.pricing.line_pattern import as_one_line
from rssm_model.selection.indications import MODEL
from rssm_model.state_space.noise import ORDINARY_FACTOR
from rssm_model.triangles.experience import latest_values
from rssm_model.valuation.line_result import LineResult

# Premium is taken to be at fault once it is under both its neighbours' by this factor, and losses are not.
DIP = 2.0
STEADY = 0.03  # the most that the excess of a cap may move the whole from one year to the next


@dataclass(frozen=True)
class Losses:
    """Ordinary losses are all but large claims, catastrophes and what lies above a cap."""

    booked: Floats  # (S, O) reported, or else paid
    ultimate: Floats  # (S, O) as the reserving study selected it
    ordinary: Floats  # (S, O) of that ultimate
    # (S, O) the ordinary ultimate without its a priori, which is no evidence about next year
    developed: Floats
    emerged: Floats  # (S, O) the share of it that claims have shown; 0 where nothing is known
    judged: Flags  # (S, O) the actuary chose the ultimate or its method, and `developed` follows the choice
    repair: Floats  # (S, O) the factor that fills a hole in the premium; 1 where there is none
    # (S, O) claims without those of catastrophes: at ultimate, and the share of that which is reported
    counts: tuple[Floats, Floats] | None
    large_load: Floats  # (S,) as a share of ordinary losses
    catastrophe_load: Floats  # (S,)
    keeps_excess: bool  # the excess of a cap is so steady that it counts as ordinary
    follows_line: bool  # the segments' patterns were moved to agree with the whole line's
    measured: Floats  # (S, O) the ultimates from which loads were taken, because none was typed


def losses_of(result: LineResult) -> Losses:
    settings, ordinary = result.settings, result.ultimate_of("attritional", "override")
    excess = result.ultimate_of("excess")
    kept = settings.adjustments.excess_load is None and _is_steady(result, excess, ordinary)
    measures = [_developed_whole(own) if kept else _developed(own) for _, _, own in result.modelled]
    emerged = max(measures, key=lambda each: np.abs(each[0] * each[1]).sum())[1]
    judged = np.asarray(result.ultimate_of("override") != 0)
    developed, typed = np.zeros(ordinary.shape), judged
    for (_, sign, own), (by_claims, share, _) in zip(result.modelled, measures, strict=True):
        selection = own.selection
        chosen = ~np.isclose(selection.ultimate, selection.model_ultimate, rtol=1e-9, atol=0)
        # A measure that emerges later than the largest keeps a part of its a priori.
        trust = np.minimum(divide(share, emerged), 1) * ~chosen
        selected = (
            selection.ultimate
            - selection.above_cap
            + (own.experience.unseen or {}).get(own.experience.bases[0], 0.0)
        )
        developed += sign * (trust * by_claims + (1 - trust) * selected)
        judged = judged | chosen
    developed = np.where(typed, ordinary, developed)

    # Claims without premium of their own are still the line's, and count as much as the rest of their origin.
    premium = result.experience.priced
    of_line = divide((emerged * premium).sum(axis=0), premium.sum(axis=0))
    modelled = settings.indication.catastrophe_ratio, settings.indication.catastrophe_per_exposure
    replaced = modelled != (None, None) and settings.catastrophes.load is None
    grown = 1 + kept * result.load_of("excess")
    untyped: dict[Kind, bool] = {
        "large": settings.large_losses.load is None,
        "excess": settings.adjustments.excess_load is None and not kept,
        "catastrophe": settings.catastrophes.load is None and not replaced,
    }
    return Losses(
        booked=result.latest(result.lead_basis),
        ultimate=result.selection.ultimate,
        ordinary=ordinary + kept * excess,
        developed=developed + kept * excess,
        emerged=np.where(premium > 0, emerged, of_line),
        judged=judged,
        counts=_counts(result),
        repair=_repair(premium, developed),
        large_load=(result.load_of("large") + result.load_of("excess") * (not kept)) / grown,
        catastrophe_load=result.load_of("catastrophe") * (not replaced) / grown,
        keeps_excess=kept,
        follows_line=any(moved for _, _, moved in measures),
        measured=result.ultimate_of(*(kind for kind, own in untyped.items() if own)),
    )


def _developed(result: LineResult) -> tuple[Floats, Floats, bool]:
    """(S, O) the chain ladder of both bases, and the share emerged; and whether `as_one_line` moved that."""
    (weights, shares, moved), patterns = as_one_line(result), result.developed
    latest = np.sum([weights[basis] * each.latest for basis, each in patterns.items()], axis=0)
    emerged = np.sum([weights[basis] * shares[basis] for basis in patterns], axis=0)
    informs = np.any([each.used_premium > 0 for each in patterns.values()], axis=0)
    known = informs | (result.experience.priced == 0)
    return divide(latest, emerged), np.clip(emerged, 0, 1) * known, moved


def _developed_whole(result: LineResult) -> tuple[Floats, Floats, bool]:
    """As `_developed`, but of uncapped claims, less the excess that was selected.

    Inflation carries more of each origin over a fixed cap, so neither side of it keeps to one pattern.
    """
    experience, settings = result.experience, result.settings
    if not experience.capped or settings.development.factors or settings.development.benchmarks:
        return _developed(result)  # typed factors are of capped claims
    whole = replace(
        experience, capped=None, finer=experience.finer and replace(experience.finer, capped=None)
    )
    by_model = settings.model_copy(
        update={"reserves": settings.reserves.model_copy(update={"method": MODEL})}
    )
    steps = run_steps(whole, by_model, done={"fit": result.fits, "methods": NO_METHODS}, weigh_links=False)
    uncapped = replace(result, experience=whole, developed=steps["development"], selection=steps["reserves"])
    ultimate, emerged, moved = _developed(uncapped)
    return ultimate - result.selection.above_cap, emerged, moved


def _is_steady(result: LineResult, excess: Floats, ordinary: Floats) -> bool:
    """Whether the excess adds next to no noise. It outgrows capped losses, which a load would miss."""
    _, in_year = financial_years(result.experience)
    above, under = (each.sum(axis=0) @ in_year for each in (excess, ordinary))
    whole = 1 + above[under > 0] / under[under > 0]
    return bool(len(whole) > 3 and (whole > 1).all() and np.abs(np.diff(np.log(whole))).max() < STEADY)


def _counts(result: LineResult) -> tuple[Floats, Floats] | None:
    experience = result.experience
    if experience.counts is None or not (ultimate := ultimate_counts(experience)).any():
        return None
    reported, of_events = latest_values(experience.counts), np.zeros(ultimate.shape)
    if result.claims is not None:
        claims = result.claims[result.claims["apart"] == CATASTROPHE].drop_duplicates("claim")
        np.add.at(of_events, (claims["segment_index"].to_numpy(), claims["origin_index"].to_numpy()), 1)
    emerged = np.minimum(divide(reported.sum(axis=0), ultimate.sum(axis=0), 1.0), 1)
    return ultimate * np.maximum(1 - divide(of_events, reported), 0), np.broadcast_to(emerged, ultimate.shape)


def _repair(premium: Floats, losses: Floats) -> Floats:
    """(S, O) to its neighbours' mean, where premium falls far below both and losses go on as before.

    Such a loss ratio shows a fault in the premium, and no cost that could come again.
    """
    around, their_losses = (np.array([each[:, :-2], each[:, 2:]]) for each in (premium, losses))
    own, own_losses = premium[:, 1:-1], losses[:, 1:-1]
    dips = (own > 0) & (own * DIP < around.min(axis=0))
    as_before = (own_losses * ORDINARY_FACTOR > their_losses.min(axis=0)) & (
        own_losses < ORDINARY_FACTOR * their_losses.max(axis=0)
    )
    high = divide(own_losses, own) > DIP * divide(their_losses, around).max(axis=0)
    factor = divide(around.mean(axis=0), own * (dips & as_before & high), 1.0)
    return np.pad(factor, ((0, 0), (1, 1)), constant_values=1) if factor.size else np.ones(premium.shape)
