"""How each ultimate was reached, with all that is needed to redo it by hand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from markupsafe import Markup

from reports_templates.formats import Formats, factor, label, percent
from reports_templates.page.html_table import Column, table
from rssm_model.arrays import Flags, Floats
from rssm_model.bornhuetter_ferguson import bornhuetter_ferguson
from rssm_model.exhibits.selected_terms import SelectedTerms, selected_terms
from rssm_model.valuation.line_result import LineResult

Figures = dict[str, tuple[Floats, Callable[[Any], str]]]  # by heading: (S, O) values, and how to write them
_OTHER = "Typed, excess and other"


@dataclass(frozen=True)
class _Table:
    title: str
    figures: Figures
    rows: Flags  # (S, O) the origins that it lists


@dataclass(frozen=True)
class Workings:
    result: LineResult
    units: Formats

    def of_segment(self, at: int) -> list[tuple[str, Markup]]:
        shown = (each for each in self._tables if each.rows[at].any())
        return [
            (each.title, self._drawn(each.figures, each.rows[at], lambda values: values[at]))
            for each in shown
        ]

    def of_line(self) -> Markup:
        """With segments, only the amounts add up: factors and weights are each segment's own."""
        experience = self.result.experience
        if len(experience.segments) == 1:
            return Markup().join(Markup("<h4>{}</h4>{}").format(*each) for each in self.of_segment(0))
        figures = self._parts
        if not figures:
            (terms,) = self._terms
            figures = {f"From {basis}": (terms.value(basis), self.units.amount) for basis in terms.bases}
            figures |= self._last_columns(terms)
        return self._drawn(figures, experience.present.sum(axis=0) > 0, _summed)

    @cached_property
    def _terms(self) -> list[SelectedTerms]:
        return [selected_terms(part) for _, _, part in self.result.modelled]

    @cached_property
    def _tables(self) -> list[_Table]:
        tables = []
        for (measure, sign, part), terms in zip(self.result.modelled, self._terms, strict=True):
            name = f"{label(measure)}{', turned positive' * (sign < 0)}: " * bool(measure)
            tables += self._methods(name, terms, part.experience.present)
        parts = [_Table("The parts together", self._parts, self.result.experience.present)]
        return tables + parts * bool(self._parts)

    @cached_property
    def _parts(self) -> Figures:
        """Empty for a line that has one part."""
        result, amount = self.result, self.units.amount
        if result.attritional is None:
            return {}
        figures = {
            label(measure) or "Other claims": (sign * part.selection.ultimate, amount)
            for measure, sign, part in result.modelled
        }
        for heading, ultimate in (
            ("Large claims", result.ultimate_of("large")),
            ("Catastrophes", result.ultimate_of("catastrophe")),
            ("Typed for the whole", result.ultimate_of("override")),
        ):
            figures[heading] = (_or_blank(ultimate), amount)
        return figures | {"Ultimate": (result.selection.ultimate, amount)}

    def _methods(self, name: str, terms: SelectedTerms, present: Flags) -> list[_Table]:
        units, bf, ladder = self.units, Figures(), Figures()
        from_ladder = np.zeros(present.shape)
        for basis, each in terms.bases.items():
            by_bf = bornhuetter_ferguson(each.latest, each.cdf, terms.premium, terms.apriori)
            by_ladder = each.latest * each.chain_ladder_cdf
            from_ladder += each.on_chain_ladder * by_ladder
            for figures, method, cdf, ultimate, weight in (
                (bf, "BF", each.cdf, by_bf, each.on_bf),
                (ladder, "chain ladder", each.chain_ladder_cdf, by_ladder, each.on_chain_ladder),
            ):
                figures[label(basis)] = (each.latest, units.amount)
                figures[f"{label(basis)} CDF"] = (cdf, factor)
                figures[f"{label(basis)} {method}"] = (ultimate, units.amount)
                figures[f"Weight on {basis}"] = (weight, percent)
        if not any(each.on_bf.any() for each in terms.bases.values()):
            return [_Table(f"{name}Chain ladder", ladder | self._last_columns(terms), present)]
        on_ladder = np.any([each.on_chain_ladder != 0 for each in terms.bases.values()], axis=0)
        expected: Figures = {
            units.premium_name: (terms.premium, units.premium),
            "A priori": (terms.apriori, units.ratio),
        }
        carried: Figures = {"From chain ladder": (np.where(on_ladder, from_ladder, np.nan), units.amount)}
        return [
            _Table(f"{name}Chain ladder, where it has weight", ladder | carried, present & on_ladder),
            _Table(
                f"{name}Bornhuetter-Ferguson", expected | bf | carried | self._last_columns(terms), present
            ),
        ]

    def _last_columns(self, terms: SelectedTerms) -> Figures:
        return {
            _OTHER: (_or_blank(terms.fixed), self.units.change),
            "Ultimate": (terms.ultimate, self.units.amount),
        }

    @cached_property
    def _origins(self) -> np.ndarray:
        return np.array(self.result.experience.origin_labels, object)

    def _drawn(self, figures: Figures, rows: Flags, by_origin: Callable[[Floats], Floats]) -> Markup:
        columns: dict[str, Sequence[Any]] = {
            name: by_origin(values)[rows].tolist() for name, (values, _) in figures.items()
        }
        layout = [Column("", "Origin"), *(Column(name, name, write) for name, (_, write) in figures.items())]
        drawn = table(columns | {"": self._origins[rows].tolist()}, layout)
        return Markup('<div class="workings">{}</div>').format(drawn)


def _or_blank(amounts: Floats) -> Floats:
    return np.where(amounts == 0, np.nan, amounts)


def _summed(amounts: Floats) -> Floats:
    return np.where(np.isnan(amounts).all(axis=0), np.nan, np.nansum(amounts, axis=0))
