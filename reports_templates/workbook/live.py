"""The sheets of formulas: from each segment's factors, through the methods, to the selected reserves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from reports_templates.content import StudyContent
from reports_templates.formats import Formats
from reports_templates.workbook.sheet import Numbers, Sheet
from rssm_model.arrays import Ints
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.exhibits.selected_terms import BasisTerms, pattern_in_force, selected_terms
from rssm_model.parts.parts import Kind
from rssm_model.valuation.line_result import LineResult
from schemas.base import BASES, Basis

Columns = dict[str, tuple[str, str]]
RESULTS: Columns = {
    "ultimate": ("Ultimate", "amount"),
    "ibnr": ("IBNR", "amount"),
    "unpaid": ("Unpaid", "amount"),
}
_APART: dict[Kind, str] = {
    "large": "Large losses (not live)",
    "catastrophe": "Catastrophes (not live)",
    "override": "Added by typed ultimates",
}
_LESS = {"paid": "unpaid", "reported": "ibnr"}


def amounts_to_date(units: Formats) -> Columns:
    premium = "Exposure" if units.by_exposure else "Earned premium"
    return {
        "earned_premium": (premium, "amount"),
        "paid": ("Paid", "amount"),
        "reported": ("Reported", "amount"),
    }


def by_age(content: StudyContent, style: str) -> Columns:
    ages = sorted({int(age) for result in content.results.values() for age in result.experience.ages})
    return {f"age{age}": (f"{age} months", style) for age in ages}


class LiveSheets:
    """Of a line of several parts, what the models saw has its formulas on a sheet of its own, and Reserves
    adds the parts up.
    """

    def __init__(self, content: StudyContent, units: Formats) -> None:
        results = content.results.values()
        levels = {f"level{at}": (name, "text") for at, name in enumerate(content.study.study.segments)}
        gross: Columns = {"line": ("Line", "text"), **levels, "origin": ("Origin", "text")}
        keys, by_measure = gross, any(result.measures for result in results)
        if by_measure:
            keys = {"line": gross["line"], "measure": ("Measure", "text")} | gross
        bases = [basis for basis in BASES if any(basis in result.experience.bases for result in results)]
        selection = _selection_columns(bases, units, any(result.source.ratio_to for result in results))
        apart = {
            kind: (heading, "amount")
            for kind, heading in _APART.items()
            if any(result.ultimate_of(kind).any() for result in results)
        }
        self.reserves, self.measures = Sheet("Reserves", gross | selection | apart), None
        if by_measure or apart:
            self.measures = Sheet(
                "Reserves by measure" if by_measure else "Attritional reserves", keys | selection
            )
            if all(map(_is_sum, results)):
                kept = [*amounts_to_date(units), *apart, *RESULTS, "model", "judgement"]
                self.reserves = Sheet("Reserves", gross | {name: (selection | apart)[name] for name in kept})
        self.methods, self.triangles, self.factors = {}, {}, {}
        self._rows: dict[tuple[str, str], Ints] = {}  # of the line being written, by measure and sheet
        for basis in bases:
            name, of_factors = basis.capitalize(), keys | {"origin": ("Factor", "text")}
            self.methods[basis] = Sheet(f"{name} methods", keys | _method_columns(units))
            self.triangles[basis] = Sheet(f"{name} triangles", keys | by_age(content, "amount"))
            self.factors[basis] = Sheet(f"{name} factors", of_factors | by_age(content, "factor"))

    @property
    def workings(self) -> list[Sheet]:
        by_basis = [
            each[basis] for basis in self.methods for each in (self.methods, self.triangles, self.factors)
        ]
        return [self.measures, *by_basis] if self.measures else by_basis

    def add(self, result: LineResult) -> Ints:
        """Writes a line, and gives its rows on the sheet Reserves."""
        if not (_is_sum(result) and self.measures):
            return self._add_selection(self.reserves, result.modelled[0][2], "")
        present, ratio_to = result.experience.present, result.source.ratio_to
        terms = np.full(present.shape, "", object)
        for measure, sign, part in sorted(result.modelled, key=lambda each: each[0] in ratio_to):
            rows = self._add_selection(self.measures, part, measure, ratio_to.get(measure), result)
            start = ("+" if sign > 0 else "-") + self.measures.column("ultimate")
            terms[part.experience.present] += np.array([f"{start}{row}" for row in rows], object)
        apart = {kind: result.ultimate_of(kind)[present] for kind in _APART if kind in self.reserves.letters}
        cells = _results(result) | {basis: result.latest(basis)[present] for basis in result.experience.bases}
        formula = "0" + "".join(f"+{{{kind}}}" for kind in apart) + "{0}"
        cells["ultimate"] = Numbers(result.selection.ultimate[present], formula, [terms[present]])
        return self.reserves.add(int(present.sum()), _keys(result, "") | cells | apart)

    def _add_selection(
        self,
        sheet: Sheet,
        result: LineResult,
        measure: str,
        base: str | None = None,
        line: LineResult | None = None,
    ) -> Ints:
        """`base` is the measure of the `line` to which this one is a ratio, and is written already."""
        experience, terms = result.experience, selected_terms(result)
        present, keys = experience.present, _keys(result, measure)
        cells = _results(result) | {"method": terms.method[present], "apriori": terms.apriori[present]}
        for basis, own in terms.bases.items():
            methods, (rows, cells[basis]) = self.methods[basis], self._add_basis(result, basis, keys)
            latest = methods.column("latest") + "{0}" if experience.is_adjusted else f"{{{basis}}}"
            cdf, bf, chain_ladder = (f"{{{name}_{basis}}}" for name in ("cdf", "bf", "chain_ladder"))
            cells |= {
                f"tail_{basis}": (own.cdf / result.developed[basis].cdf)[present],
                f"cdf_{basis}": Numbers(
                    own.cdf[present], f"{methods.column('cdf')}{{0}}*{{tail_{basis}}}", [rows]
                ),
                f"plain_{basis}": (own.chain_ladder_cdf / own.cdf)[present],
                f"bf_{basis}": own.on_bf[present],
                f"chain_ladder_{basis}": own.on_chain_ladder[present],
            }
            formula = (
                f"{bf}*({latest}+{{apriori}}*{{earned_premium}}*(1-1/{cdf}))"
                f"+{chain_ladder}*{latest}*{cdf}*{{plain_{basis}}}"
            )
            if base and line:
                cells |= self._ratio_cells(sheet, own, basis, rows, base, line.measures[base])
                formula += f"+{{on_ratio_{basis}}}*({latest}+{{ratio_{basis}}}*{{to_come_{basis}}})"
            cells[f"from_{basis}"] = Numbers(terms.value(basis)[present], formula, [rows])
            self._rows[measure, basis] = rows
        added = "".join(f"{{from_{basis}}}+" for basis in terms.bases)
        cells |= {
            "fixed": terms.fixed[present],
            "ultimate": Numbers(terms.ultimate[present], added + "{fixed}"),
        }
        self._rows[measure, "selection"] = sheet.add(int(present.sum()), keys | cells)
        return self._rows[measure, "selection"]

    def _ratio_cells(
        self, sheet: Sheet, own: BasisTerms, basis: Basis, rows: Ints, name: str, base: LineResult
    ) -> dict[str, Any]:
        """The losses to come follow the base's ultimate, its factors, and the measure's own in `rows`."""
        present, shared = (
            base.experience.present,
            basis if basis in base.developed else base.experience.bases[0],
        )
        methods, theirs = self.methods[basis], self.methods[shared]
        formula = (
            f"{sheet.column('ultimate')}{{0}}-{{1}}-{theirs.column('latest')}{{2}}*{theirs.column('cdf')}{{2}}"
            f"/{methods.column('cdf')}{{3}}"
        )
        unseen = (base.experience.unseen or {}).get(shared, 0.0)
        parts = [
            self._rows[name, "selection"],
            (base.selection.above_cap - unseen)[present].tolist(),
            self._rows[name, shared],
            rows,
        ]
        return {
            f"on_ratio_{basis}": own.on_ratio[present],
            f"ratio_{basis}": own.ratio[present],
            f"to_come_{basis}": Numbers(own.losses_to_come[present], formula, parts),
        }

    def _add_basis(self, result: LineResult, basis: Basis, keys: dict[str, Any]) -> tuple[Ints, Numbers]:
        """Writes the factors, triangles and methods. Gives the methods' rows, and the booked amounts."""
        experience, pattern = result.experience, result.developed[basis]
        factors, triangles = self.factors[basis], self.triangles[basis]
        present, ages = experience.present, [f"age{age}" for age in experience.ages]
        segment, position = np.nonzero(present)[0], experience.position(basis)[present]
        cdf_rows = _add_factors(factors, result, basis, keys["measure"], ages)
        rows = triangles.add(
            len(segment), keys | dict(zip(ages, experience.booked[basis][present].T, strict=True))
        )

        def at_latest_age(sheet: Sheet) -> np.ndarray:
            return np.array([sheet.column(age) for age in ages], object)[position]

        booked = Numbers(result.latest(basis)[present], "{0}{1}", [at_latest_age(triangles), rows])
        apriori = result.fits[basis].apriori[:, : len(experience.origins)]
        bf = bornhuetter_ferguson(pattern.latest, pattern.cdf, experience.priced, apriori, 1, pattern.assumed)
        textbook = pattern.textbook
        assumed = np.broadcast_to(textbook.assumed, present.shape)[present]
        steadied = np.broadcast_to(pattern.assumed, present.shape)[present] - assumed
        cells = {
            "premium": experience.priced[present],
            "latest": pattern.latest[present] if experience.is_adjusted else booked,
            "earned": pattern.cdf[present] / pattern_in_force(result, basis).cdf_by_age[segment, position],
            "plain": (textbook.cdf / pattern.cdf)[present],
            "cdf": Numbers(
                pattern.cdf[present], "{0}{1}*{earned}", [at_latest_age(factors), cdf_rows[segment]]
            ),
            "assumed": np.where(assumed != 0, assumed, np.nan),
            "chain_ladder": Numbers(textbook.chain_ladder[present], "{latest}*{cdf}*{plain}+{assumed}"),
            "apriori": apriori[present],
            "steadied": np.where(steadied != 0, steadied, np.nan),
            "bf": Numbers(
                bf[present],
                "IF({premium}>0,{latest}+{apriori}*{premium}*(1-1/{cdf}),"
                "{latest}*{cdf}+{assumed}+{steadied})",
            ),
        }
        return self.methods[basis].add(len(segment), keys | cells), booked


def _is_sum(result: LineResult) -> bool:
    return bool(result.measures) or any(result.ultimate_of(kind).any() for kind in _APART)


def _add_factors(sheet: Sheet, result: LineResult, basis: Basis, measure: str, ages: Sequence[str]) -> Ints:
    """Two rows for each segment. Gives the second's number (S,), which holds the factors to ultimate."""
    pattern, segments = pattern_in_force(result, basis), result.experience.segments
    second = np.tile([False, True], len(segments))
    above, styles = (
        sheet.last_row + np.arange(len(second)),
        np.where(second, "factor", "input_factor").tolist(),
    )
    values = np.stack([pattern.ldf, pattern.cdf_by_age], axis=1).reshape(len(second), -1)
    cells: dict[str, Any] = {"line": result.line, "measure": measure}
    cells |= {
        f"level{depth}": np.repeat(np.array(names, object), 2)
        for depth, names in enumerate(zip(*segments, strict=True))
    }
    cells["origin"] = ["To the next age", "To ultimate"] * len(segments)
    for at, age in enumerate(ages):
        later = "".join(f"*{{{each}}}" for each in ages[at + 1 : at + 2])
        cells[age] = Numbers(values[:, at], f"{sheet.letters[age]}{{0}}{later}", [above], second, styles)
    return sheet.add(len(second), cells)[second]


def _keys(result: LineResult, measure: str) -> dict[str, Any]:
    experience = result.experience
    segment, origin = np.nonzero(experience.present)
    levels = enumerate(zip(*experience.segments, strict=True))
    return {
        "line": result.line,
        "measure": measure,
        **{f"level{depth}": np.array(names, object)[segment] for depth, names in levels},
        "origin": np.array(experience.origin_labels, object)[origin],
    }


def _results(result: LineResult) -> dict[str, Any]:
    selection, present = result.selection, result.experience.present
    cells: dict[str, Any] = {
        "earned_premium": result.experience.premium[present],
        "model": selection.model_ultimate[present],
        "judgement": (selection.ultimate - selection.model_ultimate)[present],
    }
    for basis in result.experience.bases:
        cells[_LESS[basis]] = Numbers(
            (selection.ultimate - result.latest(basis))[present], f"{{ultimate}}-{{{basis}}}"
        )
    return cells


def _selection_columns(bases: Sequence[Basis], units: Formats, with_ratios: bool) -> Columns:
    columns = amounts_to_date(units) | RESULTS | {"method": ("Selected method", "text")}
    columns["apriori"] = ("Selected a priori", "input_number" if units.by_exposure else "input_ratio")
    for basis in bases:
        columns |= {
            f"tail_{basis}": (f"Further tail, {basis}", "input_factor"),
            f"cdf_{basis}": (f"CDF, {basis}", "factor"),
            f"plain_{basis}": (f"Chain ladder's CDF over this, {basis}", "factor"),
            f"bf_{basis}": (f"Weight on {basis} BF", "input_factor"),
            f"chain_ladder_{basis}": (f"Weight on {basis} chain ladder", "input_factor"),
        }
        if with_ratios:
            columns |= {
                f"on_ratio_{basis}": (f"Weight on {basis} ratio to losses", "input_factor"),
                f"ratio_{basis}": (f"Ratio to losses, {basis}", "input_factor"),
                f"to_come_{basis}": (f"Losses still to bear it, {basis}", "amount"),
            }
        columns[f"from_{basis}"] = (f"Ultimate from {basis}", "amount")
    return columns | {
        "fixed": ("Typed, excess and other amounts", "amount"),
        "model": ("Model's ultimate (not live)", "amount"),
        "judgement": ("Judgement (not live)", "amount"),
    }


def _method_columns(units: Formats) -> Columns:
    return {
        "premium": amounts_to_date(units)["earned_premium"],
        "latest": ("Latest (within any cap)", "amount"),
        "earned": ("Share earned, and own timing", "factor"),
        "cdf": ("CDF", "factor"),
        "plain": ("Chain ladder's CDF over this", "factor"),
        "assumed": ("Assumed where nothing has emerged", "amount"),
        "chain_ladder": ("Chain ladder ultimate", "amount"),
        "apriori": ("RSSM a priori", "number" if units.by_exposure else "ratio"),
        "steadied": ("Added by BF where there is no premium", "amount"),
        "bf": ("BF ultimate", "amount"),
    }
