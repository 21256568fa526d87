"""The factors that a selection used, from a segment's own average down to the factor to ultimate.

The review page, the report and the workbook all show these, so that each shows the same.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.selection.blend import blend_bases, on_textbook
from rssm_model.selection.indications import CHAIN_LADDER, MODEL
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis

_VISIBLE = 0.0005  # in a factor shown to three decimals
_COLUMNS = ["own_factor", "parent_factor", "complement", "credibility", "selected_factor", "cdf"]


class FactorRow(NamedTuple):
    key: str
    name: str
    meaning: str
    values: Floats  # (A,) NaN where the row has nothing


@dataclass(frozen=True)
class FactorWorkings:
    """One triangle's factors (A,). The last of `selected` is the tail."""

    above: list[FactorRow]  # how a segment's factors came from its own averages
    selected: Floats
    source: np.ndarray
    below: list[FactorRow]  # from those to ultimate
    to_ultimate: Floats
    is_plain: bool  # the line's method uses the plain averages, though the model has a pattern of its own
    differs_by_origin: bool  # some origin's factor to ultimate is not that of its age


@dataclass(frozen=True)
class PatternInUse:
    """One basis of whatever has a pattern of its own: a line, or one of its measures."""

    result: LineResult
    basis: Basis

    def of(self, segment: int) -> FactorWorkings:
        """A segment's factors, or with -1 the line's."""
        model, used = self._model, self._model.for_method(self.result.selection.method)
        own, parent, complement, credibility, selected, cdf = self._table[segment]
        source = self._source[segment]
        above = _weighting(own, parent, complement, credibility, selected, source) if segment >= 0 else []
        if used is not model:
            above, selected, cdf = [], used.ldf[0], used.cdf_by_age[0]
        further = self._further_tail(self.result.selection.method, segment)
        below = [FactorRow("cdf", "To ultimate", "The selected factors multiplied together", cdf * further)]
        if further != 1:
            meaning = "Brings paid and reported to one ultimate. It is in the factor to ultimate"
            below.insert(0, FactorRow("further", "Further tail", meaning, np.r_[cdf[1:] * np.nan, further]))
        if (plain := model.unadjusted) and used is model:
            meaning = "The plain averages, which the methods beside the RSSM's BF use"
            plain_cdf = plain.cdf_by_age[0] * self._further_tail(CHAIN_LADDER, segment)
            below.append(FactorRow("plain", "Chain ladder's", meaning, plain.ldf[0]))
            below.append(FactorRow("plain_cdf", "Its to ultimate", meaning, plain_cdf))
        experience, at = self.result.experience, max(segment, 0)
        by_age = used.cdf_by_age[at][experience.position(self.basis)[at]]
        differs = (np.abs(used.cdf[at] - by_age) > _VISIBLE)[experience.present[at]].any()
        return FactorWorkings(above, selected, source, below, cdf * further, used is not model, bool(differs))

    def by_origin(self, method: str) -> Floats:
        """(S, O) the factor from each origin's latest amount to ultimate, as this method has it."""
        has_one = not any(each.unadjusted for each in self.result.developed.values())
        return self.result.selection.cdf[self.basis] if has_one or method == MODEL else self._plain_cdf

    @property
    def _model(self) -> Developed:
        return self.result.developed[self.basis]

    @cached_property
    def _table(self) -> Floats:
        """(N, 6, A) `_COLUMNS` for each segment, if there are any, and last for the line."""
        factors = self._model.tables["factors"][_COLUMNS].to_numpy(float)
        return factors.reshape(-1, len(self.result.experience.ages), len(_COLUMNS)).transpose(0, 2, 1)

    @cached_property
    def _source(self) -> np.ndarray:
        return self._model.tables["factors"]["source"].to_numpy(object).reshape(len(self._table), -1)

    @cached_property
    def _plain_cdf(self) -> Floats:
        result = self.result
        blend = blend_bases(result.experience, result.developed, result.fits, result.settings.reserves)
        return on_textbook(blend, result.experience, result.developed).cdf[self.basis]

    def _further_tail(self, method: str, segment: int) -> float:
        """The line's is its segments', weighted by their ultimates."""
        pattern = self._model.for_method(method)
        tails = self.by_origin(method)[:, 0] / pattern.cdf[:, 0]
        if segment < 0:
            size = np.abs(pattern.chain_ladder).sum(axis=1)
            return round(float(divide(tails @ size, size.sum(), 1.0)), 12)
        return round(float(tails[segment]), 12)


def factor_workings(result: LineResult, basis: Basis, segment: int) -> FactorWorkings:
    return PatternInUse(result, basis).of(segment)


def _weighting(
    own: Floats, parent: Floats, complement: Floats, credibility: Floats, selected: Floats, source: np.ndarray
) -> list[FactorRow]:
    weighted = credibility * np.nan_to_num(own) + (1 - credibility) * complement
    rows = [
        FactorRow("own", "Own", "The segment's own average", own),
        FactorRow("parent", "Parent's", "The factor of the level above", parent),
        FactorRow(
            "complement", "Complement", "The parent's, moved as the segment's other ages are", complement
        ),
        FactorRow(
            "credibility", "Credibility", "The weight on its own; the rest is on the complement", credibility
        ),
    ]
    moved = np.where(source == "average", divide(selected, weighted, np.nan), np.nan)
    if (np.abs(moved - 1) > _VISIBLE).any():
        rows.append(FactorRow("smoothing", "× Smoothing", "Across ages, and toward any peers", moved))
    return rows
