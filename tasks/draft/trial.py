"""A draft as it stands, tried on the extracts."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from rssm_model.grid.periods import Calendar
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from schemas.study import Study
from schemas.study_file import study_from
from tasks.draft.guess import Guess
from tasks.extracts import IN_STUDY, Extracts
from tasks.ingest import read_extracts
from tasks.ingest.book import premium_source
from tasks.ingest.doubts import Doubt, Unanswered, shown
from tasks.ingest.findings import Findings
from tasks.ingest.layouts.reading import same_file
from tasks.ingest.values.headers import Layout
from tasks.ingest.values.rows import Rows, read_rows
from tasks.validation.checks import validate


@dataclass
class Draft:
    folder: Path
    guesses: dict[str, Guess]  # by the table of each extract
    header: dict[str, Any]  # `[study]`
    by: list[str] = field(default_factory=list)

    @property
    def tables(self) -> dict[str, dict[str, Any]]:
        """Those besides `[study]` and the extracts'."""
        accepted = [code for guess in self.guesses.values() for code in guess.accepted]
        tables = {"profitability": {"by": self.by}, "checks": {"accept": accepted}}
        return {name: keys for name, keys in tables.items() if any(keys.values())}

    @property
    def study(self) -> Study:
        extracts = {name: guess.settings for name, guess in self.guesses.items()}
        return study_from({"study": self.header} | extracts | self.tables, "The draft")

    def rows(self, doubts: list[Doubt]) -> list[Rows]:
        """Each extract's typed rows. The doubts about them go into `doubts`, even if they are refused."""
        study, findings, found = self.study, Findings(), []
        sources: list[ClaimsSource | PremiumSource] = [study.claims]
        sources += [premium_source(study, None)] if study.premium else []
        for source in sources:
            beside = tuple(other for other in sources if other is not source and same_file(other, source))
            layout = Layout(source, study.study.segments, beside, attributes=tuple(self.by))
            with findings.gathering():
                rows = read_rows(layout, self.folder, Calendar(), date.today(), findings)
                found += [rows] if rows else []
        doubts += [note for note in findings.notes if isinstance(note, Doubt) and note.material]
        if findings.problems:
            raise Refusal(dict.fromkeys(findings.problems))
        return found

    def warnings(self) -> list[str]:
        """What `rssm check` would warn of."""
        study, extracts = self.study, self._read()
        notes = (*extracts.notes, *validate(extracts, study, self.header["valuation_date"]).notes)
        return list(dict.fromkeys(note.message for note in notes if note.level == "warning"))

    def totals(self) -> str:
        """What the study would hold, whatever else is in doubt."""
        try:
            table = self._read(lenient=True).reconciliation
        except Refusal as refusal:
            return f"refused ({refusal.problems[0]})"
        sums = table.loc[table["item"] == IN_STUDY, ["paid", "reported", "earned_premium"]].sum()
        return shown({name.replace("_", " "): total for name, total in sums.items() if total})

    def _read(self, lenient: bool = False) -> Extracts:
        if "valuation_date" not in self.header:
            raise Refusal("the valuation date is not known yet")
        study = self.study
        try:
            return read_extracts(study, self.folder, self.header["valuation_date"])
        except Unanswered as refusal:
            if not lenient:
                raise
            accept = (*study.checks.accept, *(doubt.code for doubt in refusal.doubts))
            study = study.model_copy(update={"checks": study.checks.model_copy(update={"accept": accept})})
            return read_extracts(study, self.folder, self.header["valuation_date"])
