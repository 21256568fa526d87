"""Why each part's ultimate moved, with the same judgement at both dates.

Last quarter's ultimate is carried forward to the one that its own pattern and a priori give on today's
amounts. From there today's pattern and today's a priori are put in, one at a time.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development.on_level import cost_index, rate_index
from rssm_model.movement.position import History, Position, Terms, on_grid, parts_of, terms_of
from rssm_model.parts.claims import CLAIMS_OF, by_cell
from rssm_model.parts.overrides import overrides_of
from rssm_model.parts.parts import Part
from rssm_model.selection.indications import MethodResult
from rssm_model.selection.overrides import TYPED
from rssm_model.selection.select import choose, indications_of
from rssm_model.triangles.experience import Experience, latest_values
from rssm_model.valuation.line_result import LineResult
from schemas.base import BASES, Basis

Columns = dict[str, Floats]  # each (S, O)
_FROM_DATA = ("restated_history", "experience", "development_pattern", "apriori")
# A pattern with less than this emerged says nothing about the amount that has.
_LEAST_EMERGED = 1e-4


@dataclass(frozen=True)
class _Carried:
    """(S, O) a part today, on last quarter's pattern and a priori."""

    terms: Terms  # whose `cost` is of the exposure earned by today
    ultimate: Floats
    emerged: dict[Basis, Floats]  # the share of that cost which last quarter's pattern has emerged by today
    pattern: Floats | float = 0.0  # what today's pattern adds
    apriori: Floats | float = 0.0  # and then today's a priori


def causes_of(
    result: LineResult, then: Position | None, history: History | None, earlier: int, *, by_part: bool
) -> dict[str, Any]:
    """(S, O) the steps from `then` to `result`, and the `expected_` amounts of each basis.

    `history` is today's account of the `earlier` month. If the two valuations cannot be compared `by_part`,
    there is only restated history, new exposure and experience.
    """
    experience, months = result.experience, result.experience.valuation - earlier
    was = _known(on_grid(history.origins, experience) if history else {}, experience)
    if not by_part and then:
        return _of_whole_line(result, then, was, earlier)
    before = {key: each.on_grid(experience, months) for key, each in then.parts.items()} if then else {}
    parts, total = parts_of(result), dict[str, Any]()
    for part, own_was in zip(parts, _history_by_part(result, parts, before, was, earlier), strict=True):
        start = before.get(part.key, {})
        if then and not start:
            carried = _arrived(result, part)
        elif part.kind == "attritional":
            carried = _attritional(result, part, start, earlier)
        else:
            carried = _thin(result, part, start, earlier)
        steps = _steps(result, part, carried, _known(start, experience), own_was, earlier)
        total = {name: total.get(name, 0.0) + amounts for name, amounts in steps.items()}
    # A typed ultimate stands, whatever happens to the parts beneath it.
    typed = _is_typed(result)
    total["judgement"] = total["judgement"] + typed * sum(total[name] for name in _FROM_DATA)
    return total | {name: total[name] * ~typed for name in _FROM_DATA}


def restated_by(then: Any, restated: Any) -> Any:
    """What other amounts at the same date add to an ultimate. Each has the columns of `Position.origins`."""
    from_premium = then["apriori_share"] * then["apriori"] * (restated["premium"] - then["premium"])
    return sum((then[f"loading_{basis}"] * (restated[basis] - then[basis]) for basis in BASES), from_premium)


def _steps(
    result: LineResult, part: Part, now: _Carried, start: Columns, was: Columns, earlier: int
) -> Columns:
    """`start` is last quarter's position, and `was` the amounts at its date as they are now stated."""
    earning = _still_earning(result.experience, earlier) | (start["present"] == 0)
    loading, share, cost = now.terms.loading, now.terms.apriori_share, now.terms.cost
    cost_then = start["cost"] + start["apriori"] * (was["premium"] - start["premium"]) * start["present"]
    expected = {
        basis: start[f"expected_{basis}"]
        - start[basis]
        + earning * (cost * emerged - cost_then * start[f"matured_{basis}"])
        for basis, emerged in now.emerged.items()
    }
    surprise = {basis: part.latest[basis] - was[basis] - amounts for basis, amounts in expected.items()}
    steps = {
        "restated_history": restated_by(start, was) * start["present"],
        "new_exposure": (cost - cost_then) * np.where(earning, 1.0, share),
        "experience": sum((weight * surprise[basis] for basis, weight in loading.items()), 0 * cost),
    }
    # An event's estimate and a typed amount follow no weights, so each is taken as it moved.
    moved = now.ultimate - start["ultimate"] - sum(steps.values())
    typed = np.full(cost.shape, part.kind == "override")
    if part.kind == "attritional":
        typed = _is_typed(result.by_measure[part.measure])
    if part.kind == "catastrophe":
        steps["experience"], ageing = steps["experience"] + moved, 0 * moved
    else:
        ageing = (
            _reweighting(now, start, was, cost_then, earning) + now.terms.fixed - start["fixed"]
        ) * ~typed
    return steps | {
        "development_pattern": ageing + now.pattern,
        "apriori": now.apriori + 0 * moved,
        "judgement": moved * typed,
        **{f"expected_{basis}": amounts for basis, amounts in expected.items()},
    }


def _reweighting(now: _Carried, start: Columns, was: Columns, cost_then: Floats, earning: Flags) -> Floats:
    """What the ultimate gains by age alone, if losses emerge just as was expected.

    Paid, reported and the a priori pointed to different ultimates, and weight moves between them. A floor,
    or a method on other factors than the model's, also values new exposure at other than its cost.
    """
    share, new = now.terms.apriori_share, earning * (now.terms.cost - cost_then)
    aged, before = share * cost_then + (share - 1) * new, start["apriori_share"] * cost_then
    for basis, emerged in now.emerged.items():
        loading = now.terms.loading.get(basis, 0.0)
        expected = start[f"expected_{basis}"] + was[basis] - start[basis]
        # New accidents make an origin younger than its old ones are.
        expected = expected + earning * cost_then * (emerged - start[f"matured_{basis}"]) + new * emerged
        aged = aged + loading * expected
        before = before + start[f"loading_{basis}"] * was[basis]
    return aged - before


def _attritional(result: LineResult, part: Part, start: Columns, earlier: int) -> _Carried:
    """The measure is selected again on last quarter's pattern. An unchanged input moves nothing."""
    model, sign = result.by_measure[part.measure], result.source.sign(part.measure)
    experience, selection, settings = model.experience, model.selection, model.settings
    overrides = overrides_of(part.measure, result.overrides, result.source)
    indications = indications_of(experience, model.developed, model.fits, model.estimates, settings)
    today = choose(indications, selection.method, overrides)[0]
    cdf = dict(indications.blend.cdf)
    for basis in cdf:
        emerged = np.nan_to_num(start.get(f"emerged_{basis}", 0 * cdf[basis]))
        usable = (experience.position(basis) == experience.grid.position) & (emerged > _LEAST_EMERGED)
        cdf[basis] = divide(np.ones(1), emerged * usable, cdf[basis])
    then = choose(
        replace(indications, blend=replace(indications.blend, cdf=cdf)), selection.method, overrides
    )[0].result

    typed = [settings.cape_cod.expected_loss_ratio, *settings.cape_cod.expected_by_origin.values()]
    typed += [override.apriori_loss_ratio for override in overrides]
    is_typed = np.isin(today.result.apriori, [ratio for ratio in typed if ratio is not None])
    cost = _cost_then(model, start, earlier, terms_of(result, part).cost, is_typed)

    def on_cost_then(indication: MethodResult) -> Floats:
        above_cap = selection.cap.within(indication.ultimate) if selection.cap else 0.0
        capped = indication.ultimate - np.where(today.method == TYPED, selection.above_cap, above_cap)
        own_cost = sign * indication.apriori / (1 + selection.excess_load) * experience.priced
        return sign * capped + indication.apriori_share * (cost - own_cost)

    lead = experience.bases[0]
    return _Carried(
        Terms(then.factor_on_latest, then.apriori_share, cost, sign * then.fixed),
        on_cost_then(then),
        {basis: 1 / cdf.get(basis, cdf[lead]) for basis in part.latest},
        on_cost_then(today.result) - on_cost_then(then),
        part.ultimate - on_cost_then(today.result),
    )


def _thin(result: LineResult, part: Part, start: Columns, earlier: int) -> _Carried:
    terms, elapsed = terms_of(result, part), result.experience.grid.elapsed[:, None]
    lead = part.basis or result.lead_basis
    if part.pattern is None or part.kind == "catastrophe":
        return _Carried(
            replace(terms, apriori_share=0.0), part.ultimate, dict.fromkeys(part.latest, 0 * part.ultimate)
        )
    season = part.season + 0 * part.expected
    cost = season * _cost_then(
        result.by_measure[part.measure], start, earlier, divide(part.expected, season), False
    )
    emerged = {}
    for basis in part.latest:
        own, then = part.pattern.at(basis, elapsed)[..., 0], start.get(f"emerged_{basis}", np.nan * cost)
        emerged[basis] = np.where(np.isnan(then), own, divide(then, season))
    pattern = cost * (terms.apriori_share - 1 + emerged[lead])
    apriori = (part.expected - cost) * terms.apriori_share
    carried = replace(terms, apriori_share=1 - emerged[lead], cost=cost)
    return _Carried(carried, part.ultimate - pattern - apriori, emerged, pattern, apriori)


def _arrived(result: LineResult, part: Part) -> _Carried:
    """Last quarter expected nothing of a part that it did not have: its amounts are experience."""
    nothing, booked = 0 * part.ultimate, part.latest[result.lead_basis]
    ibnr = (part.ultimate - booked) * (part.kind not in ("catastrophe", "override"))
    terms = Terms({result.lead_basis: nothing + 1}, 0.0, nothing)
    return _Carried(terms, part.ultimate - ibnr, dict.fromkeys(part.latest, nothing), apriori=ibnr)


def _of_whole_line(result: LineResult, then: Position, was: Columns, earlier: int) -> Columns:
    experience, months = result.experience, result.experience.valuation - earlier
    start = _known(then.on_grid(experience, months), experience)
    steps = {
        "restated_history": restated_by(start, was) * start["present"],
        "new_exposure": start["apriori"] * (experience.premium - was["premium"]),
    }
    expecting = [then] if then.ahead is not None else list(then.several_parts.values())
    for basis in experience.bases if expecting else ():
        expected = 0.0 * was[basis]
        for own in (_known(each.on_grid(experience, months), experience) for each in expecting):
            earned = experience.premium * own[f"emerged_{basis}"] - was["premium"] * own[f"matured_{basis}"]
            expected += (
                own[f"expected_{basis}"]
                - own[basis]
                + own["apriori"] * earned * _still_earning(experience, earlier)
            )
        surprise = (result.latest(basis) - was[basis] - expected) * result.selection.loading[basis]
        steps |= {
            f"expected_{basis}": expected,
            "experience": steps.get("experience", 0.0) + surprise * ~_is_typed(result),
        }
    return steps


def _cost_then(
    model: LineResult, start: Columns, earlier: int, today: Floats, is_typed: Flags | bool
) -> Floats:
    """Of the exposure earned by today, as last quarter would have put it; `today`'s where it had no view.

    An origin that has earned more is at other rates and costs, to which its on-level ratio is brought.
    """
    if not start:
        return today
    experience, settings = model.experience, model.settings.adjustments
    first = experience.origins[:1]
    cost, rate = (
        (
            index(experience, settings, first, earlier)
            / index(experience, settings, first, experience.valuation)
        )[..., 0]
        for index in (cost_index, rate_index)
    )
    releveled = start["apriori_on_level"] * cost / rate / model.developed[model.lead_basis].on_level
    own = np.where(start["present"] == 1, start["apriori"], np.nan)
    apriori = np.where(_still_earning(experience, earlier) & ~np.asarray(is_typed), releveled, own)
    unpriced = start["per_period"] * experience.exposure.earned_now(experience.grid)
    found = np.where(experience.priced > 0, apriori * experience.premium, unpriced)
    return np.where(np.isnan(found), today, found)


def _history_by_part(
    result: LineResult, parts: list[Part], before: Mapping[Any, Columns], was: Columns, earlier: int
) -> list[Columns]:
    """Each part's amounts at the earlier date, as they are now stated. The largest has what the rest lack."""
    experience, found = result.experience, []
    largest = max(parts, key=lambda part: (part.kind == "attritional", np.abs(part.ultimate).sum()))
    for part in parts:
        own = None if part is largest else _booked_by(result, part, earlier)
        start = _known(before.get(part.key, {}), experience)
        found.append(
            {"premium": was["premium"]} | {basis: (own or start).get(basis, start[basis]) for basis in BASES}
        )
    at = next(index for index, part in enumerate(parts) if part is largest)
    others = [*found[:at], *found[at + 1 :]]
    found[at] |= {basis: was[basis] - sum(each[basis] for each in others) for basis in BASES}
    return found


def _booked_by(result: LineResult, part: Part, month: int) -> Columns | None:
    """None where today's triangles have no evaluation at that month."""
    experience = result.experience
    if part.kind in CLAIMS_OF and (claims := result.claims) is not None:
        rows = claims[claims["apart"].isin(CLAIMS_OF[part.kind]) & (claims["measure"] == part.measure)]
        rows = rows[rows["month_apart"] <= month]
        return {basis: by_cell(rows, rows[basis].to_numpy(), experience) for basis in experience.bases}
    own = result.by_measure[part.measure].experience
    then = (own.finer or own).no_later_than(month)
    if part.kind not in ("attritional", "excess") or then is None or then.valuation != month:
        return None
    found, later = Columns(), ((0, 0), (0, len(experience.origins) - len(then.origins)))
    for basis in experience.bases:
        seen = basis if basis in then.bases else then.bases[0]
        booked, capped = (latest_values(each[seen]) for each in (then.booked, then.capped or then.booked))
        amounts = capped if part.kind == "attritional" else booked - capped
        found[basis] = result.source.sign(part.measure) * np.pad(amounts, later)
    return found


def _known(columns: Columns, experience: Experience) -> Columns:
    """With 0 for whatever is unknown, even a whole column."""
    known: Columns = defaultdict(lambda: np.zeros(experience.premium.shape))
    known.update({name: np.nan_to_num(values) for name, values in columns.items()})
    return known


def _still_earning(experience: Experience, earlier: int) -> Flags:
    """(O,) the origins that had exposure to come after the earlier month."""
    return experience.origins + len(experience.even_shares) - 1 > earlier


def _is_typed(result: LineResult) -> Flags:
    steps, typed = result.selection.tables["steps"], np.zeros(result.experience.premium.shape, bool)
    typed[steps["segment_index"], steps["origin_index"]] = steps["selected_method"] == TYPED
    return typed
