"""Each origin's a priori, what each method indicates, the weights on them, and the selected ultimate."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from reports_templates.formats import Formats, label
from reports_templates.method_names import ADJUSTED, is_adjusted
from reports_templates.review.grid import Cell, Grid, Row, shown_factor
from reports_templates.review.shown import Column, Scope, Shown, weights_by_origin, weights_in_force
from rssm_model.arrays import Floats, divide
from rssm_model.exhibits.workings import PatternInUse
from rssm_model.selection.indications import CHAIN_LADDER, MODEL
from rssm_model.selection.overrides import TYPED, indicated, method_weights, typed_aprioris
from rssm_model.selection.select import indications_of
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override
from schemas.refusal import Refusal

# These use no a priori, so a refit of the RSSM leaves them as they are.
_NEED_NO_FIT = ("chain_ladder", "cape_cod", "generalized_cape_cod")
_FOR_BF = "The a priori of the RSSM's BF. Other methods keep their own"
_OTHERWISE = "Segments' picks, typed ultimates"


def reserve_name(result: LineResult) -> str:
    return "Unpaid" if "paid" in result.experience.bases else "IBNR"


def reserves_of(result: LineResult) -> Floats:
    """(S, O) unpaid; IBNR for a line that has no paid losses."""
    return result.selection.ultimate - result.latest(result.experience.bases[0])


def method_grid(shown: Shown, units: Formats) -> Grid:
    """Across a row: the latest amount and its factor, the a priori, each method, and what is selected."""
    scope, result = shown.scope, shown.part
    experience, stale = result.experience, "waiting" if scope.line in shown.waiting else ""
    weights = weights_by_origin(result, shown.valued, scope)
    own = [each for each in shown.valued if each.measure in (None, scope.measure) and each.ultimate is None]
    typed = typed_aprioris(experience, own)
    ultimates = _indicated(result, scope, list(weights), typed)
    sums = _Sums(shown)
    before = _inputs(shown, sums, typed, units, stale)
    after = _results(shown, sums, _set_otherwise(shown, own, weights, ultimates), units, stale)
    by_method = [sums.of(values) for values in ultimates.values()]

    def row(at: int, key: str, name: str, shares: dict[Column, float]) -> Row:
        cells = [column[at] for column in before.values()]
        for number, column in enumerate(ultimates):
            share, waits = shares.get(column, 0), stale if column[0] not in _NEED_NO_FIT else ""
            classes = f"{'chosen' if share else ''} {waits} {'' if number else 'first'}"
            badge = f"{100 * share:.4g}%" if 0 < share < 1 else ""
            cells.append(Cell(units.amount(by_method[number][at]), classes, "", "weight", number, badge))
        cells += [column[at] for column in after.values()]
        return Row(key, Cell(name), cells, "selected" if at < 0 else "")

    labels = experience.origin_labels
    body = [
        row(at, str(at), labels[at], {column: shares[at] for column, shares in weights.items()})
        for at in scope.origins_shown(experience)
    ]
    # The last row has weights to show only if every origin has those that are set for all.
    for_all = weights_in_force(result, shown.valued, scope, None)
    alike = all(
        np.allclose(shares[scope.origins_shown(experience)], for_all.get(column, 0), atol=1e-5)
        for column, shares in weights.items()
    )
    total = row(-1, "all", "All origins", for_all if alike else {})
    hint = (
        f"Ultimates in {units.unit_name}. Click a method to select it, or type its weight in percent. "
        f"{'Type or paste an a priori. ' * experience.has_premium}"
        "The last row sets all origins that have no pick of their own; Delete clears a cell."
    )
    if len(experience.bases) > 1:
        hint += " A method on both bases weighs paid and reported, and none falls below what is paid."
    if any(is_adjusted(result, *column) for column in ultimates):
        hint += f" * On {ADJUSTED}, which are not the plain averages."
    if experience.capped:
        hint += " Each method adds the losses above the claim cap, which the factors leave out."
    if result is not shown.line and any(part.kind in ("large", "catastrophe") for part in shown.line.parts):
        hint += " Large and catastrophe losses are reserved apart, and are not in this table."
    names = [*before, *(_name(result, each) for each in ultimates), *after]
    return Grid("Origin", [Cell(name) for name in names], body, [total], hint, list(ultimates))


@dataclass(frozen=True)
class _Sums:
    """(S, O) figures over the segments shown: (O + 1,) by origin, and last for all origins."""

    shown: Shown

    def of(self, values: Floats) -> Floats:
        by_origin = self.shown.scope.by_origin(self.shown.part.experience, values)
        return np.append(by_origin, by_origin.sum())

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """Where the weights add up to nothing, the plain mean."""
        plain = divide(self.of(values), self.of(np.ones(values.shape)), np.nan)
        total = self.of(weights)
        return np.where(total == 0, plain, self.of(values * weights) / np.where(total == 0, 1, total))


def _inputs(shown: Shown, sums: _Sums, typed: Floats, units: Formats, stale: str) -> dict[str, list[Cell]]:
    """The columns to the left of the methods, by heading."""
    result, basis = shown.part, shown.scope.basis
    experience, latest, pattern = (
        result.experience,
        result.developed[basis].latest,
        PatternInUse(result, basis),
    )

    def column(values: Floats, write: Callable[[float], str]) -> list[Cell]:
        return [Cell(write(value), action="read") for value in values.tolist()]

    columns = {label(basis): column(sums.of(result.latest(basis)), units.amount)}
    if experience.capped:
        columns["Capped"] = column(sums.of(latest), units.amount)
    plain, own = (pattern.by_origin(method) for method in (CHAIN_LADDER, MODEL))
    columns["To ultimate"] = column(sums.mean(plain, latest), shown_factor)
    if _offers_bf(result) and not np.allclose(plain, own):
        columns["To ultimate, for BF"] = column(sums.mean(own, latest), shown_factor)
    if experience.has_premium:
        columns[units.premium_name] = column(sums.of(experience.premium), units.premium)
        priced, is_typed = sums.of(experience.priced), sums.of(np.isnan(typed)) == 0
        apriori = np.where(priced > 0, sums.mean(_apriori(result, typed), experience.priced), np.nan)
        columns["A priori"] = [
            Cell(units.ratio(value), f"input {'typed' if is_typed[at] else stale}", _FOR_BF, action)
            for at, value in enumerate(apriori.tolist())
            for action in ["apriori" if priced[at] > 0 else "read"]
        ]
    return columns


def _results(
    shown: Shown, sums: _Sums, otherwise: Floats, units: Formats, stale: str
) -> dict[str, list[Cell]]:
    """The columns to the right of the methods, by heading."""
    result, ultimate = shown.part, sums.of(shown.part.selection.ultimate)

    def column(values: Floats, write: Callable[[float], str], classes: str = "") -> list[Cell]:
        return [Cell(write(value), f"{classes} {stale}", action="read") for value in values.tolist()]

    columns = {}
    if otherwise.any():
        moved = sums.of(otherwise)
        columns[_OTHERWISE] = column(np.where(moved == 0, np.nan, moved), units.change, "first typed")
    columns["Selected ultimate"] = column(ultimate, units.amount, "first strong")
    if result.experience.has_premium:
        ratios = divide(ultimate, sums.of(result.experience.premium), np.nan)
        columns[units.ratio_name] = column(ratios, units.ratio)
    columns[reserve_name(result)] = column(sums.of(reserves_of(result)), units.amount)
    model = np.nan if shown.model is None else sums.of(shown.scope.part_of(shown.model).selection.ultimate)
    columns["From model"] = column(ultimate - model, units.change)
    if (then := shown.earlier_ultimates) is not None:
        columns["From last valuation"] = column(ultimate - np.append(then, np.nansum(then)), units.change)
    return columns


def _set_otherwise(
    shown: Shown, own: list[Override], weights: dict[Column, Floats], ultimates: dict[Column, Floats]
) -> Floats:
    """(S, O) what a typed ultimate, or a segment's own pick, adds to the methods as the page weighs them."""
    selection, experience = shown.part.selection, shown.part.experience
    used, steps = method_weights(experience, own, selection.method), selection.tables["steps"]
    differs = np.zeros(experience.present.shape, bool)
    differs[steps["segment_index"], steps["origin_index"]] = steps["selected_method"] == TYPED
    for column, shares in used.items():
        differs |= ~np.isclose(shares, weights.get(column, 0))
    weighed = sum(shares * ultimates.get(column, 0) for column, shares in weights.items())
    return np.where(differs & shown.scope.cells(experience), selection.ultimate - weighed, 0.0)


def _offers_bf(result: LineResult) -> bool:
    return bool(result.experience.priced.any()) or result.selection.method == MODEL


def _apriori(result: LineResult, typed: Floats) -> Floats:
    """(S, O) that of the RSSM's BF, whichever method is selected."""
    return np.where(np.isnan(typed), result.selection.model_apriori[:, : typed.shape[1]], typed)


def _name(result: LineResult, column: Column) -> str:
    method, basis = column
    return label(method) + f", {basis}" * bool(basis) + "*" * is_adjusted(result, method, basis)


def _indicated(
    result: LineResult, scope: Scope, weighted: list[Column], typed: Floats
) -> dict[Column, Floats]:
    """(S, O) the ultimates of the methods asked for, and of any that has weight."""
    experience, bases = result.experience, result.experience.bases
    fitted = [(each.method, each.basis) for each in result.estimates]
    wanted: list[Column] = [(method, None) for method, _ in fitted]
    if scope.methods == "main":
        wanted = [(method, basis) for method in ("chain_ladder", MODEL) for basis in bases]
        wanted = [each for each in wanted if each in fitted] if len(bases) > 1 else [("chain_ladder", None)]
    elif scope.methods in bases and len(bases) > 1:
        wanted = [each for each in fitted if each[1] == scope.methods]
    indications = indications_of(experience, result.developed, result.fits, result.estimates, result.settings)
    wanted = [each for each in wanted if each[0] != MODEL or _offers_bf(result)]
    found, apriori = {}, _apriori(result, typed)
    for method, basis in dict.fromkeys([*wanted, (result.selection.method, None), *weighted]):
        with suppress(Refusal):  # a method that fits only a basis with no weight has nothing to show
            found[method, basis] = indicated(indications, apriori, method, basis, "")
    return found
