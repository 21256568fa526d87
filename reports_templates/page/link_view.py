"""Link ratios as a heat map, above their averages and the factors that were selected."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.content import StudyContent
from reports_templates.formats import label
from reports_templates.page.detail import Detail
from reports_templates.page.html_table import triangle
from rssm_model.arrays import Floats
from rssm_model.exhibits.link_ratios import AVERAGES, LinkRatios, all_link_ratios, earlier_selected
from rssm_model.exhibits.workings import PatternInUse
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis

_FACTOR, _NOTHING_EMERGED = ",.3f", 1e7
SHADES = np.array(["l3", "l2", "l1", "", "h1", "h2", "h3"], object)  # low to high: classes in style.css


@dataclass(frozen=True)
class FactorRows:
    names: list[str]
    values: Floats  # (rows, A); infinite where there is no factor, since nothing has emerged to multiply
    classes: np.ndarray  # (rows, A) how each cell is shaded or marked
    origins: int  # the first so many rows are link ratios


@dataclass(frozen=True)
class Factors:
    """One basis of a line, or of one of its measures."""

    title: str
    basis: Basis
    result: LineResult
    earlier: pd.DataFrame | None  # as `earlier_selected` takes them

    @property
    def experience(self) -> Experience:
        return self.result.experience

    @cached_property
    def links(self) -> LinkRatios:
        return all_link_ratios(self.experience, self.basis, self.result.settings.development)

    @cached_property
    def _origins(self) -> list[str]:
        return self.experience.origin_labels

    @cached_property
    def _pattern(self) -> PatternInUse:
        return PatternInUse(self.result, self.basis)

    @cached_property
    def _earlier_by_path(self) -> dict[object, pd.DataFrame]:
        if self.earlier is None:
            return {}
        earlier = self.earlier
        if self._pattern.of(-1).is_plain:
            earlier = earlier.assign(cdf=earlier["textbook_cdf"])
        return dict(list(earlier.groupby("path", sort=False)))

    @property
    def losses(self) -> Floats:
        """(S, O, A) the amounts whose link ratios these are."""
        return self.experience.losses[self.basis]

    def title_of_losses(self, line: LineResult) -> str:
        """How those differ from the line's gross triangle; "" if they do not."""
        if np.array_equal(self.losses, line.experience.booked[self.basis], equal_nan=True):
            return ""
        apart = ["without the claims set apart"] * bool(line.ultimate_of("large", "catastrophe").any())
        return ", ".join([self.title, "as developed", *apart, *["capped"] * bool(self.experience.capped)])

    def rows_of_line(self) -> FactorRows:
        averages = {
            AVERAGES[name].label: np.append(each[-1], np.nan) for name, each in self.links.averages.items()
        }
        return self._rows(-1, averages, self.links.of(-1))

    def of_line(self, detail: Detail | None) -> Markup:
        """With `detail`, the link ratios and averages too."""
        if detail is None:
            return self._table(self._rows(-1, {}, None))
        rows, size = self.rows_of_line(), len(self.experience.origins)
        rows.values[:size] = detail.latest(rows.values[:size], self.experience)
        return self._table(rows)

    def of_segment(self, at: int, with_links: bool) -> Markup:
        return self._table(self._rows(at, {}, self.links.of(at) if with_links else None))

    def _rows(self, at: int, above: dict[str, Floats], links: LinkRatios | None) -> FactorRows:
        """The link ratios, the rows `above`, and then what was selected."""
        experience, used = self.experience, self._pattern.of(at)
        rows = above | {row.name: row.values for row in used.above} | {"Selected": used.selected}
        if (earlier := self._earlier_by_path.get(() if at < 0 else experience.segments[at])) is not None:
            rows["Last selected"] = earlier_selected(earlier, experience, self.basis, at)
        rows |= {row.name: row.values for row in used.below}
        origins = self._origins if links else []
        values = np.vstack([np.full((len(origins), len(experience.ages)), np.nan), *rows.values()])
        classes = np.full(values.shape, "", object)
        if links:
            values[: len(origins), :-1] = links.ratio
            marks = np.where(links.used, SHADES[links.shade + 3], "idle")
            classes[: len(origins), :-1] = np.where(links.excluded, "out", marks)
        return FactorRows(
            [*origins, *rows], np.where(values > _NOTHING_EMERGED, np.inf, values), classes, len(origins)
        )

    def _table(self, rows: FactorRows) -> Markup:
        looks = {rows.origins: "first"} if rows.origins else {}
        looks[rows.names.index("Selected")] = "selected"
        return triangle(rows.values, rows.names, self.experience.ages, _FACTOR, rows.classes, looks)


def factors_of(content: StudyContent, result: LineResult) -> list[Factors]:
    """The patterns that the selection rests on."""
    return [
        Factors(
            f"{label(measure)}, {basis}" if measure else label(basis),
            basis,
            part,
            content.earlier_factors.get(measure, {}).get(result.line),
        )
        for measure, _, part in result.modelled
        for basis in part.experience.bases
    ]
