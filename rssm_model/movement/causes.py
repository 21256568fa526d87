"""Today's data valued with last quarter's judgement, a priori and pattern, one at a time."""

import json
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development.on_level import cost_index, rate_index
from rssm_model.movement.position import ATTRITIONAL, Position, modelled_parts, typed_effect
from rssm_model.selection.indications import MODEL, Indication, Indications
from rssm_model.selection.select import choose, indications_of, judgement_text, method_in_force
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override
from schemas.refusal import Refusal
from schemas.reserves import ReserveSettings

# A pattern with less than this emerged says nothing about the amount that has.
_LEAST_EMERGED = 1e-4


@dataclass(frozen=True)
class Causes:
    """(S, O) what each change since last quarter adds to today's ultimate."""

    judgement: Floats
    apriori: Floats
    development_pattern: Floats
    expected_cost: Floats  # of the exposure earned by today, as last quarter would have put it


def causes_of(result: LineResult, then: Position | None, earlier: int) -> Causes:
    """Of a line that is the sum of parts, the sum of theirs. What large losses do is left to experience."""
    if result.attritional is None:
        return _causes(result, then, earlier)
    experience, parts = result.experience, modelled_parts(result)
    if then is not None and then.measures.keys() != parts.keys():
        # A person has changed how the line is split, and that is judgement.
        whole = _causes(result.attritional, then.measures.get(ATTRITIONAL, then), earlier)
        split = (
            sum(sign * part.selection.ultimate for sign, part in parts.values())
            - result.attritional.selection.ultimate
        )
        return replace(whole, judgement=whole.judgement + split)
    found = [
        (sign, _causes(part, then and then.measures[name], earlier)) for name, (sign, part) in parts.items()
    ]
    total = Causes(
        *(
            np.sum([sign * vars(each)[name] for sign, each in found], axis=0)
            for name in Causes.__annotations__
        )
    )
    typed = typed_effect(result)
    if then is None:
        return replace(total, judgement=total.judgement + typed)
    typed_then, premium_then, ultimate_then = (
        np.nan_to_num(then.on_grid(experience, name)) for name in ("typed_effect", "premium", "ultimate")
    )
    fixed = (typed != 0) & (typed_then != 0)
    fixed &= np.isclose(result.selection.ultimate[fixed].sum(), ultimate_then[fixed].sum())
    load = np.nan_to_num(then.on_grid(experience, "large_loss_load"))
    return Causes(
        judgement=(total.judgement + typed - typed_then) * ~fixed,
        apriori=total.apriori * ~fixed,
        development_pattern=total.development_pattern * ~fixed,
        expected_cost=total.expected_cost
        * (1 + load * divide(experience.premium - premium_then, experience.premium)),
    )


def _causes(result: LineResult, then: Position | None, earlier: int) -> Causes:
    """Judgement is undone first, then the a priori, then the pattern. An unchanged input moves nothing."""
    experience, months = result.experience, result.experience.valuation - earlier
    today = result.selection.judgement
    before = then.judgement if then and then.judgement else judgement_text(_stored(today)[0], ())
    indications, method, overrides = _as_judged(result, *_stored(before))
    judged = choose(indications, method, overrides)[0].result
    judged_today = judged if before == today else choose(*_as_judged(result, *_stored(today)))[0].result
    typed = [
        result.settings.cape_cod.expected_loss_ratio,
        *result.settings.cape_cod.expected_by_origin.values(),
    ]
    typed += [override.apriori_loss_ratio for override in overrides]
    is_typed = np.isin(judged.apriori, [ratio for ratio in typed if ratio is not None])
    apriori = judged.apriori if then is None else _apriori_then(result, then, earlier, judged, is_typed)

    def on_apriori_then(indication: Indication) -> Floats:
        return (
            indication.ultimate
            + indication.apriori_share * (apriori - indication.apriori) * experience.premium
        )

    on_pattern_then = judged
    if then is not None:
        cdf = dict(indications.blend.cdf)
        for basis in cdf:
            emerged = then.on_grid(experience, f"emerged_{basis}", months)
            current = experience.position(basis) == experience.grid.position
            cdf[basis] = divide(
                np.ones(1), np.where(current & (emerged > _LEAST_EMERGED), emerged, 0), cdf[basis]
            )
        earlier_pattern = replace(indications, blend=replace(indications.blend, cdf=cdf))
        on_pattern_then = choose(earlier_pattern, method, overrides)[0].result
    per_period = np.full(apriori.shape, np.nan) if then is None else then.on_grid(experience, "per_period")
    unpriced = per_period * experience.exposure.earned_now(experience.grid)
    return Causes(
        judgement=judged_today.ultimate - judged.ultimate,
        apriori=judged.ultimate - on_apriori_then(judged),
        development_pattern=on_apriori_then(judged) - on_apriori_then(on_pattern_then),
        expected_cost=np.where(
            experience.priced > 0,
            apriori * experience.premium,
            np.where(np.isnan(unpriced), judged.ultimate, unpriced),
        ),
    )


def _stored(judgement: str) -> tuple[ReserveSettings, list[Override]]:
    stored = json.loads(judgement)
    return ReserveSettings(**stored["reserves"]), [Override(**entry) for entry in stored["overrides"]]


def _as_judged(
    result: LineResult, reserves: ReserveSettings, overrides: list[Override]
) -> tuple[Indications, str, list[Override]]:
    """What no longer applies, such as a method since switched off or a segment now gone, is left out."""
    parts = (result.experience, result.developed, result.fits, result.estimates)
    try:
        indications = indications_of(*parts, result.settings.model_copy(update={"reserves": reserves}))
    except Refusal:
        indications = indications_of(*parts, result.settings)

    def applies(method: str, entries: list[Override]) -> bool:
        with suppress(Refusal):
            return bool(choose(indications, method, entries))
        return False

    method = method_in_force(indications, reserves.method)
    if applies(method, overrides):
        return indications, method, overrides
    method = method if applies(method, []) else method_in_force(indications, MODEL)
    return indications, method, [override for override in overrides if applies(method, [override])]


def _apriori_then(
    result: LineResult, then: Position, earlier: int, today: Indication, is_typed: Floats
) -> Floats:
    """Last quarter's, for each origin as it stands today; today's, where last quarter had none.

    An origin that has earned more is at other rates and costs, to which its on-level ratio is brought.
    """
    experience, settings = result.experience, result.settings.adjustments
    first = experience.origins[:1]
    cost, rate = (
        (
            index(experience, settings, first, earlier)
            / index(experience, settings, first, experience.valuation)
        )[..., 0]
        for index in (cost_index, rate_index)
    )
    on_level = result.developed[result.lead_basis].on_level
    releveled = then.on_grid(experience, "apriori_on_level") * cost / rate / on_level
    earning = experience.origins + len(experience.even_shares) - 1 > earlier
    own = then.on_grid(experience, "apriori")
    known_then = then.on_grid(experience, "present") == 1
    apriori = np.where(earning & ~is_typed, releveled, np.where(known_then, own, today.apriori))
    return np.where(np.isnan(apriori), today.apriori, apriori)
