"""The columns of each layout, and how a file's headers are matched to them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from schemas.refusal import Refusal
from schemas.sources import ClaimsSource, PremiumSource
from tasks.ingest.findings import nearest, quoted

Kind = Literal["label", "id", "date", "origin", "evaluation", "age", "amount"]

_KINDS: dict[Kind, str] = {
    "id": "claim_id",
    "date": "accident_date transaction_date report_date effective_date expiry_date",
    "origin": "origin",
    "evaluation": "evaluation evaluation_date",
    "age": "age",
    "amount": "paid reported case case_change bulk_reserve earned_premium written_premium",
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}
# Required and optional columns. The first required one is the date that every real row has.
COLUMNS = {
    "transactions": ("accident_date transaction_date paid", "case_change claim_id report_date"),
    "snapshots": ("accident_date claim_id evaluation_date paid", "case reported"),
    "triangle": ("origin", "evaluation age paid reported case case_change bulk_reserve"),
    "wide": ("origin", "basis"),
    "earned": ("origin earned_premium", "evaluation age"),
    "policies": ("effective_date expiry_date written_premium", "transaction_date"),
}
AGE_PREFIX, AMOUNT_PREFIX, PART_PREFIX = "age:", "amount:", "sum_over:"
_AGE_HEADER = re.compile(
    r"(?:age|dev|development|lag|months?|m)?[\s_]*(\d{1,4})(?:[.,]0+)?[\s_]*(?:m|mos?|mths?|months?)?", re.I
)


def folded(header: str) -> str:
    """A header without its case, spacing and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", header).casefold()))


def kind_of(name: str) -> Kind:
    return "amount" if name.startswith((AGE_PREFIX, AMOUNT_PREFIX)) else _KIND_OF.get(name, "label")


def age_in(header: str) -> int | None:
    match = _AGE_HEADER.fullmatch(header.strip())
    return int(match[1]) if match else None


@dataclass(frozen=True)
class Layout:
    """What to look for in an extract's files."""

    source: ClaimsSource | PremiumSource
    levels: tuple[str, ...]

    @property
    def extract(self) -> str:
        return "claims" if isinstance(self.source, ClaimsSource) else "premium"

    @property
    def anchor(self) -> str:
        return COLUMNS[self.source.layout][0].split()[0]

    @property
    def parts(self) -> tuple[str, ...]:
        """Columns that split the rows more finely than the study's segments."""
        return tuple(PART_PREFIX + header for header in self.source.sum_over)

    @property
    def required(self) -> list[str]:
        line = [] if self.source.line else ["line"]
        return [*line, *self.levels, *self.parts, *COLUMNS[self.source.layout][0].split()]

    @property
    def optional(self) -> list[str]:
        return COLUMNS[self.source.layout][1].split()

    def header_for(self, name: str) -> str:
        return self.source.columns.get(name, name.removeprefix(AMOUNT_PREFIX).removeprefix(PART_PREFIX))

    def setting(self, text: str) -> str:
        return f"{text} under [{self.extract}]"

    def score(self, cells: Sequence[str]) -> int:
        """How much a row looks like this layout's header."""
        wanted = {folded(self.header_for(name)) for name in self.required + self.optional}
        matches = len(wanted & {folded(cell) for cell in cells} - {""})
        ages = self.source.layout == "wide" and any(age_in(cell) for cell in cells)
        return matches + bool(matches and ages)

    def refuse_unknown_names(self) -> None:
        known = self.required + self.optional
        orders = self.source.date_order if isinstance(self.source.date_order, dict) else {}
        problems = [
            f"[{self.extract}] {key}: the {self.source.layout} layout has no column {name!r}."
            f"{nearest(name, known)} Our name goes on the left, and is one of: {', '.join(known)}."
            for key, names in (("columns", self.source.columns), ("date_order", orders))
            for name in names
            if name not in known
        ]
        if problems:
            raise Refusal(problems)

    def locate(self, header: Sequence[str], file: str) -> tuple[dict[str, int], list[str]]:
        """The position of each column that the file has, and the problems with the others."""
        found, problems = {}, []
        claimed = {folded(theirs) for theirs in self.source.columns.values()}
        for name in self.required + self.optional:
            theirs, mapped = self.header_for(name), name in self.source.columns
            wanted = name in self.required or (mapped and theirs != "")
            if not wanted and (not theirs or folded(theirs) in claimed or name == "bulk_reserve"):
                continue
            matches = [at for at, cell in enumerate(header) if cell.strip() == theirs] or [
                at for at, cell in enumerate(header) if folded(cell) == folded(theirs) != ""
            ]
            if len(matches) == 1:
                found[name] = matches[0]
            elif matches:
                problems.append(f"{file}: {len(matches)} columns are headed {quoted(theirs)}; rename one.")
            elif wanted:
                problems.append(self._missing(name, header, file))
        if self.source.layout == "wide":
            problems += _add_ages(found, header, file)
        if self.source.layout == "triangle":
            for either in (("evaluation", "age"), ("paid", "reported")):
                if not found.keys() & either and not self.source.columns.keys() & either:
                    problems.append(self._missing(either[0], header, file, f" or {either[1]!r}"))
        return self._without_spares(found), problems

    def _without_spares(self, found: dict[str, int]) -> dict[str, int]:
        """Of two columns that say the same thing, keep the one that the user named, or the plainer."""
        spare = set()
        if found.keys() >= {"evaluation", "age"}:
            named = self.source.columns.keys()
            spare.add("evaluation" if "age" in named and "evaluation" not in named else "age")
        if isinstance(self.source, ClaimsSource) and self.source.layout == "triangle":
            spare.add("case_change" if self.source.cumulative else "case")
            spare |= {"case", "case_change"} if "reported" in found else {"bulk_reserve"}
        if self.source.layout == "snapshots" and "case" in found:
            spare.add("reported")
        return {name: at for name, at in found.items() if name not in spare}

    def _missing(self, name: str, header: Sequence[str], file: str, other: str = "") -> str:
        theirs, cells = self.header_for(name), [cell.strip() for cell in header if cell.strip()]
        fix = self.setting(f'columns = {{ {name} = "its header" }}')
        if name == "line":
            fix += ', or give the whole file one line with line = "Motor"'
        if name in self.parts:
            fix = self.setting("sum_over")
        return (
            f"{file}: there is no column {quoted(theirs)}{other}.{nearest(theirs, cells)} "
            f"Its headers are {', '.join(map(quoted, cells[:30]))}. Name the right one with {fix}."
        )


def _add_ages(found: dict[str, int], header: Sequence[str], file: str) -> list[str]:
    ages = [(age, at) for at, cell in enumerate(header) if (age := age_in(cell)) is not None]
    ages = [(age, at) for age, at in ages if at not in found.values()]
    found.update({f"{AGE_PREFIX}{age}": at for age, at in ages})
    if not ages:
        return [f"{file}: a wide triangle needs one column for each age, headed 12, 24, 36 and so on."]
    if len(dict(ages)) < len(ages):
        return [f"{file}: two columns have the same age. Give paid and reported rows of their own."]
    return []
