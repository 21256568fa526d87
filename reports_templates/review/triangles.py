"""The triangle of link ratios with its averages and selected factors, and the triangle of amounts."""

from itertools import pairwise

import numpy as np

from reports_templates.formats import Formats, factor, label, long_date
from reports_templates.review.grid import Cell, Grid, Row, shown_factor
from reports_templates.review.shown import Scope, Shown
from rssm_model.arrays import Flags, Floats
from rssm_model.exhibits.link_ratios import AVERAGES, LinkRatios, earlier_selected, link_ratios
from rssm_model.exhibits.workings import FactorWorkings, factor_workings
from rssm_model.selection.precedence import Effect, effects_of, rank
from rssm_model.triangles import Experience
from rssm_model.triangles.totals import shown_total
from schemas.overrides import Override

_SHADES = {-3: "low3", -2: "low2", -1: "low1", 0: "", 1: "high1", 2: "high2", 3: "high3"}
_VISIBLE = 0.0005  # in a factor shown to three decimals
_AVERAGED = ("average", "interpolated", "no_data", "nothing_emerged", "peers")
_AVERAGE_KEYS = ("average", "periods", "drop_high", "drop_low")


def ratio_grid(shown: Shown, units: Formats) -> Grid:
    scope, experience = shown.scope, shown.part.experience
    ratios = link_ratios(experience, scope.basis, shown.part.settings.development, scope.segment)
    ages, shade, labels = experience.ages.tolist(), ratios.shade, experience.origin_labels
    spans = [f"{age}–{later}" for age, later in pairwise(ages)]
    effects = effects_of(shown.valued, experience.calendar, experience.valuation)
    picks = [each for each in effects if each.state == "in force" and each.entry.basis == scope.basis]
    picks = [each for each in picks if scope.covers(each.entry, experience)]
    fixed = ratios.excluded & ~_own_exclusions(shown, picks)
    body = [
        Row(str(at), Cell(labels[at]), _ratio_cells(ratios, at, shade[at].tolist(), fixed[at], units))
        for at in scope.origins_shown(experience)
        if at < len(labels) - 1 or (ratios.used | ratios.excluded)[at].any()
    ]
    hint = (
        "Click a ratio to exclude it, or an average to choose it. Type or paste into the Selected row. "
        "Right-click a ratio, or press C, for its claims."
    )
    workings = factor_workings(shown.part, scope.basis, scope.segment)
    if scope.segment < 0 and len(experience.segments) > 1:
        hint += (
            " A pick here applies to every segment that has none of its own. Unless a factor is typed, each "
            "segment weighs its own ratios toward it: choose one to see the factors that it uses."
        )
    elif workings.differs_by_origin:
        hint += " The factor to ultimate differs by origin: each one's is under A priori and methods."
    foot = [*_average_rows(shown, ratios, picks, workings), *_selected_rows(shown, workings)]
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
    return shown_total(booked, experience.present) if scope.segment < 0 else booked[scope.segment]


def _own_exclusions(shown: Shown, picks: list[Effect]) -> Flags:
    """(O, A - 1) the ratios that a click on this very triangle has excluded, and can bring back."""
    scope, experience = shown.scope, shown.part.experience
    own = np.zeros((len(experience.origins), len(experience.ages) - 1), bool)
    for effect in picks:
        pick = effect.entry
        if pick.exclude and (pick.measure or "", pick.segment) == (scope.measure, scope.path(experience)):
            origins = experience.within(str(pick.origin))
            own |= np.outer(origins, experience.ages[:-1] == effect.age) & (origins.sum() == 1)
    return own


def _ratio_cells(
    ratios: LinkRatios, origin: int, shades: list[int], fixed: Flags, units: Formats
) -> list[Cell]:
    cells = []
    columns = (ratios.ratio, ratios.before, ratios.used, ratios.excluded, ratios.partly_excluded)
    rows = zip(*(each[origin].tolist() for each in columns), fixed.tolist(), strict=True)
    for age, (ratio, before, used, excluded, partly, is_fixed) in enumerate(rows):
        if ratio != ratio and not (used or excluded):
            cells.append(Cell())
            continue
        classes = "excluded" if excluded else _SHADES[shades[age]] if used else "unused"
        title = f"From {units.money(before)}"
        title += ". Excluded" if excluded else "" if used else ". Outside the chosen average"
        if is_fixed:
            title += " by the study file or a wider pick"
        if partly:
            classes, title = f"{classes} partly".strip(), f"{title}. Excluded in some segments"
        cells.append(Cell(factor(ratio) or "–", classes, title, "ratio" if is_fixed else "exclude", age))
    return [*cells, Cell()]


def _average_rows(
    shown: Shown, ratios: LinkRatios, picks: list[Effect], workings: FactorWorkings
) -> list[Row]:
    experience, path = shown.part.experience, shown.scope.path(shown.part.experience)
    steps = experience.ages[:-1]
    chosen, is_typed_here = np.full(len(steps), "", object), np.zeros(len(steps), bool)
    for effect in sorted(picks, key=lambda effect: rank(effect.entry, experience.calendar)):
        if effect.entry.average:
            chosen[slice(None) if effect.age is None else steps == effect.age] = _average_name(effect.entry)
        elif effect.entry.factor:
            is_typed_here |= np.abs(steps - (effect.entry.age or 0)) < experience.grid.step
    source = workings.source[:-1]
    chosen[~np.isin(source, _AVERAGED)] = ""
    # What the study file lays over the averages stands, except that a segment's average beats a typed factor.
    is_laid_over = ~np.isin(source, _AVERAGED) & ~((source == "typed") & (is_typed_here | bool(path)))
    rows = []
    for name, average in AVERAGES.items():
        cells = [
            Cell(factor(value) or "–", "unused", f"The study file sets this factor ({source[age]})", "read")
            if is_laid_over[age]
            else Cell(factor(value) or "–", "chosen" if chosen[age] == name else "", "", "average", age)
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


def _selected_rows(shown: Shown, workings: FactorWorkings) -> list[Row]:
    scope, rows = shown.scope, []

    def row(key: str, heading: Cell, values: Floats) -> Row:
        cells = [
            Cell(shown_factor(value), action="read") if value == value else Cell()
            for value in values.tolist()
        ]
        return Row(key, heading, cells, "aside")

    if earlier := shown.earlier_measure:
        factors = earlier.factors
        if factors is not None and workings.is_plain:
            factors = factors.assign(cdf=factors["textbook_cdf"])
        values = earlier_selected(factors, shown.part.experience, scope.basis, scope.segment)
        rows.append(row("earlier", Cell("Last valuation", title=long_date(earlier.valuation)), values))
    model = np.full(len(workings.selected), np.nan)
    if shown.model is not None:
        model = factor_workings(scope.part_of(shown.model), scope.basis, scope.segment).selected
    rows.append(row("model", Cell("Model", title="The factors with no pick at all"), model))
    rows += [row(key, Cell(name, title=meaning), values) for key, name, meaning, values in workings.above]
    cells = [
        Cell(
            shown_factor(value),
            "typed" if source == "typed" else "moved" if abs(value - model[age]) > _VISIBLE else "",
            f"{value:.6f} ({'no tail' if source == 'none' else source.replace('_', ' ')})",
            "factor",
            age,
        )
        for age, (value, source) in enumerate(zip(workings.selected.tolist(), workings.source, strict=True))
    ]
    rows.append(Row("selected", Cell("Selected"), cells, "selected"))
    return rows + [
        row(key, Cell(name, title=meaning), values) for key, name, meaning, values in workings.below
    ]
