"""The triangle of link ratios with its averages and selected factors, and the triangle of amounts."""

from itertools import pairwise

import numpy as np
import pandas as pd

from reports_templates.formats import Formats, factor, label, long_date
from reports_templates.review.grid import Cell, Grid, Row
from reports_templates.review.shown import Scope, Shown
from rssm_model.arrays import Floats
from rssm_model.classical.line_total import line_total
from rssm_model.development.gaps import FROM_NOTHING
from rssm_model.exhibits.link_ratios import AVERAGES, LinkRatios, earlier_selected, link_ratios
from rssm_model.selection.picks import age_today
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult
from schemas.overrides import Override

_SHADES = {-3: "low3", -2: "low2", -1: "low1", 0: "", 1: "high1", 2: "high2", 3: "high3"}
_VISIBLE = 0.0005  # in a factor shown to three decimals
_AVERAGE_KEYS = ("average", "periods", "drop_high", "drop_low")


def ratio_grid(shown: Shown, units: Formats) -> Grid:
    scope, experience = shown.scope, shown.part.experience
    ratios = link_ratios(experience, scope.basis, shown.part.settings.development, scope.segment)
    ages, shade, labels = experience.ages.tolist(), ratios.shade, experience.origin_labels
    spans = [f"{age}–{later}" for age, later in pairwise(ages)]
    body = [
        Row(str(at), Cell(labels[at]), _ratio_cells(ratios, at, shade[at].tolist(), units))
        for at in scope.origins_shown(experience)
        if at < len(labels) - 1 or (ratios.used | ratios.excluded)[at].any()
    ]
    hint = (
        "Click a ratio to exclude it, or an average to choose it. Type or paste into the Selected row. "
        "Right-click a ratio, or press C, for its claims."
    )
    if scope.segment < 0 and len(experience.segments) > 1:
        hint += " A pick here applies to every segment."
    foot = [*_average_rows(shown, ratios), *_selected_rows(shown)]
    return Grid("Origin", [Cell(span) for span in (*spans, "Tail")], body, foot, hint)


def amount_grid(shown: Shown, units: Formats) -> Grid:
    scope, experience = shown.scope, shown.part.experience
    amounts, labels = amounts_of(experience, scope).tolist(), experience.origin_labels

    def cells(origin: int) -> list[Cell]:
        return [
            Cell(units.amount(amount), action="claims", at=age) if amount == amount else Cell()
            for age, amount in enumerate(amounts[origin])
        ]

    body = [Row(str(at), Cell(labels[at]), cells(at)) for at in scope.origins_shown(experience)]
    hint = (
        f"{label(scope.basis)} to date, in {units.unit_name}. Click an amount for the claims that moved it."
    )
    return Grid("Origin", [Cell(str(age)) for age in experience.ages], body, [], hint)


def amounts_of(experience: Experience, scope: Scope) -> Floats:
    """(O, A) booked, for the segment or the line."""
    booked = experience.booked[scope.basis]
    return line_total(booked)[0] if scope.segment < 0 else booked[scope.segment]


def selected_factors(result: LineResult, scope: Scope) -> pd.DataFrame:
    """The rows of the `factors` table for the triangle shown; the last is the tail."""
    table = result.developed[scope.basis].tables["factors"]
    return table[table["segment_index"] == scope.segment]


def _factor(value: float) -> str:
    """A factor from an age by which nothing has emerged has no meaning, and is held as a huge number."""
    return "–" if value > FROM_NOTHING**0.5 else factor(value)


def _ratio_cells(ratios: LinkRatios, origin: int, shades: list[int], units: Formats) -> list[Cell]:
    cells = []
    columns = (each[origin].tolist() for each in (ratios.ratio, ratios.before, ratios.used, ratios.excluded))
    for age, (ratio, before, used, excluded) in enumerate(zip(*columns, strict=True)):
        if ratio != ratio and not (used or excluded):
            cells.append(Cell())
            continue
        classes = "excluded" if excluded else _SHADES[shades[age]] if used else "unused"
        title = f"From {units.money(before)}"
        title += ". Excluded" if excluded else "" if used else ". Outside the chosen average"
        cells.append(Cell(factor(ratio) or "–", classes, title, "exclude", age))
    return [*cells, Cell()]


def _average_rows(shown: Shown, ratios: LinkRatios) -> list[Row]:
    experience, scope = shown.part.experience, shown.scope
    chosen = np.full(len(experience.ages) - 1, "", object)
    picks = [
        each
        for each in shown.entries
        if each.average and each.basis == scope.basis and scope.covers(each, experience)
    ]
    for pick in sorted(picks, key=lambda pick: (len(pick.segment), pick.age is not None)):
        age = age_today(pick, experience.calendar, experience.valuation)
        chosen[slice(None) if age is None else experience.ages[:-1] == age] = _average_name(pick)
    chosen[selected_factors(shown.part, scope)["source"].to_numpy()[:-1] == "typed"] = ""
    rows = []
    for name, average in AVERAGES.items():
        cells = [
            Cell(factor(value) or "–", "chosen" if chosen[age] == name else "", "", "average", age)
            for age, value in enumerate(ratios.averages[name].tolist())
        ]
        heading = Cell(average.label, title="Choose this average at every age", action="average")
        rows.append(Row(name, heading, [*cells, Cell()], "average"))
    return rows


def _average_name(pick: Override) -> str:
    own = [getattr(pick, key) or 0 for key in _AVERAGE_KEYS]
    named = (
        name for name, each in AVERAGES.items() if [each.settings.get(key, 0) for key in _AVERAGE_KEYS] == own
    )
    return next(named, "")


def _selected_rows(shown: Shown) -> list[Row]:
    scope, rows = shown.scope, []

    def row(key: str, heading: Cell, values: Floats) -> Row:
        return Row(key, heading, [Cell(_factor(value), action="read") for value in values.tolist()], "aside")

    if earlier := shown.earlier_measure:
        values = earlier_selected(earlier.factors, shown.part.experience, scope.basis, scope.segment)
        rows.append(row("earlier", Cell("Last valuation", title=long_date(earlier.valuation)), values))
    selected = selected_factors(shown.part, scope)
    model = np.full(len(selected), np.nan)
    if shown.model is not None:
        model = selected_factors(scope.part_of(shown.model), scope)["selected_factor"].to_numpy()
    rows.append(row("model", Cell("Model", title="The factors with no pick at all"), model))
    cells = [
        Cell(
            _factor(value),
            "typed" if source == "typed" else "moved" if abs(value - model[age]) > _VISIBLE else "",
            f"{value:.6f} ({'no tail' if source == 'none' else source.replace('_', ' ')})",
            "factor",
            age,
        )
        for age, (value, source) in enumerate(
            zip(selected["selected_factor"], selected["source"], strict=True)
        )
    ]
    rows.append(Row("selected", Cell("Selected"), cells, "selected"))
    return [*rows, row("cdf", Cell("To ultimate"), selected["cdf"].to_numpy())]
