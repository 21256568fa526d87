"""The actuary's overrides, each with its effect on the ultimate.

Each origin of each segment takes the method, the weights or the a priori of the entry that `precedence`
ranks highest there. An a priori puts its origins on BF, and any weight on the RSSM's BF uses the narrowest
a priori. Typed ultimates then fix their totals. The effects add up to the whole change.

Picks on the pattern are not applied here: they are in the factors already (see `picks`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.selection.indications import MODEL, Indications, MethodResult, weighted_together
from rssm_model.selection.picks import describe_weights, refuse_collisions, status, unit_of_apriori
from rssm_model.selection.precedence import Effect, effects_of, rank, takes_apriori
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.overrides import MethodWeight, Override
from schemas.refusal import Refusal

TYPED, WEIGHTED = "override", "weighted"  # stand where a method's name would
COLUMNS = (
    *("segment", "origin", "what", "model_figure", "override", "effect"),
    *("reason", "author", "rolled_forward_from", "status"),
)


@dataclass(frozen=True)
class Chosen:
    """(S, O) the result as it stands."""

    method: np.ndarray  # a method's name, TYPED for a typed ultimate, or WEIGHTED
    apriori: Floats  # for the RSSM's BF: the model's, or a typed one
    result: MethodResult

    @property
    def ultimate(self) -> Floats:
        return self.result.ultimate


@dataclass(frozen=True)
class _Placed:
    effect: Effect
    cells: Flags  # (S, O) those that it names
    kept: Flags  # (S, O) those of them that no other entry takes

    @property
    def entry(self) -> Override:
        return self.effect.entry


def apply_overrides(
    indications: Indications, chosen: Chosen, overrides: Sequence[Override]
) -> tuple[Chosen, pd.DataFrame]:
    """The result after the overrides, and a row for each. A method's figures are the ultimates it gives."""
    experience, rows = indications.experience, []
    placed = _placed(experience, overrides)
    for each in (each for each in placed if each.entry.ultimate is None):
        before, chosen = chosen, _apply(indications, chosen, each.entry, each.kept)
        cells = each.kept if each.kept.any() else each.cells
        old, new = (float(result.ultimate[cells].sum()) for result in (before, chosen))
        figures = (old, new)
        if (typed := each.entry.apriori_loss_ratio) is not None:
            premium = np.maximum(experience.premium, 0) * cells
            figures = (float(divide((before.result.apriori * premium).sum(), premium.sum())), typed)
        rows.append(_row(experience, each.effect, *figures, new - old))
    totals = [each for each in placed if each.entry.ultimate is not None]
    ultimate, typed_rows = _fix_totals(
        experience, chosen.ultimate, indications.booked[experience.bases[0]], totals
    )
    if totals:
        fixed = np.any([each.kept for each in totals], axis=0)
        result = chosen.result.unless(fixed, chosen.result.fixed_at(ultimate))
        chosen = Chosen(np.where(fixed, TYPED, chosen.method), chosen.apriori, result)
    types = {name: float if name in ("model_figure", "override", "effect") else "str" for name in COLUMNS}
    return chosen, pd.DataFrame([*rows, *typed_rows], columns=list(COLUMNS)).astype(types)


def fix_totals(
    experience: Experience, ultimate: Floats, paid: Floats, overrides: Sequence[Override]
) -> tuple[Floats, list[dict[str, object]]]:
    """(S, O) `ultimate` with each typed total among `overrides` fixed, and a row of `COLUMNS` for each."""
    totals = _placed(experience, [each for each in overrides if each.ultimate is not None])
    return _fix_totals(experience, ultimate, paid, totals)


def typed_aprioris(experience: Experience, overrides: Sequence[Override]) -> Floats:
    """(S, O) the narrowest a priori that is typed, whatever method is selected there; NaN where none is."""
    typed = np.full(experience.present.shape, np.nan)
    for each in _placed(experience, [each for each in overrides if each.apriori_loss_ratio is not None]):
        typed[each.kept] = each.entry.apriori_loss_ratio
    return typed


def method_weights(
    experience: Experience, overrides: Sequence[Override], usual: str
) -> dict[tuple[str, Basis | None], Floats]:
    """(S, O) the weight on each method and basis (None: both) after the overrides, `usual` elsewhere."""
    found: dict[tuple[str, Basis | None], Floats] = {(usual, None): experience.present * 1.0}
    for placed in _placed(experience, overrides):
        override, cells = placed.entry, placed.kept
        method = TYPED if override.ultimate is not None else override.method or MODEL
        weights = override.weights or (MethodWeight(method=method, weight=1),)
        found = {key: shares * ~cells for key, shares in found.items()}
        for each in weights:
            share = cells * each.weight / sum(other.weight for other in weights)
            found[each.method, each.basis] = found.get((each.method, each.basis), 0) + share
    return {key: shares for key, shares in found.items() if shares.any()}


def weights_table(experience: Experience, overrides: Sequence[Override], chosen: Chosen) -> pd.DataFrame:
    """A row for each weight of each origin that rests on weights."""
    rows = [
        (segment, origin, method, basis or "", shares[segment, origin])
        for (method, basis), shares in method_weights(experience, overrides, MODEL).items()
        for segment, origin in np.argwhere((shares > 0) & (chosen.method == WEIGHTED))
    ]
    types = {"segment_index": int, "origin_index": int, "method": "str", "basis": "str", "weight": float}
    return pd.DataFrame(sorted(rows), columns=list(types)).astype(types)


def _apply(indications: Indications, chosen: Chosen, override: Override, cells: Flags) -> Chosen:
    apriori = chosen.apriori
    if not cells.any():
        return chosen
    if override.weights is not None:
        method, result = WEIGHTED, _weighted(indications, apriori, override)
    elif override.method not in (None, MODEL):
        method = str(override.method)
        result = indications.of_method(method, _describe(override))
    else:
        if override.apriori_loss_ratio is not None:
            apriori = np.where(cells, override.apriori_loss_ratio, apriori)
        method, result = MODEL, indications.on_apriori(apriori)
    return Chosen(np.where(cells, method, chosen.method), apriori, chosen.result.unless(cells, result))


def indicated(
    indications: Indications, apriori: Floats, method: str, basis: Basis | None, where: str
) -> Floats:
    """(S, O) what one method gives, on one basis or on both, as a weight on it would use it."""
    return _indication(indications, apriori, method, basis, where).ultimate


def _indication(
    indications: Indications, apriori: Floats, method: str, basis: Basis | None, where: str
) -> MethodResult:
    if basis is not None:
        if basis not in indications.developed:
            raise Refusal(f"{where}: the extract has no {basis} losses. Remove that weight.")
        indications = indications.on_basis(basis)
    if method == MODEL:
        return indications.on_apriori(apriori)
    return indications.of_method(method, where)


def _weighted(indications: Indications, apriori: Floats, override: Override) -> MethodResult:
    weights, where = override.weights or (), _describe(override)
    parts = [_indication(indications, apriori, each.method, each.basis, where) for each in weights]
    total = sum(each.weight for each in weights)
    return weighted_together(parts, [each.weight / total for each in weights], indications.premium)


def _fix_totals(
    experience: Experience, ultimate: Floats, paid: Floats, totals: Sequence[_Placed]
) -> tuple[Floats, list[dict[str, object]]]:
    """The narrowest is fixed first. A wider one then moves only the cells that are still free."""
    rows = []
    for each in totals:
        old, typed = float(ultimate[each.cells].sum()), float(each.entry.ultimate or 0)
        if each.kept.any():
            ultimate = _spread(
                experience, ultimate, paid, typed - ultimate[each.cells & ~each.kept].sum(), each.kept
            )
        rows.append(_row(experience, each.effect, old, typed, typed - old if each.kept.any() else 0.0))
    return ultimate, rows


def _spread(experience: Experience, ultimate: Floats, paid: Floats, total: float, cells: Flags) -> Floats:
    """Share the change in proportion to unpaid; failing that to ultimate, to premium, or equally.

    A total below what has been paid is shared by ultimate, since unpaid cannot bear it.
    """
    if cells.sum() == 1:
        return np.where(cells, total, ultimate)
    unpaid = np.maximum(ultimate - paid, 0) * cells
    change = total - ultimate[cells].sum()
    keys = [ultimate, experience.premium, np.ones(cells.shape)]
    if unpaid.sum() > 0 and unpaid.sum() + change >= 0:
        keys.insert(0, unpaid)
    key = next(positive for each in keys if (positive := np.maximum(each, 0) * cells).any())
    return ultimate + change * divide(key, key.sum())


def _row(experience: Experience, effect: Effect, old: float, new: float, change: float) -> dict[str, object]:
    entry, what = effect.entry, effect.entry.kind
    if entry.method is not None or entry.weights is not None:
        what += f": {entry.method or describe_weights(entry)}"
    place = (" / ".join(entry.segment) or "all", entry.origin or "all", what)
    record = (entry.reason, entry.author, effect.rolled_forward_from)
    told = status(effect, per_unit=unit_of_apriori(experience))
    return dict(zip(COLUMNS, (*place, old, new, change, *record, told), strict=True))


def _placed(experience: Experience, overrides: Sequence[Override]) -> list[_Placed]:
    """The overrides of results in the order in which they apply: a priori, methods and weights, ultimates."""
    calendar, results = experience.calendar, [each for each in overrides if each.is_result]
    effects = effects_of(results, calendar, experience.valuation, experience)
    effects.sort(key=lambda effect: rank(effect.entry, calendar), reverse=True)
    nothing, placed = np.zeros(experience.present.shape, bool), list[_Placed]()
    has_total, has_method, has_apriori, needs_no_apriori = (nothing.copy() for _ in range(4))
    for effect, cells in zip(effects, _named_cells(experience, effects), strict=True):
        entry = effect.entry
        if entry.ultimate is not None:
            kept = cells & ~has_total
            has_total |= kept
            if effect.state == "in force" and not kept.any():
                others = tuple(each.entry for each in placed if (each.kept & cells).any())
                effect = replace(effect, state="overruled", overruled_by=others)
        elif entry.apriori_loss_ratio is not None:
            kept = cells & ~has_apriori & ~needs_no_apriori
            has_apriori |= cells
            has_method |= cells
        else:
            kept = cells & ~has_method
            has_method |= cells
            needs_no_apriori |= kept & (not takes_apriori(entry))
        placed.append(_Placed(effect, cells, kept))
    totals = [each for each in placed if each.entry.ultimate is not None]
    rest = [each for each in reversed(placed) if each.entry.ultimate is None]
    return [*sorted(rest, key=lambda each: each.entry.apriori_loss_ratio is None), *totals]


def _named_cells(experience: Experience, effects: Sequence[Effect]) -> list[Flags]:
    """Each entry's cells. Every one that matches nothing, or repeats another, is refused."""
    named, problems = [], []
    for effect in effects:
        try:
            lapsed = effect.state == "lapsed"
            named.append(np.zeros_like(experience.present) if lapsed else _cells(experience, effect.entry))
        except Refusal as refusal:
            problems.append(f"{_describe(effect.entry)}: {refusal}")
    if problems:
        raise Refusal(problems)
    refuse_collisions(effects)
    return named


def _cells(experience: Experience, override: Override) -> Flags:
    cells = experience.present & experience.under(override.segment)[:, None]
    if override.origin is not None:
        cells = cells & experience.within(override.origin)
        first, last = experience.calendar.span(override.origin)
        if 1 < last - first + 1 < experience.calendar.step:
            raise Refusal(
                f"origins are whole {experience.calendar.grain}s in this study, so part of one cannot be "
                "overridden alone."
            )
    if not cells.any():
        labels = experience.origin_labels
        raise Refusal(
            f"it matches no origin with premium or claims. The line runs from {labels[0]} to {labels[-1]}; "
            "correct the override, or give it an `until` if it was right for an earlier valuation."
        )
    if override.apriori_loss_ratio is not None and not (experience.premium[cells] > 0).any():
        raise Refusal("there is no positive premium for a loss ratio to apply to. Override the ultimate.")
    return cells


def _describe(override: Override) -> str:
    place = [override.line, *override.segment, *([override.origin] if override.origin else [])]
    return f"Override of the {override.kind} for {' / '.join(place)}"
