"""Draws the review page: once its frame, and then its parts after every change."""

from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from reports_templates import formats
from reports_templates.formats import Formats
from reports_templates.review.charts import charts_of
from reports_templates.review.grid import Card
from reports_templates.review.methods import method_grid, reserve_name, reserves_of
from reports_templates.review.rates import rate_cards, rate_grid, rate_steps
from reports_templates.review.shown import Change, Movement, Shown, entry_id
from reports_templates.review.triangles import amount_grid, amounts_of, ratio_grid
from reports_templates.review.words import Wording
from rssm_model.selection.precedence import effects_of

_GRIDS = {"ratios": ratio_grid, "amounts": amount_grid, "methods": method_grid, "rates": rate_grid}
_MOST_CLAIMS = 20
_PARTS = (
    "actions",
    "problems",
    "choices",
    "cards",
    "tabs",
    "sheet",
    "charts",
    "picks",
    "changes",
    "signing",
    "run",
)


def render_page(name: str, valuation: date, author: str, nonce: str) -> str:
    return (
        _pages().get_template("page.html").render(name=name, valuation=valuation, author=author, nonce=nonce)
    )


def render_parts(shown: Shown) -> dict[str, str]:
    """The HTML of each part of the page, by the id of the element that holds it."""
    experience = shown.part.experience
    # The unit follows what is booked, so that no pick changes it.
    largest = np.abs(shown.scope.by_origin(experience, shown.part.latest(experience.bases[-1]))).sum()
    units = Formats.for_size(shown.report, float(largest), experience.premium_kind)
    picks = _picks(shown)
    context = {
        "shown": shown,
        "scope": shown.scope,
        "experience": experience,
        "units": units,
        "cards": _cards(shown, units),
        "grid": _GRIDS[shown.scope.tab](shown, units),
        "steps": rate_steps(shown, units),
        "charts": charts_of(shown, units),
        "picks": picks,
        "rolled": [pick["id"] for pick in picks if pick["can_confirm"]],
        "changes": _changes(shown),
        "state": _state(shown),
        "warnings": [note.message for note in (shown.pricing or shown.part).notes if note.level == "warning"],
    }
    template = _pages().get_template("parts.html")
    filled = template.new_context(context)
    return {name: "".join(template.blocks[name](filled)) for name in _PARTS}


def render_claims(movement: Movement) -> str:
    scope, experience, age, claims = movement.scope, movement.experience, movement.age, movement.claims
    before, after = np.append(0.0, amounts_of(experience, scope)[movement.origin])[age : age + 2]
    context: dict[str, Any] = {"claims": None}
    if claims is not None:
        moved, rest = f"{scope.basis}_movement", claims[_MOST_CLAIMS:]
        gap = after - before - claims[moved].sum()
        context = {
            "claims": claims[:_MOST_CLAIMS].to_dict("records"),
            "rest": {"count": len(rest), "moved": rest[moved].sum()},
            "total": claims[moved].sum(),
            "gap": gap if abs(gap) > 0.5 else None,  # as where the triangle's history starts late
            "any_set_apart": claims["set_apart"].any(),
        }
    return (
        _pages()
        .get_template("claims.html")
        .render(
            context,
            scope=scope,
            experience=experience,
            origin=experience.origin_labels[movement.origin],
            ages=[0, *experience.ages.tolist()][age : age + 2],
            amounts=(before, after),
            moved=after - before,
            name_columns=1 + len(experience.levels),
            units=Formats(movement.report.currency, movement.report.amounts_in, "ones"),
        )
    )


def _state(shown: Shown) -> str:
    """How the page stands to what is published, for its header."""
    published = shown.published
    if shown.run_status is None:
        return "Running…"
    if shown.changes:
        return f"{len(shown.changes)} unsaved"
    if shown.waiting:
        return "Refitting…"
    if published is None:
        return "Not published yet"
    version = published.version
    if not published.is_shown:
        return f"Differs from version {version}"
    if published.obstacle or shown.is_troubled:
        return f"Version {version} is out of date"
    if published.fault:
        return f"Version {version}: the signed copy is damaged"
    if published.is_signed:
        return f"Version {version}, approved"
    if published.has_signed_figures:
        return f"Version {version}, with the figures that were approved"
    return f"Published as version {version}"


def _cards(shown: Shown, units: Formats) -> list[Card]:
    """For the segments shown, with all measures together."""
    if shown.pricing and shown.pricing.workings:
        return rate_cards(shown, shown.pricing, units)

    def card(name: str, amount: float, detail: str, is_waiting: bool, is_change: bool = False) -> Card:
        text = "None" if is_change and abs(amount) < 0.005 else units.money(amount, is_change)
        in_full = formats.number(amount * units.amounts_in)
        return Card(name, amount, "…" if np.isnan(amount) else text, in_full, detail, is_waiting)

    scope, line = shown.scope, shown.line
    cells, name, waiting = scope.cells(line.experience), reserve_name(line), scope.line in shown.waiting
    reserve, ultimate = reserves_of(line).sum(where=cells), line.selection.ultimate.sum(where=cells)
    detail = f"Ultimate {units.money(ultimate)}"
    if len(line.experience.bases) > 1:
        detail += f" · IBNR {units.money(ultimate - line.latest('reported').sum(where=cells))}"
    cards = [card(f"{name}, all measures" if scope.measure else name, reserve, detail, waiting)]
    model = np.nan if shown.model is None else reserves_of(shown.model).sum(where=cells)
    detail = "The model's is being fitted" if shown.model is None else f"The model's is {units.money(model)}"
    cards.append(card("Change from the model", reserve - model, detail, waiting or shown.model is None, True))
    if shown.earlier:
        then = shown.earlier.rows(scope.path(line.experience))[name.lower()].sum()
        detail = f"{units.money(then)} at {formats.long_date(shown.earlier.valuation)}"
        cards.append(card("Change from the last valuation", reserve - then, detail, waiting, True))
    if scope.segment >= 0:
        cards.append(card(f"{name}, whole line", reserves_of(line).sum(), scope.line, waiting))
    elif len(shown.results) > 1 and len({reserve_name(each) for each in shown.results.values()}) == 1:
        book = sum(reserves_of(each).sum() for each in shown.results.values())
        cards.append(card(f"{name}, whole book", book, f"{len(shown.results)} lines", bool(shown.waiting)))
    return cards


def _picks(shown: Shown) -> list[dict[str, Any]]:
    """The line's entries, the newest first, and then those that are to be withdrawn."""
    experience, wording = shown.line.experience, Wording.of(shown.line.experience, shown.report)
    effects = effects_of(shown.valued, experience.calendar, experience.valuation, experience)
    found = {effect.entry: effect for effect in effects}
    withdrawn = [entry for action, entry in shown.changes if action == "withdraw"]
    actions, listed = {entry: action for action, entry in shown.changes}, []
    for entry in dict.fromkeys([*reversed(shown.entries), *withdrawn]):
        if entry.line != shown.scope.line:
            continue
        action, effect = actions.get(entry, ""), found.get(entry)
        status = "" if action == "withdraw" else "collides with an unsaved pick"
        if effect is not None:
            status = wording.status(effect).removeprefix("in force").removeprefix(", but ")
        rolled = effect.rolled_forward_from if effect and not action else ""
        listed.append(
            _listed(Change(action, entry), wording)
            | {"id": entry_id(entry), "status": status, "rolled": rolled, "can_confirm": bool(rolled)}
            | {"is_idle": action == "withdraw" or effect is None or effect.state != "in force"}
        )
    return listed


def _changes(shown: Shown) -> list[dict[str, Any]]:
    wording = Wording.of(shown.line.experience, shown.report)
    return [_listed(change, wording) for change in shown.changes]


def _listed(change: Change, wording: Wording) -> dict[str, Any]:
    action, entry = change
    what = wording.what(entry)
    return {
        "action": action,
        "entry": entry,
        "what": what[0].upper() + what[1:],
        "where": wording.where(entry),
    }


@cache
def _pages() -> Environment:
    pages = Environment(
        loader=FileSystemLoader([folder / "templates" for folder in Path(__file__).parents[:2]]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"long_date": formats.long_date, "label": formats.label, "number": formats.number}
    return pages
