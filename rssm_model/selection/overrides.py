"""The actuary's overrides, each with its effect on the ultimate.

They apply in a fixed order: methods and a priori loss ratios, then weights, then ultimates; in each group
the broader first, so that the narrower has the last word. An a priori puts its origins on BF, whatever
their method was, and weights on the RSSM's BF use that a priori. The effects add up to the whole change.

Picks on the pattern are not applied here: they are in the factors already (see `picks`).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from rssm_model.arrays import Flags, Floats
from rssm_model.development.links import divide
from rssm_model.selection.indications import MODEL, Indication, Indications, weighted_together
from rssm_model.selection.picks import describe_weights, rolled_forward_from
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.overrides import RESULTS, MethodWeight, Override
from schemas.refusal import Refusal

TYPED, WEIGHTED = "override", "weighted"  # stand where a method's name would
COLUMNS = (
    *("segment", "origin", "what", "model_figure", "override", "effect"),
    *("reason", "author", "rolled_forward_from"),
)


@dataclass(frozen=True)
class Chosen:
    """(S, O) the result as it stands."""

    method: np.ndarray  # a method's name, TYPED for a typed ultimate, or WEIGHTED
    apriori: Floats  # for the RSSM's BF: the model's, or a typed one
    result: Indication

    @property
    def ultimate(self) -> Floats:
        return self.result.ultimate


def apply_overrides(
    indications: Indications, chosen: Chosen, overrides: Sequence[Override]
) -> tuple[Chosen, pd.DataFrame]:
    """The result after the overrides, and a row for each. A method's figures are the ultimates it gives."""
    experience, rows = indications.experience, []
    for override, cells in _in_order(experience, [each for each in overrides if each.is_result]):
        before, what = chosen, override.kind
        chosen = _apply(indications, before, override, cells)
        old, new = (float(each.ultimate[cells].sum()) for each in (before, chosen))
        figures = (old, new)
        if override.apriori_loss_ratio is not None:
            premium = np.maximum(indications.experience.premium[cells], 0)
            figures = (
                float(np.average(before.result.apriori[cells], weights=premium)),
                override.apriori_loss_ratio,
            )
        elif override.method is not None:
            what = f"method: {override.method}"
        elif override.weights is not None:
            what = f"weights: {describe_weights(override)}"
        rolled = rolled_forward_from(override, experience.calendar, experience.valuation)
        place = (" / ".join(override.segment) or "all", override.origin or "all")
        rows.append((*place, what, *figures, new - old, override.reason, override.author, rolled))
    types = {name: float if name in ("model_figure", "override", "effect") else "str" for name in COLUMNS}
    return chosen, pd.DataFrame(rows, columns=list(COLUMNS)).astype(types)


def method_weights(
    experience: Experience, overrides: Sequence[Override], usual: str
) -> dict[tuple[str, Basis | None], Floats]:
    """(S, O) the weight on each method and basis (None: both) after the overrides, `usual` elsewhere."""
    found: dict[tuple[str, Basis | None], Floats] = {(usual, None): experience.present * 1.0}
    for override, cells in _in_order(experience, [each for each in overrides if each.is_result]):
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
    if override.ultimate is not None:
        method = TYPED
        result = chosen.result.fixed_at(_spread(indications, chosen.ultimate, override.ultimate, cells))
    elif override.weights is not None:
        method, result = WEIGHTED, _weighted(indications, chosen.apriori, override)
    elif override.method not in (None, MODEL):
        method = str(override.method)
        result = indications.of_method(method, _describe(override))
    else:
        if override.apriori_loss_ratio is not None:
            chosen = replace(chosen, apriori=np.where(cells, override.apriori_loss_ratio, chosen.apriori))
        method, result = MODEL, indications.on_apriori(chosen.apriori)
    return Chosen(np.where(cells, method, chosen.method), chosen.apriori, chosen.result.unless(cells, result))


def indicated(
    indications: Indications, apriori: Floats, method: str, basis: Basis | None, where: str
) -> Floats:
    """(S, O) what one method gives, on one basis or on both, as a weight on it would use it."""
    return _indication(indications, apriori, method, basis, where).ultimate


def _indication(
    indications: Indications, apriori: Floats, method: str, basis: Basis | None, where: str
) -> Indication:
    if basis is not None:
        if basis not in indications.developed:
            raise Refusal(f"{where}: the extract has no {basis} losses. Remove that weight.")
        indications = indications.on_basis(basis)
    if method == MODEL:
        return indications.on_apriori(apriori)
    return indications.of_method(method, where)


def _weighted(indications: Indications, apriori: Floats, override: Override) -> Indication:
    weights, where = override.weights or (), _describe(override)
    parts = [_indication(indications, apriori, each.method, each.basis, where) for each in weights]
    total = sum(each.weight for each in weights)
    return weighted_together(parts, [each.weight / total for each in weights])


def _spread(indications: Indications, ultimate: Floats, total: float, cells: Flags) -> Floats:
    """Share the change in proportion to unpaid; failing that to ultimate, to premium, or equally.

    A total below what has been paid is shared by ultimate, since unpaid cannot bear it.
    """
    unpaid = np.maximum(ultimate - indications.booked[indications.experience.bases[0]], 0) * cells
    change = total - ultimate[cells].sum()
    keys = [ultimate, indications.experience.premium, np.ones(cells.shape)]
    if unpaid.sum() > 0 and unpaid.sum() + change >= 0:
        keys.insert(0, unpaid)
    key = next(positive for each in keys if (positive := np.maximum(each, 0) * cells).any())
    return np.full(cells.shape, total) if cells.sum() == 1 else ultimate + change * divide(key, key.sum())


def _in_order(experience: Experience, overrides: Sequence[Override]) -> list[tuple[Override, Flags]]:
    """Each override with its cells. Every one that matches nothing, or repeats another, is refused."""
    matched, problems, seen = [], [], set()
    for override in overrides:
        try:
            cells = _cells(experience, override)
        except Refusal as refusal:
            problems.append(f"{_describe(override)}: {refusal}")
            continue
        span = experience.calendar.span(override.origin) if override.origin else None
        if (target := (override.kind, override.segment, span)) in seen:
            problems.append(f"{_describe(override)}: another override sets the same thing. Keep one.")
        seen.add(target)
        matched.append((override, cells))
    if problems:
        raise Refusal(problems)

    def breadth(pair: tuple[Override, Flags]) -> tuple:
        override, cells = pair
        named = (len(override.segment), override.origin is not None)
        ties = (RESULTS.index(override.kind), override.segment, override.origin or "")
        return override.ultimate is not None, override.weights is not None, -int(cells.sum()), named, ties

    return sorted(matched, key=breadth)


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
            "correct the override or remove it."
        )
    if override.apriori_loss_ratio is not None and not (experience.premium[cells] > 0).any():
        raise Refusal("there is no positive premium for a loss ratio to apply to. Override the ultimate.")
    return cells


def _describe(override: Override) -> str:
    place = [override.line, *override.segment, *([override.origin] if override.origin else [])]
    return f"Override of the {override.kind} for {' / '.join(place)}"
