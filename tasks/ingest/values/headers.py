"""The columns of each layout, and how a file's headers are matched to them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource, Source
from tasks.ingest.findings import nearest, quoted
from tasks.ingest.readers.table import Kind
from tasks.ingest.text.ages import read_age
from tasks.ingest.text.periods import names_a_period
from tasks.ingest.text.vocabulary import basis_in, folded

_KINDS: dict[Kind, str] = {
    "id": "claim_id policy_id",
    "date": """accident_date transaction_date report_date closed_date inception_date effective_date
        expiry_date cancellation_date endorsement_date""",
    "origin": "origin",
    "evaluation": "evaluation evaluation_date",
    "age": "age",
    "amount": """paid reported case case_change bulk_reserve amount earned_premium written_premium exposure
        claim_count closed_count open_count _case losses rerated_premium""",
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}
_OF_A_CLAIM = "closed_date inception_date status event policy_id"
# Required, optional and extra columns. The first required one is the date that every real row has.
# An extra column that the study file does not name is read if it can be, and otherwise left alone.
COLUMNS = {
    "transactions": (
        "accident_date transaction_date",
        "paid case_change reported claim_id report_date transaction_type amount",
        _OF_A_CLAIM,
    ),
    "snapshots": (
        "accident_date claim_id evaluation_date paid",
        "case reported",
        f"report_date {_OF_A_CLAIM}",
    ),
    "triangle": (
        "origin",
        "evaluation age paid reported case case_change bulk_reserve basis amount",
        "claim_count closed_count open_count",
    ),
    "wide": ("origin", "basis", ""),
    "panel": ("origin losses", "", "claim_count earned_premium exposure rerated_premium"),
    "earned": (
        "origin",
        "earned_premium evaluation age",
        "written_premium exposure rerated_premium policy_id",
    ),
    "policies": (
        "effective_date expiry_date",
        "written_premium transaction_date",
        "exposure rerated_premium policy_id cancellation_date endorsement_date version",
    ),
}
# A file needs one column of each group; the first is the usual one.
_ALTERNATIVES: dict[str, list[tuple[str, ...]]] = {
    "transactions": [("paid", "amount")],
    "triangle": [("evaluation", "age"), ("paid", "reported", "amount")],
    "earned": [("earned_premium", "written_premium", "exposure")],
    "policies": [("written_premium", "exposure")],
}
MAY_BE_EMPTY = (
    "report_date",
    "closed_date",
    "inception_date",
    "status",
    "event",
    "cancellation_date",
    "endorsement_date",
    "version",
)
AGE_PREFIX, EVALUATION_PREFIX = "age:", "evaluation:"  # the columns of a wide triangle
AMOUNT_PREFIX, PART_PREFIX, BY_PREFIX = "amount:", "sum_over:", "by:"
_SUMMED = ("triangle", "wide", "panel", "earned")  # layouts whose rows an attribute splits into parts
_ONLY_IF_NAMED = ("bulk_reserve", "cancellation_date", "endorsement_date", "version")
_TERM = "+"  # "paid+1" is the second of the columns that add up to paid


def kind_of(name: str) -> Kind:
    if name.startswith((AGE_PREFIX, EVALUATION_PREFIX, AMOUNT_PREFIX)):
        return "amount"
    return _KIND_OF.get(name.partition(_TERM)[0], "label")


def term_name(name: str, number: int) -> str:
    """The name under which one of the several columns that make up `name` is read."""
    return f"{name}{_TERM}{number}" if number else name


def positions_of(theirs: str, header: Sequence[str]) -> list[int]:
    """Where a header stands: as it is written or, failing that, in any case and spacing."""
    exactly = [at for at, cell in enumerate(header) if cell.strip() == theirs]
    return exactly or [at for at, cell in enumerate(header) if folded(cell) == folded(theirs) != ""]


@dataclass(frozen=True)
class Layout:
    """What to look for in an extract's files."""

    source: ClaimsSource | PremiumSource
    levels: tuple[str, ...]
    siblings: tuple[Source, ...] = ()  # other readers of the same file, whose columns count as used
    table: str | None = None  # the study file's table, if neither [claims] nor [premium]
    attributes: tuple[str, ...] = ()  # of policies. Single claims may get them through their policy_id

    @property
    def extract(self) -> str:
        return self.table or ("claims" if isinstance(self.source, ClaimsSource) else "premium")

    @property
    def anchor(self) -> str:
        return COLUMNS[self.source.layout][0].split()[0]

    @property
    def parts(self) -> tuple[str, ...]:
        """Columns that split the rows more finely than the study's segments."""
        own = tuple(PART_PREFIX + header for header in self.source.sum_over)
        return (*own, *self.attribute_columns) if self.source.layout in _SUMMED else own

    @property
    def attribute_columns(self) -> list[str]:
        return [BY_PREFIX + name for name in self.attributes if name not in self.levels]

    @property
    def required(self) -> list[str]:
        line = [] if self.source.line else ["line"]
        by = self.attribute_columns if self.source.layout == "policies" else []
        return [*line, *self.levels, *self.parts, *by, *COLUMNS[self.source.layout][0].split()]

    @property
    def optional(self) -> list[str]:
        names = " ".join(COLUMNS[self.source.layout][1:]).split()
        names += self.attribute_columns if self.source.layout in ("transactions", "snapshots") else []
        return [name for name in names if name not in self.levels]

    @property
    def alternatives(self) -> list[tuple[str, ...]]:
        return _ALTERNATIVES.get(self.source.layout, [])

    @property
    def unasked(self) -> list[str]:
        """The extra columns that neither the study file names nor the layout needs."""
        extras = COLUMNS[self.source.layout][2].split()
        return [name for name in extras if name in self.optional and name not in self.source.columns]

    def kind(self, name: str) -> Kind:
        """A segment level is a label, even if it is named like an extra column."""
        return "label" if name in self.levels else kind_of(name)

    def terms(self, name: str) -> list[tuple[int, str]]:
        """The sign and header of each column that makes up `name`. Most names have one."""
        name = name.removeprefix(BY_PREFIX)
        written = self.source.columns.get(name, name.removeprefix(AMOUNT_PREFIX).removeprefix(PART_PREFIX))
        headers = [written] if isinstance(written, str) else written
        if self.kind(name) != "amount":
            return [(1, header) for header in headers]
        return [signed(header) for header in headers]

    def header_for(self, name: str) -> str:
        return self.terms(name)[0][1]

    def setting(self, text: str) -> str:
        return f"{text} under [{self.extract}]"

    def score(self, cells: Sequence[str]) -> int:
        """How much a row looks like this layout's header."""
        matches = len(self._headers.intersection(folded(cell) for cell in cells if len(cell) < 200))
        ages = matches and self.is_wide and any(read_age(cell) or names_a_period(cell) for cell in cells)
        return matches + bool(ages)

    @cached_property
    def _headers(self) -> set[str]:
        return {folded(self.header_for(name)) for name in self.required + self.optional} - {""}

    @property
    def is_wide(self) -> bool:
        return self.source.layout == "wide"

    @property
    def sheets_of_others(self) -> set[str]:
        sheets = [source.sheet or () for source in self.siblings]
        return {title for sheet in sheets for title in ([sheet] if isinstance(sheet, str) else sheet)}

    def fits(self, header: Sequence[str]) -> bool:
        """Whether a table with this header has the dates and amounts, whatever labels it lacks."""
        needed = {*self.required, *(name for group in self.alternatives for name in group)}
        spare = [name for name in self.optional if name not in needed]
        ages = sum(bool(read_age(cell) or names_a_period(cell)) for cell in header)
        problems = self.locate(
            header, "", ["line", *self.levels, *self.parts, *self.attribute_columns, *spare]
        )[1]
        return not problems and (ages > 1 or not self.is_wide)

    def refuse_unknown_names(self) -> None:
        known = [name.removeprefix(BY_PREFIX) for name in self.required + self.optional]
        orders = self.source.date_order if isinstance(self.source.date_order, dict) else {}
        named = [name for name, header in self.source.columns.items() if header]
        problems = [
            f"[{self.extract}] {key}: the {self.source.layout} layout has no column {name!r}."
            f"{nearest(name, known)} Our name goes on the left, and is one of: {', '.join(known)}."
            for key, names in (("columns", named), ("date_order", orders))
            for name in names
            if name not in known
        ]
        for name in named:
            headers = [folded(header) for _, header in self.terms(name)]
            if len(headers) > 1 and self.kind(name) in ("label", "id", "age"):
                problems.append(f"[{self.extract}] columns: {name} takes one header, not a list.")
            elif len(set(headers)) < len(headers):
                problems.append(f"[{self.extract}] columns: {name} lists one header twice.")
        if problems:
            raise Refusal(problems)

    def locate(
        self, header: Sequence[str], file: str, given: Collection[str] = ()
    ) -> tuple[dict[str, int], list[str]]:
        """The position of each column that the file has, and the problems with the others.

        `given` names the columns whose value is known from elsewhere, such as the sheet's name.
        """
        found, problems = {}, []
        for name in self.required + self.optional:
            wanted = name in self.required or bool(self.source.columns.get(name.removeprefix(BY_PREFIX)))
            if name in given or (not wanted and not self._found_by_its_name(name)):
                continue
            for number, (_, theirs) in enumerate(self.terms(name)):
                matches = positions_of(theirs, header) if theirs else []
                if len(matches) == 1:
                    found[term_name(name, number)] = matches[0]
                elif matches and name not in self.unasked:
                    count = len(matches)
                    problems.append(f"{file}: {count} columns are headed {quoted(theirs)}; rename one.")
                elif name == "origin" and (corner := self._corner(header)) is not None:
                    found[name] = corner
                elif wanted:
                    problems.append(self._missing(name, theirs, header, file))
        found = self._without_spares(found)
        for group in self.alternatives:
            if not any(name in found or self.source.columns.get(name) for name in group):
                other = f" or {group[1]!r}" if self.source.layout == "triangle" else ""
                problems.append(self._missing(group[0], group[0], header, file, other))
        return found, problems

    def dispensable(self, found: Collection[str]) -> list[str]:
        """The columns that were found by their names alone, and that the study can do without."""
        needed = {next((name for name in group if name in found), "") for group in self.alternatives}
        names = [name for name in self.unasked if name not in needed]
        if self.source.layout == "triangle":
            names += ["basis"] if "amount" not in found else []
            names += ["case", "case_change"] if "reported" in found else []
        if self.source.layout == "snapshots" and "case" in found:
            names.append("reported")
        return [name for name in names if name in found and name not in self.source.columns]

    def _found_by_its_name(self, name: str) -> bool:
        """Whether a column that the study file does not mention is read when it bears our name."""
        claimed = {folded(header) for mapped in self.source.columns for _, header in self.terms(mapped)}
        if name in self.source.columns or folded(name) in claimed | set(map(folded, self.source.ignore)):
            return False
        if name in ("amount", "transaction_type") and self.source.layout == "transactions":
            return bool(getattr(self.source, "types", None))
        # Beside transactions, "reported" is as often a date or an amount to date as a movement.
        return name not in _ONLY_IF_NAMED and (name, self.source.layout) != ("reported", "transactions")

    def _corner(self, header: Sequence[str]) -> int | None:
        """A wide triangle's origins, when the cell to the left of its first age is empty or a title."""
        ages = [at for at, cell in enumerate(header) if read_age(cell) or names_a_period(cell)]
        if not (self.is_wide and ages and ages[0]):
            return None
        corner = header[ages[0] - 1]
        return ages[0] - 1 if not corner.strip() or basis_in(corner) else None

    def _without_spares(self, found: dict[str, int]) -> dict[str, int]:
        """Of two columns that say the same thing, keep the one that the user named, or the plainer."""
        spare, named = set(), self.source.columns.keys()
        if found.keys() >= {"evaluation", "age"}:
            spare.add("evaluation" if "age" in named and "evaluation" not in named else "age")
        if isinstance(self.source, ClaimsSource) and self.source.layout == "triangle":
            spare.add("case_change" if self.source.cumulative else "case")
            if "paid" not in found and "reported" in found:
                spare |= {"case", "case_change"}
            if "reported" not in found:
                spare.add("bulk_reserve")
            if "amount" not in named and found.keys() & {"paid", "reported"}:
                spare.add("amount")
            if "basis" not in named and found.keys() >= {"paid", "reported"}:
                spare.add("basis")
        return {name: at for name, at in found.items() if name.partition(_TERM)[0] not in spare}

    def _missing(self, name: str, theirs: str, header: Sequence[str], file: str, other: str = "") -> str:
        cells = [cell.strip() for cell in header if cell.strip()]
        fix = self.setting(f'columns = {{ {name} = "its header" }}')
        if name == "line":
            fix += ', or give the whole file one line with line = "Motor"'
        if name.startswith(BY_PREFIX):
            named = self.setting(f'columns = {{ {name.removeprefix(BY_PREFIX)} = "its header" }}')
            fix = f"{named}, or remove it from [profitability] by"
        elif name in self.parts:
            fix = self.setting("sum_over")
        return (
            f"{file}: there is no column {quoted(theirs or name)}{other}.{nearest(theirs, cells)} "
            f"Its headers are {', '.join(map(quoted, cells[:30]))}. Name the right one with {fix}."
        )


def signed(text: str) -> tuple[int, str]:
    """The -1 and "Recoveries" of "-Recoveries"."""
    text = text.strip()
    return (-1, text[1:].strip()) if text.startswith(("-", "−")) else (1, text.removeprefix("+").strip())
