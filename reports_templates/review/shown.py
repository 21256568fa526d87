"""What the review page is given to show."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from rssm_model.arrays import Flags, Floats
from rssm_model.pricing.result import LinePricing
from rssm_model.selection.overrides import method_weights
from rssm_model.selection.precedence import effects_of
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis
from schemas.overrides import Override
from schemas.reporting import ReportSettings

Column = tuple[str, Basis | None]  # a method, on one basis or on both
UNSAVED = "(unsaved)"  # the reason and the author of an entry until it is saved


class Change(NamedTuple):
    """One thing that a save would do to the overrides file."""

    action: str  # "add", "withdraw" or "confirm"
    entry: Override


class Scope(BaseModel, frozen=True):
    """The part of the book that is on the page."""

    line: str = ""
    measure: str = ""
    segment: int = -1  # an index; -1: the whole line
    basis: Basis = "reported"
    tab: Literal["ratios", "amounts", "methods", "rates"] = "ratios"
    methods: Literal["main", "both", "paid", "reported"] = "main"

    def within(self, result: LineResult) -> Self:
        """This scope on a line, with the line's first choice in place of any that it does not have."""
        measures = list(result.measures) or [""]
        scope = self.model_copy(
            update={"line": result.line, "measure": self.measure if self.measure in measures else measures[0]}
        )
        experience = scope.part_of(result).experience
        segment = self.segment if experience.levels and 0 <= self.segment < len(experience.segments) else -1
        basis = self.basis if self.basis in experience.bases else experience.bases[0]
        return scope.model_copy(update={"segment": segment, "basis": basis})

    def part_of(self, result: LineResult) -> LineResult:
        """The result on which picks are made: the measure's own, and without losses that are set apart."""
        return result.measures.get(self.measure, result.attritional or result)

    def path(self, experience: Experience) -> tuple[str, ...]:
        return () if self.segment < 0 else experience.segments[self.segment]

    def cells(self, experience: Experience) -> Flags:
        """(S, O) the origins with premium or claims in the segments shown."""
        return experience.present & experience.under(self.path(experience))[:, None]

    def by_origin(self, experience: Experience, values: Floats) -> Floats:
        """(O,) the sum of (S, O) values over the segments shown."""
        return values.sum(axis=0, where=self.cells(experience))

    def origins_shown(self, experience: Experience) -> list[int]:
        return np.flatnonzero(self.cells(experience).any(axis=0)).tolist()

    def covers(self, override: Override, experience: Experience) -> bool:
        """Whether the entry applies to all of the segments shown."""
        same = override.line == self.line and override.measure in (None, self.measure)
        return same and self.path(experience)[: len(override.segment)] == override.segment


@dataclass(frozen=True)
class Earlier:
    """A line's published figures at the valuation before this one."""

    valuation: date
    origins: pd.DataFrame  # path, origin (its first month), earned_premium, ultimate, ibnr, unpaid
    factors: pd.DataFrame | None

    def rows(self, path: tuple[str, ...]) -> pd.DataFrame:
        return self.origins[self.origins["path"].isin([path])] if path else self.origins

    def by_origin(self, experience: Experience, path: tuple[str, ...], column: str) -> Floats:
        """(O,) NaN for an origin that was not there."""
        sums = self.rows(path).groupby("origin")[column].sum(min_count=1)
        return sums.reindex(experience.origins).to_numpy(float)


@dataclass(frozen=True)
class Published:
    version: int
    is_shown: bool  # its ultimates are those on the page
    standing: str  # a sentence on how it stands to the latest approved version, if there is one
    obstacle: str  # why it is out of date, or cannot be signed for another reason
    fault: str  # what is wrong with the signed copy

    @property
    def is_current(self) -> bool:
        return self.is_shown and not self.obstacle

    @property
    def is_signed(self) -> bool:
        return self.standing.startswith("This is version")

    @property
    def has_signed_figures(self) -> bool:
        return self.is_signed or "Its figures are the same" in self.standing


@dataclass(frozen=True)
class Shown:
    scope: Scope
    report: ReportSettings
    results: dict[str, LineResult]
    waiting: dict[str, frozenset[str]]  # the lines that await a refit, each with the methods that do
    model: LineResult | None  # the scope's line with no override at all; None until it is fitted
    pricing: LinePricing | None  # the scope's line's, on the tab for the rates
    earlier: Earlier | None
    earlier_measure: Earlier | None
    entries: list[Override]
    valued: list[Override]  # those of the scope's line that its figures rest on
    changes: list[Change]
    can_undo: bool
    can_redo: bool
    file_name: str
    later: date | None  # the next valuation that is there already, and which a save leaves as it is
    save_obstacle: str
    is_troubled: bool  # the files cannot be used as they stand
    published: Published | None
    problems: list[str]
    run_lines: list[str]
    run_status: int | None  # None while a run goes on

    @property
    def line(self) -> LineResult:
        return self.results[self.scope.line]

    @property
    def part(self) -> LineResult:
        return self.scope.part_of(self.line)

    @property
    def earlier_ultimates(self) -> Floats | None:
        """(O,) of the part shown, at the last valuation. Losses that are set apart are not published so."""
        scope, experience = self.scope, self.part.experience
        if self.earlier_measure is None or (self.part is not self.line and not scope.measure):
            return None
        then = self.earlier_measure.by_origin(experience, scope.path(experience), "ultimate")
        return then * self.line.signs.get(scope.measure, 1)

    @property
    def earlier_premium(self) -> Floats:
        """(O,) earned by the last valuation; NaN if there was none."""
        experience = self.part.experience
        if self.earlier is None:
            return np.full(len(experience.origins), np.nan)
        return self.earlier.by_origin(experience, self.scope.path(experience), "earned_premium")

    @property
    def is_busy(self) -> bool:
        return bool(self.waiting) or self.model is None or self.run_status is None

    @property
    def approval_obstacle(self) -> str:
        """Why the page cannot approve now; "" if it can."""
        if self.is_troubled:
            return "The files must be mended first."
        if self.changes:
            return "There are unsaved changes. Save them and rerun, or undo them."
        if self.run_status is None or self.waiting:
            return "The figures are still being worked out."
        if self.published is None or not self.published.is_shown:
            return "The figures on this page are not published yet. Rerun first."
        return self.published.obstacle or self.published.fault


@dataclass(frozen=True)
class Movement:
    """One origin's step to one age, and the claims behind it."""

    scope: Scope
    report: ReportSettings
    experience: Experience
    origin: int
    age: int
    claims: pd.DataFrame | None  # None: the extract has no claim ids


def entry_id(override: Override) -> str:
    """A name by which the page can point at an entry."""
    return hashlib.sha256(override.model_dump_json().encode()).hexdigest()[:16]


def weights_by_origin(result: LineResult, entries: Sequence[Override], scope: Scope) -> dict[Column, Floats]:
    """(O,) the weight that the scope's own entries, and wider ones, put on each method."""
    experience = result.experience
    methods = [each for each in entries if scope.covers(each, experience) and each.ultimate is None]
    effects = effects_of(methods, experience.calendar, experience.valuation)
    covering = [each.entry for each in effects if not each.collides]
    count = np.maximum(scope.cells(experience).sum(axis=0), 1)
    return {
        column: scope.by_origin(experience, shares) / count
        for column, shares in method_weights(experience, covering, result.selection.method).items()
    }


def weights_in_force(
    result: LineResult, entries: Sequence[Override], scope: Scope, origin: int | None
) -> dict[Column, float]:
    """The weights of one origin; with None, those that are set for all origins."""
    if origin is None:
        entries = [each for each in entries if each.origin is None]
        origin = next(iter(scope.origins_shown(result.experience)), 0)
    weights = weights_by_origin(result, entries, scope)
    return {column: round(float(shares[origin]), 6) for column, shares in weights.items() if shares[origin]}
