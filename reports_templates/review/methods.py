"""Each origin's a priori, what each method indicates, the weights on them, and the selected ultimate."""

from contextlib import suppress

import numpy as np

from reports_templates.formats import Formats, label
from reports_templates.review.grid import Cell, Grid, Row
from reports_templates.review.shown import Column, Scope, Shown, weights_by_origin, weights_in_force
from rssm_model.arrays import Floats, divide
from rssm_model.selection.indications import MODEL
from rssm_model.selection.overrides import TYPED, indicated
from rssm_model.selection.select import indications_of
from rssm_model.valuation.line_result import LineResult
from schemas.refusal import Refusal

# These use no a priori, so a refit of the RSSM leaves them as they are.
_NEED_NO_FIT = ("chain_ladder", "cape_cod", "generalized_cape_cod")


def reserve_name(result: LineResult) -> str:
    return "Unpaid" if "paid" in result.experience.bases else "IBNR"


def reserves_of(result: LineResult) -> Floats:
    """(S, O) unpaid; IBNR for a line that has no paid losses."""
    return result.selection.ultimate - result.latest(result.experience.bases[0])


def method_grid(shown: Shown, units: Formats) -> Grid:
    scope, result = shown.scope, shown.part
    experience, selection = result.experience, result.selection
    weights = weights_by_origin(result, shown.entries, scope)
    ultimates = _indicated(result, scope, list(weights))
    stale = "waiting" if scope.line in shown.waiting else ""
    waits = [stale if method not in _NEED_NO_FIT else "" for method, _ in ultimates]

    def summed(values: Floats) -> Floats:
        """By origin, and then the total."""
        by_origin = scope.by_origin(experience, values)
        return np.append(by_origin, by_origin.sum())

    ultimate, premium, priced = (
        summed(selection.ultimate),
        summed(experience.premium),
        summed(experience.priced),
    )
    apriori = divide(summed(selection.apriori * experience.priced), priced, np.nan)
    results = {"Selected ultimate": (ultimate, units.amount)}
    if experience.has_premium:
        results[units.ratio_name] = (divide(ultimate, premium, np.nan), units.ratio)
    results[reserve_name(result)] = (summed(reserves_of(result)), units.amount)
    model = np.nan if shown.model is None else summed(scope.part_of(shown.model).selection.ultimate)
    results["From model"] = (ultimate - model, units.change)
    if (then := shown.earlier_ultimates) is not None:
        results["From last valuation"] = (ultimate - np.append(then, np.nansum(then)), units.change)
    latest, by_method = summed(result.latest(scope.basis)), [summed(values) for values in ultimates.values()]
    typed = [
        each
        for each in shown.entries
        if each.apriori_loss_ratio is not None and scope.covers(each, experience)
    ]
    is_typed = np.zeros(len(ultimate), bool)
    for each in typed:
        is_typed |= np.append(experience.within(each.origin), False) if each.origin else True
    steps = selection.tables["steps"]
    steps = steps[scope.cells(experience)[steps["segment_index"], steps["origin_index"]]]
    by_hand = np.isin(np.arange(len(ultimate)), steps["origin_index"][steps["selected_method"] == TYPED])

    def row(at: int, key: str, name: str, shares: dict[Column, float]) -> Row:
        cells = [Cell(units.amount(latest[at]), action="read")]
        if experience.has_premium:
            classes, action = "typed" if is_typed[at] else stale, "apriori" if priced[at] > 0 else "read"
            title = f"On {experience.premium_kind} of {units.premium(premium[at])}"
            cells.append(Cell(units.ratio(apriori[at]), f"input {classes}", title, action))
        for number, column in enumerate(ultimates):
            share = shares.get(column, 0)
            classes = f"{'chosen' if share else ''} {waits[number]} {'' if number else 'first'}"
            badge = f"{100 * share:.3g}%" if 0 < share < 1 else ""
            cells.append(Cell(units.amount(by_method[number][at]), classes, "", "weight", number, badge))
        for number, (values, written) in enumerate(results.values()):
            classes = stale if number else f"first strong {'typed' if by_hand[at] else stale}"
            cells.append(Cell(written(values[at]), classes, action="read"))
        return Row(key, Cell(name), cells, "selected" if at < 0 else "")

    labels = experience.origin_labels
    body = [
        row(at, str(at), labels[at], {column: shares[at] for column, shares in weights.items()})
        for at in scope.origins_shown(experience)
    ]
    total = row(-1, "all", "All origins", weights_in_force(result, shown.entries, scope, None))
    names = [label(scope.basis), *["A priori"] * experience.has_premium, *map(_name, ultimates), *results]
    hint = (
        f"Ultimates in {units.unit_name}. Click a method to select it, or type its weight in percent. "
        "Type or paste an a priori. The last row sets all origins; Delete clears a cell."
    )
    if result is not shown.line and any(part.kind in ("large", "catastrophe") for part in shown.line.parts):
        hint += " Large and catastrophe losses are reserved apart, and are not in this table."
    return Grid("Origin", [Cell(name) for name in names], body, [total], hint, list(ultimates))


def _name(column: Column) -> str:
    method, basis = column
    return f"{label(method)}, {basis}" if basis else label(method)


def _indicated(result: LineResult, scope: Scope, weighted: list[Column]) -> dict[Column, Floats]:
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
    found = {}
    for method, basis in dict.fromkeys([*wanted, (result.settings.reserves.method, None), *weighted]):
        with suppress(Refusal):  # a method that fits only a basis with no weight has nothing to show
            found[method, basis] = indicated(indications, result.selection.apriori, method, basis, "")
    return found
