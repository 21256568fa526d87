"""How the review page names a pick, wherever it speaks of one."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from reports_templates.formats import label
from reports_templates.review.shown import Change
from rssm_model.selection.picks import describe_today, status, unit_of_apriori
from rssm_model.selection.precedence import Effect, age_today
from rssm_model.triangles import Experience
from schemas.overrides import Override
from schemas.reporting import ReportSettings


@dataclass(frozen=True)
class Wording:
    experience: Experience  # of any line: only its calendar and its kind of premium are read
    per_unit: float | None

    @classmethod
    def of(cls, experience: Experience, report: ReportSettings) -> Self:
        return cls(experience, unit_of_apriori(experience, report.amounts_in))

    def what(self, entry: Override) -> str:
        age = age_today(entry, self.experience.calendar, self.experience.valuation)
        return describe_today(Effect(entry, "in force", age), label, per_unit=self.per_unit)

    def where(self, entry: Override) -> str:
        """Within its line."""
        return " · ".join(filter(None, [entry.measure, " / ".join(entry.segment), entry.basis]))

    def entry(self, entry: Override) -> str:
        return f"“{self.what(entry)}” ({' · '.join(filter(None, [entry.line, self.where(entry)]))})"

    def changes(self, changes: Iterable[Change]) -> str:
        return "; ".join(f"{action} {self.entry(entry)}" for action, entry in changes)

    def status(self, effect: Effect) -> str:
        return status(effect, label, per_unit=self.per_unit)
