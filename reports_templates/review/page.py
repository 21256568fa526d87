"""Draws the review page: once its frame, and then its parts after every change."""

from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from reports_templates import formats
from reports_templates.formats import Formats
from reports_templates.review.charts import charts_of
from reports_templates.review.methods import method_grid, reserve_name, reserves_of
from reports_templates.review.shown import Movement, Shown, entry_id
from reports_templates.review.triangles import amount_grid, amounts_of, ratio_grid
from rssm_model.selection.picks import describe
from rssm_model.selection.precedence import effects_of
from schemas.overrides import Override

_GRIDS = {"ratios": ratio_grid, "amounts": amount_grid, "methods": method_grid}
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


@dataclass(frozen=True)
class Card:
    name: str
    amount: float  # NaN: unknown
    detail: str
    is_waiting: bool
    is_change: bool = False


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
    context = {
        "shown": shown,
        "scope": shown.scope,
        "experience": experience,
        "units": units,
        "cards": _cards(shown, units),
        "grid": _GRIDS[shown.scope.tab](shown, units),
        "charts": charts_of(shown, units),
        "picks": _picks(shown),
        "changes": [
            _listed(shown, each, each is old) for old, new in shown.changes for each in (old, new) if each
        ],
        "warnings": [note.message for note in shown.part.notes if note.level == "warning"],
    }
    template = _pages().get_template("parts.html")
    filled = template.new_context(context)
    return {name: "".join(template.blocks[name](filled)) for name in _PARTS}


def render_claims(movement: Movement) -> str:
    scope, experience, age = movement.scope, movement.experience, movement.age
    amounts = np.append(0.0, amounts_of(experience, scope)[movement.origin])
    return (
        _pages()
        .get_template("claims.html")
        .render(
            scope=scope,
            experience=experience,
            origin=experience.origin_labels[movement.origin],
            ages=[0, *experience.ages.tolist()][age : age + 2],
            amounts=amounts[age : age + 2],
            claims=None if movement.claims is None else movement.claims.to_dict("records"),
            units=Formats(movement.report.currency, movement.report.amounts_in, "ones"),
        )
    )


def _cards(shown: Shown, units: Formats) -> list[Card]:
    """For the segments shown, with all measures together."""
    scope, line = shown.scope, shown.line
    cells, name, waiting = scope.cells(line.experience), reserve_name(line), scope.line in shown.waiting
    reserve, ultimate = reserves_of(line).sum(where=cells), line.selection.ultimate.sum(where=cells)
    detail = f"Ultimate {units.money(ultimate)}"
    if len(line.experience.bases) > 1:
        detail += f" · IBNR {units.money(ultimate - line.latest('reported').sum(where=cells))}"
    cards = [Card(f"{name}, all measures" if scope.measure else name, reserve, detail, waiting)]
    model = np.nan if shown.model is None else reserves_of(shown.model).sum(where=cells)
    detail = "The model's is being fitted" if shown.model is None else f"The model's is {units.money(model)}"
    cards.append(Card("Change from the model", reserve - model, detail, waiting or shown.model is None, True))
    if shown.earlier:
        then = shown.earlier.rows(scope.path(line.experience))[name.lower()].sum()
        detail = f"{units.money(then)} at {formats.long_date(shown.earlier.valuation)}"
        cards.append(Card("Change from the last valuation", reserve - then, detail, waiting, True))
    if scope.segment >= 0:
        cards.append(Card(f"{name}, whole line", reserves_of(line).sum(), scope.line, waiting))
    elif len(shown.results) > 1 and len({reserve_name(each) for each in shown.results.values()}) == 1:
        book = sum(reserves_of(each).sum() for each in shown.results.values())
        cards.append(Card(f"{name}, whole book", book, f"{len(shown.results)} lines", bool(shown.waiting)))
    return cards


def _picks(shown: Shown) -> list[dict[str, Any]]:
    """The line's entries, the newest first, and then those that are to be withdrawn."""
    entries = [(each, False) for each in reversed(shown.entries)]
    entries += [(old, True) for old, new in shown.changes if old and not new]
    return [_listed(shown, each, is_removed) for each, is_removed in entries if each.line == shown.scope.line]


def _listed(shown: Shown, entry: Override, is_removed: bool) -> dict[str, Any]:
    experience, what = shown.line.experience, describe(entry, formats.label)
    return {
        "id": entry_id(entry),
        "line": entry.line,
        "what": what[0].upper() + what[1:],
        "where": " · ".join(filter(None, [entry.measure, " / ".join(entry.segment), entry.basis])),
        "reason": entry.reason,
        "author": entry.author,
        "is_removed": is_removed,
        "is_unsaved": any(entry is new for _, new in shown.changes),
        "rolled": effects_of([entry], experience.calendar, experience.valuation)[0].rolled_forward_from,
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
