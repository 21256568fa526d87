"""From a line's triangles to the loss ratios and weights that every model takes."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.change.finding import timing_from
from rssm_model.change.notes import finding_notes, inflation_notes
from rssm_model.development import rules
from rssm_model.development.developed import Developed
from rssm_model.development.following import (
    Followed,
    follow,
    inflated_steps,
    segment_shares,
    segment_weights,
)
from rssm_model.development.gaps import FROM_NOTHING
from rssm_model.development.judgement import Judged
from rssm_model.development.links import Links, average_factors, chosen_links, without_extremes
from rssm_model.development.on_level import Levels, levels_of
from rssm_model.development.pattern import (
    Pattern,
    adjusted_pattern,
    factor_table,
    picked_averages,
    plain_pattern,
)
from rssm_model.development.reading import link_weights, season_timing, timing_of
from rssm_model.development.rules import leverage_notes
from rssm_model.development.without_premium import toward_neighbours
from rssm_model.grid.exposure import Exposure, earned_by
from rssm_model.notes import Note
from rssm_model.portfolio.rating import has_rates
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import to_ultimate
from schemas.base import Basis
from schemas.change import ChangeSettings
from schemas.development import AdjustmentSettings, DevelopmentSettings
from schemas.line import LineSettings

# What a curve's tail has left after this long is taken as paid then.
_LONGEST_RUN_OFF_YEARS = 30
_BY_ORIGIN = ("cdf", "on_level", "observed", "used_premium", "timing", "assumed")


def develop(experience: Experience, settings: LineSettings) -> dict[Basis, Developed]:
    """Select a pattern for each basis and segment, and develop each origin by the chain ladder.

    Parameters
    ----------
    experience : the line's triangles and premium.
    settings : its `development`, `change` and `adjustments` tables are read.

    Examples
    --------
    >>> from rssm_model.triangles import experience_from_arrays
    >>> line = experience_from_arrays([100, 100], paid=[[50, 80], [55, 0]])
    >>> develop(line, LineSettings())["paid"].chain_ladder.round().tolist()
    [[80.0, 88.0]]
    """
    return develop_following(experience, settings)


def develop_following(
    experience: Experience, settings: LineSettings, kinds: Collection[str] | None = None
) -> dict[Basis, Developed]:
    """`develop`, following only these `kinds` of the changes that are found; all of them if None."""
    levels, change = levels_of(experience, settings.adjustments), settings.change
    timing = {basis: timing_of(experience, basis, levels.exposure) for basis in experience.bases}
    by_season = {
        basis: found
        for basis, own in timing.items()
        if settings.adjustments.exposure == "premium"
        and (found := season_timing(experience, basis, levels.exposure, own)) is not None
    }
    timing |= by_season
    chosen = {
        basis: _comparable_links(experience, basis, settings.development, levels.exposure, own)
        for basis, own in timing.items()
    }
    followed = follow(experience, timing, levels, settings)
    unpriced = not experience.priced.any()
    if unpriced and len(experience.segments) == 1 and not followed.changes.findings:
        # Such a triangle is reserved by the plain chain ladder.
        settings = settings.model_copy(update={"change": change.model_copy(update={"smooth": False})})
    followed = followed if kinds is None else followed.only(kinds)
    patterns, developed = {}, {}
    for basis, (links, notes) in chosen.items():
        patterns[basis], developed[basis] = _develop_basis(
            experience, basis, links, timing[basis], levels, followed, settings
        )
        notes += [rules.SEASONS_APART] * (basis in by_season)
        developed[basis] = replace(developed[basis], notes=(*notes, *developed[basis].notes))
    developed = _with_future_inflation(experience, developed, patterns, levels, followed, change)
    developed = _with_peers(experience, developed, patterns)
    if unpriced and followed.changes.findings and any(each.free.any() for each in patterns.values()):
        for basis, each in developed.items():
            added = toward_neighbours(experience, each, patterns[basis].line.dispersion)
            developed[basis] = replace(each, assumed=each.assumed + added, steadied=added)
    return _with_notes(experience, developed, patterns, levels, followed, settings)


def _develop_basis(
    experience: Experience,
    basis: Basis,
    links: Links,
    timing: Floats | None,
    levels: Levels,
    followed: Followed,
    settings: LineSettings,
) -> tuple[Pattern, Developed]:
    development, exposure = settings.development, levels.exposure
    counted = without_extremes(links, development)
    own = average_factors(counted, development)

    def on(pattern: Pattern, timing: Floats | None, levels: Levels) -> Developed:
        judged = pattern.judged
        averaged = np.isin(judged.source[:-1, :-1], ("average", "peers")) & ~np.isnan(own)
        return replace(
            _on_pattern(experience, basis, judged.ldf[:-1], timing, levels),
            annual_trend=settings.adjustments.loss_trend,
            has_tail=judged.source[:-1, -1] != "none",
            typed_tail=judged.source[:-1, -1] == "typed",
            tail_run_off=_tail_run_off(experience, judged),
            used_links=counted.used,
            season=experience.season_so_far if settings.adjustments.exposure == "premium" else 1.0,
            adjusted=not np.allclose(
                judged.ldf[:-1, :-1][averaged], (own * pattern.measured.growth[:-1])[averaged], rtol=1e-6
            ),
        )

    steps, picked = followed.steps(experience, basis), picked_averages(links, development)
    usual, unpicked = development.model_copy(update={"averages": ()}), links
    if development.averages:  # an average that is picked for some ages must move no other age's factor
        unpicked = _comparable_links(experience, basis, usual, exposure, timing)[0]
    shares = np.ones(len(experience.segments))
    if steps is not None and not followed.by_segment:
        shares = segment_shares(unpicked, steps, segment_weights(experience))
        steps = steps ** shares[:, None, None]
    smooth = settings.change.enabled and settings.change.smooth
    adjusting = (smooth or steps is not None or experience.peers is not None) and not picked.all()
    alone = len(experience.segments) == 1
    plain = None
    if alone or picked.any() or not adjusting:
        plain = plain_pattern(experience, basis, links, exposure, development)
    textbook = on(plain, timing, levels) if plain and alone else None
    if plain and not adjusting:
        return plain, replace(on(plain, timing, levels), unadjusted=textbook)
    pattern = adjusted_pattern(
        experience, basis, unpicked, exposure, usual, steps=steps, smooth=smooth, plain=plain
    )
    pattern = replace(pattern, change_shares=shares)
    if steps is not None:
        changed = timing_from(np.where(pattern.free[:-1, None], steps, 1.0))
        timing = changed if timing is None else timing * changed
    developed = on(pattern, timing, _model_levels(experience, pattern, levels, followed, settings))
    return pattern, replace(developed, unadjusted=textbook, adjusted=developed.adjusted or steps is not None)


def _model_levels(
    experience: Experience, pattern: Pattern, levels: Levels, followed: Followed, settings: LineSettings
) -> Levels:
    """The loss ratio model need not learn what a change in inflation, or the peers, say of each origin."""
    index = followed.price_level(experience)
    if pattern.lent is not None and _follows_peers(experience, settings.adjustments):
        index = pattern.lent.level
    return replace(levels, cost=levels.cost * index[..., -1:] / index)


def _has_levels(experience: Experience, settings: AdjustmentSettings) -> bool:
    return bool(has_rates(experience.rating, settings) or settings.loss_trend or settings.benefit_changes)


def _follows_peers(experience: Experience, settings: AdjustmentSettings) -> bool:
    """The peers' loss ratios hold the market's rates and trend, which would count twice beside one's own."""
    return settings.peer_trend and not _has_levels(experience, settings)


def _with_future_inflation(
    experience: Experience,
    developed: dict[Basis, Developed],
    patterns: dict[Basis, Pattern],
    levels: Levels,
    followed: Followed,
    settings: ChangeSettings,
) -> dict[Basis, Developed]:
    """The rate that was found goes on, unless the study file gives another."""
    following = any(pattern.free.any() for pattern in patterns.values())
    rates = followed.inflation_rates * following
    if settings.future_inflation is None or not settings.enabled:
        rate = float(rates.mean())
        return {basis: replace(each, extra_inflation=rate) for basis, each in developed.items()}
    wanted = (1 + settings.future_inflation) / (1 + settings.past_inflation) - 1
    emerged = {
        basis: np.broadcast_to(each.emerged(experience), experience.losses[basis].shape)
        for basis, each in developed.items()
    }
    inflated = {}
    for basis, steps in inflated_steps(experience, emerged, (1 + wanted) / (1 + rates) - 1).items():
        before = developed[basis]
        changed = timing_from(np.where(patterns[basis].typed[:-1, None], 1.0, steps))
        timing = changed if before.timing is None else before.timing * changed
        # Each origin's ultimate grows by its own factor, which the loss ratio model is told of.
        cost = before.on_level * levels.rate * changed[..., 0] / changed[:, -1:, 0]
        after = _on_pattern(experience, basis, before.ldf, timing, replace(levels, cost=cost))
        moved = {name: getattr(after, name) for name in _BY_ORIGIN}
        inflated[basis] = replace(before, **moved, extra_inflation=wanted, adjusted=True)
    return inflated


def _with_peers(
    experience: Experience, developed: dict[Basis, Developed], patterns: dict[Basis, Pattern]
) -> dict[Basis, Developed]:
    """Peers that lend to both bases also show how paid and reported go together."""
    lent = {basis: pattern.lent for basis, pattern in patterns.items() if pattern.lent is not None}
    if experience.peers is None or len(lent) < 2:
        return developed
    theirs = develop(experience.peers, LineSettings(change=ChangeSettings(enabled=False)))
    # Their case tail fits only a pattern that ends where theirs does.
    alike = experience.peers.ages[-1] >= experience.ages[-1] and all(
        np.isin(each.judged.source[:, -1], ("none", "peers")).all() and not each.typed.any()
        for each in patterns.values()
    )
    weight = 1 - sum(each.credibility for each in lent.values()) / 2 if alike else 0.0
    return {
        basis: replace(each, peers=replace(theirs[basis], tables={}, notes=()), peers_weight=weight)
        for basis, each in developed.items()
    }


def _with_notes(
    experience: Experience,
    developed: dict[Basis, Developed],
    patterns: dict[Basis, Pattern],
    levels: Levels,
    followed: Followed,
    settings: LineSettings,
) -> dict[Basis, Developed]:
    adjustments, change = settings.adjustments, settings.change
    free = {basis: pattern.free[:-1].sum(axis=0) > 0 for basis, pattern in patterns.items()}
    to_come = {
        basis: np.abs(each.chain_ladder - each.latest).sum(axis=1) for basis, each in developed.items()
    }
    taken = {
        basis: float(divide((pattern.change_shares * to_come[basis]).sum(), to_come[basis].sum(), 1.0))
        for basis, pattern in patterns.items()
    }
    searches = [(each.changes, each.triangles) for each in followed.by_segment or [followed]]
    findings = finding_notes(experience, searches, free, taken)
    told = {}
    for basis, each in developed.items():
        pattern = patterns[basis]
        notes = [*each.notes, *pattern.notes, *rules.origin_notes(experience, each)]
        notes += rules.peer_notes(
            experience, basis, pattern.lent, _follows_peers(experience, adjustments), each.peers is not None
        )
        if basis == experience.bases[0]:  # these do not depend on the basis, so are told once
            notes += rules.premium_notes(
                experience, any(np.any(other.steadied) for other in developed.values())
            )
            notes += rules.shape_notes(experience, levels.exposure)
            notes += rules.adjustment_notes(experience, adjustments)
            typed = any(other.typed.any() or other.judged.ldf[-1, -1] != 1 for other in patterns.values())
            notes += inflation_notes(each.extra_inflation, change, typed)
        tables = {"factors": factor_table(experience, pattern)}
        if _has_levels(experience, adjustments):
            at = np.nonzero(experience.present)
            columns = {"rate_factor": levels.rate[at], "trend_factor": (each.on_level * levels.rate)[at]}
            tables["on_level"] = pd.DataFrame({"segment_index": at[0], "origin_index": at[1], **columns})
        smoothed = change.enabled and change.smooth and not pattern.picked.all()
        ultimate = (each.chain_ladder * ~experience.is_prior).sum(axis=0)
        link, leverage = leverage_notes(
            experience, basis, pattern.line, ~pattern.typed[-1], smoothed, ultimate
        )
        plain = each.unadjusted
        if (
            plain
            and each.timing is plain.timing
            and np.allclose(each.cdf, plain.cdf, rtol=1e-12)
            and not pattern.lent
        ):
            plain = None
        told[basis] = replace(
            each,
            tables=tables,
            notes=tuple(notes),
            unadjusted=plain,
            change_risk=followed.changes.overall_risk,
            own_change_risk=followed.changes.risk.get(basis, 0.0),
            changes=tuple(dict.fromkeys(finding.kind for finding in followed.changes.findings)),
            heaviest_link=link,
            effects=(*findings[basis], *leverage),
        )
    return told


def _comparable_links(
    experience: Experience,
    basis: Basis,
    settings: DevelopmentSettings,
    exposure: Exposure,
    timing: Floats | None,
) -> tuple[Links, list[Note]]:
    """The chosen link ratios, each restated to a whole origin of the usual shape."""
    if timing is None:
        return chosen_links(experience, basis, settings, earned_by(exposure.usual, experience.ages))
    links, notes = chosen_links(experience, basis, settings, exposure.earned(experience.ages) * timing)
    weight = link_weights(timing)
    return replace(links, before=links.before * weight, after=links.after * weight), notes


def _on_pattern(
    experience: Experience, basis: Basis, ldf: Floats, timing: Floats | None, levels: Levels
) -> Developed:
    """Each origin's CDF, loss ratio and weight."""
    triangles, exposure = experience.losses[basis], levels.exposure
    latest, position = latest_values(triangles), experience.position(basis)[..., None]
    pattern = 1 / (to_ultimate(ldf) * earned_by(exposure.usual, experience.ages))
    whole = pattern[:, None] * exposure.earned(experience.ages) * (1.0 if timing is None else timing)
    emerged = divide(
        np.take_along_axis(whole, position, axis=-1)[..., 0], exposure.earned_now(experience.grid), 1.0
    )
    if experience.at_ultimate:
        emerged = np.where(np.isnan(triangles).all(axis=-1), emerged, 1.0)
    blind = emerged < FROM_NOTHING**-0.5
    informs = (experience.priced > 0) & ~np.isnan(triangles).all(axis=-1) & ~blind
    premium = np.where(informs, experience.premium * levels.rate, 0.0)
    cdf = 1 / np.maximum(emerged, 1 / FROM_NOTHING)
    observed = divide(np.maximum(latest, 0) * cdf * levels.cost, premium)
    seen = emerged
    if experience.unseen:  # an origin has weight only for the development that the extract shows
        seen = emerged * np.clip(1 - divide(experience.unseen[basis], latest), 0, 1)
    assumed: Floats | float = 0.0
    if (blind & experience.present).any():
        typical = _typical_ultimate(experience, latest * cdf, blind, levels)
        cdf = np.where(blind, np.minimum(1 + divide(np.abs(typical), np.abs(latest), np.inf), cdf), cdf)
        assumed = np.where(blind & (latest == 0), typical, 0.0)
    return Developed(
        basis=basis,
        ldf=ldf,
        latest=latest,
        cdf=cdf,
        on_level=levels.cost / levels.rate,
        observed=observed,
        used_premium=premium * seen,
        exposure=exposure.usual,
        timing=timing,
        assumed=assumed,
    )


def _typical_ultimate(experience: Experience, ultimate: Floats, blind: Flags, levels: Levels) -> Floats:
    """(S, O) the other origins' ultimate for each unit of premium; without premium, for each period."""
    size = (
        np.where(
            experience.priced.any(axis=1, keepdims=True),
            experience.priced * levels.rate,
            experience.present * levels.exposure.earned_now(experience.grid) * ~experience.is_prior,
        )
        / levels.cost
    )
    others = ~blind & (size > 0)
    return size * divide((ultimate * others).sum(axis=1), (size * others).sum(axis=1))[:, None]


def _tail_run_off(experience: Experience, judged: Judged) -> Floats | None:
    if judged.tail_factors is None or np.isin(judged.source[:-1, -1], "typed").any():
        return None
    grown = judged.tail_factors[:-1].cumprod(axis=1) - 1
    paid = divide(grown, grown[:, -1:], 1.0)[:, : _LONGEST_RUN_OFF_YEARS * experience.grid.steps_per_year]
    paid[:, -1] = 1.0
    return np.diff(paid, prepend=0.0)
