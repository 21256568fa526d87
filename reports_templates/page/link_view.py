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
from rssm_model.exhibits.selected_terms import modelled_parts, pattern_in_force
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis

_FACTOR, _NOTHING_EMERGED = ",.3f", 1e7
_COLUMNS = ["own_factor", "parent_factor", "credibility", "selected_factor", "cdf"]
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
    def _selected(self) -> Floats:
        """(N, 5, A) `_COLUMNS` for each segment, if there are any, and last for the line."""
        factors = self.result.developed[self.basis].tables["factors"][_COLUMNS].to_numpy(float)
        rows = factors.reshape(-1, len(self.experience.ages), len(_COLUMNS)).transpose(0, 2, 1).copy()
        if self._on_textbook:
            pattern = pattern_in_force(self.result, self.basis)
            rows[-1, -2:] = pattern.ldf[0], pattern.cdf_by_age[0]
        return rows

    @property
    def _on_textbook(self) -> bool:
        """Whether the line's method uses the plain averages, where the model has a pattern of its own."""
        return pattern_in_force(self.result, self.basis) is not self.result.developed[self.basis]

    @cached_property
    def _earlier_by_path(self) -> dict[object, pd.DataFrame]:
        if self.earlier is None:
            return {}
        earlier = self.earlier.assign(cdf=self.earlier["textbook_cdf"]) if self._on_textbook else self.earlier
        return dict(list(earlier.groupby("path", sort=False)))

    def rows_of_line(self) -> FactorRows:
        averages = {
            AVERAGES[name].label: np.append(each[-1], np.nan) for name, each in self.links.averages.items()
        }
        if (textbook := self.result.developed[self.basis].unadjusted) and not self._on_textbook:
            averages["Chain ladder's"] = textbook.ldf[0]
        return self._rows(-1, averages, self.links.of(-1))

    def of_line(self, detail: Detail | None) -> Markup:
        """With `detail`, the link ratios and averages too."""
        if detail is None:
            return self._table(self._rows(-1, {}, None))
        rows, size = self.rows_of_line(), len(self.experience.origins)
        rows.values[:size] = detail.latest(rows.values[:size], self.experience)
        return self._table(rows)

    def of_segment(self, at: int, with_links: bool) -> Markup:
        above = dict(zip(("Own", "Parent's", "Credibility"), self._selected[at], strict=False))
        return self._table(self._rows(at, above, self.links.of(at) if with_links else None))

    def _rows(self, at: int, above: dict[str, Floats], links: LinkRatios | None) -> FactorRows:
        """The link ratios, the rows `above`, and then what was selected."""
        experience, rows = self.experience, above | {"Selected": self._selected[at, -2]}
        if (earlier := self._earlier_by_path.get(() if at < 0 else experience.segments[at])) is not None:
            rows["Last selected"] = earlier_selected(earlier, experience, self.basis, at)
        rows["To ultimate"] = self._selected[at, -1]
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
        for measure, _, part in modelled_parts(result)
        for basis in part.experience.bases
    ]
