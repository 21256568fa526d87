"""A first study file, guessed from two extracts."""

import json
import os
import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from rssm_model.grid.periods import Calendar, last_day, month_of
from schemas.refusal import Refusal
from schemas.sources import Source
from schemas.study import RESERVED_NAMES, Study
from tasks.ingest.activity import last_claims_date
from tasks.ingest.book import premium_source, read_book
from tasks.ingest.draft.synonyms import SEGMENT_WORDS, guess_headers, likeness
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.layouts.line_work import months
from tasks.ingest.readers.formats import open_file
from tasks.ingest.readers.table import Table
from tasks.ingest.values.ages import read_age
from tasks.ingest.values.headers import Layout, folded
from tasks.ingest.values.labels import composed, encode
from tasks.ingest.values.rows import read_rows

_COLUMNS = {
    "transactions": ("accident_date transaction_date paid", "case_change claim_id report_date"),
    "snapshots": ("accident_date claim_id evaluation_date paid", "case reported"),
    "triangle": ("origin", "evaluation age paid reported case case_change bulk_reserve"),
    "wide": ("origin", "basis"),
    "earned": ("origin earned_premium", "evaluation age"),
    "policies": ("effective_date expiry_date written_premium", "transaction_date"),
}
_MOST_VALUES = 50  # of a shared column that is taken for a segment without being named like one
_ONE_LINE = "All"


@dataclass
class _Guess:
    path: str
    table: Table
    layout: str
    columns: dict[str, str]
    missing: list[str]
    settings: dict[str, str] = field(default_factory=dict)

    @property
    def spare(self) -> dict[str, int]:
        """The position of each header not yet used, by its folded name."""
        used = {folded(header) for header in self.columns.values()} | {""}
        return {folded(cell): at for at, cell in enumerate(self.table.header) if folded(cell) not in used}


@dataclass(frozen=True)
class _Wanted:
    names: list[str]
    is_wide: bool = False
    sheets_of_others: tuple[str, ...] = ()

    def score(self, cells: Sequence[str]) -> int:
        return likeness(self.names, cells)

    def fits(self, header: Sequence[str]) -> bool:
        return False

    def setting(self, text: str) -> str:
        return text


def draft_study(claims: Path, premium: Path, folder: Path) -> tuple[str, list[str]]:
    """The text of a study file for `folder`, and sentences that say what was guessed."""
    findings, guesses = Findings(), {}
    for extract, path, layouts in (
        ("claims", claims, ("transactions", "snapshots", "triangle", "wide")),
        ("premium", premium, ("policies", "earned")),
    ):
        with findings.gathering():
            guesses[extract] = _guess(path, folder, layouts)
    if findings.problems:
        raise Refusal(dict.fromkeys(findings.problems))
    folder.mkdir(parents=True, exist_ok=True)  # a path such as ../claims.csv is found only from a real folder
    said = [_describe(extract, guess) for extract, guess in guesses.items()]
    said += _name_the_line(guesses)
    header: dict[str, object] = {"grain": "year", "year_end": 12, "segments": _segments(guesses, said)}
    try:
        header |= _periods(_study(header, guesses), folder, said)
        study = _study(header, guesses)
        assert study.study.valuation_date
        read_book(study, folder, study.study.valuation_date, study.study.valuation_date)
    except Refusal as refusal:
        if "valuation_date" not in header:
            said.append("The valuation date and the grain could not be guessed; set them under [study].")
        said += [f"Still to settle: {problem}" for problem in refusal.problems]
    return _text(header, guesses), said


def _guess(path: Path, folder: Path, layouts: tuple[str, ...]) -> _Guess:
    if not path.is_file():
        raise Refusal(f"There is no file {path}.")
    names = [name for layout in layouts for name in " ".join(_COLUMNS[layout]).split()]
    table = open_file(path, path.name, Source(path=str(path)), _Wanted(names), Findings())[0]
    try:
        written = Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        written = path.resolve().as_posix()
    candidates = []
    for layout in layouts:
        required, optional = (names.split() for names in _COLUMNS[layout])
        columns = guess_headers(["line", *required, *optional], table.header)
        missing = [name for name in required if name not in columns]
        if layout == "triangle":
            pairs = (("evaluation", "age"), ("paid", "reported"))
            missing += [pair[0] for pair in pairs if not columns.keys() & pair]
        if layout == "wide" and sum(read_age(cell) is not None for cell in table.header) < 2:
            missing += ["the ages"] * 3
        for kept, spares in (("evaluation", ["age"]), ("reported", ["case", "case_change"])):
            columns = {
                name: cell for name, cell in columns.items() if kept not in columns or name not in spares
            }
        if layout == "earned":  # a calendar year beside an accident year is too easily not an evaluation
            columns = {name: cell for name, cell in columns.items() if name not in optional}
        candidates.append(_Guess(written, table, layout, columns, missing))
    guess = min(candidates, key=lambda guess: (len(guess.missing), -len(guess.columns) * bool(guess.missing)))
    if table.sheet:
        guess.settings["sheet"] = table.sheet
    return guess


def _describe(extract: str, guess: _Guess) -> str:
    pairs = ", ".join(f"{name} from {quoted(header)}" for name, header in guess.columns.items())
    sentence = f"The {extract} file looks like the {guess.layout} layout: {pairs or 'no header is known'}."
    if guess.layout in ("triangle", "wide"):
        held = "cumulative paid" if guess.layout == "wide" and "basis" not in guess.columns else "cumulative"
        sentence += f" Its amounts are taken as {held}."
    return sentence + (f" No header was found for {some(guess.missing)}." if guess.missing else "")


def _name_the_line(guesses: dict[str, _Guess]) -> list[str]:
    lacking = [extract for extract, guess in guesses.items() if "line" not in guess.columns]
    if len(lacking) < len(guesses):
        return []
    for guess in guesses.values():
        guess.settings["line"] = _ONE_LINE
    return [f"Neither file has a column for the line of business, so all rows form one line, {_ONE_LINE!r}."]


def _segments(guesses: dict[str, _Guess], said: list[str]) -> list[str]:
    """Columns of names that both files have, in the file's order unless they nest the other way."""
    claims, premium = guesses.values()
    shared = {word: at for word, at in claims.spare.items() if word in premium.spare}
    loaded = claims.table.load(dict.fromkeys(shared.values(), "label")) if shared else {}
    found = {}
    for word, at in shared.items():
        coded = encode(loaded[at], composed)
        values = coded.values
        names = not all(re.fullmatch(r"[-\d.,/: ]*", value) for value in values)
        plausible = names and 1 < len(values) <= _MOST_VALUES and claims.path != premium.path
        if word in SEGMENT_WORDS or (plausible and not re.search(r"policy|date|status", word)):
            found[word] = coded.codes
    paths = pd.DataFrame(found).drop_duplicates()
    # How many of the columns each one's value settles: an inner level settles those around it.
    settles = {word: paths.groupby(paths[word].to_numpy()).nunique().max().eq(1).sum() for word in found}
    levels = []
    for word in sorted(found, key=lambda word: (settles[word], shared[word])):
        at = shared[word]
        level = "_".join(re.findall(r"\w+", claims.table.header[at].casefold()))
        levels.append(f"{level}_group" if level in RESERVED_NAMES else level)
        for guess in (claims, premium):
            guess.columns[levels[-1]] = guess.table.header[guess.spare[word]].strip()
    said.append(
        f"Segments, outermost first, are the columns of names that both files have: {', '.join(levels)}."
        if levels
        else "The files share no column of names, so the study has no segments."
    )
    return levels


def _periods(study: Study, folder: Path, said: list[str]) -> dict[str, object]:
    findings, today = Findings(), date.today()
    frames = []
    for source in (study.claims, premium_source(study, None)):
        with findings.gathering():
            rows = read_rows(Layout(source, study.study.segments), folder, Calendar(), today, findings)
            frames += [rows.frame] if rows else []
    if findings.problems:
        raise Refusal(dict.fromkeys(findings.problems))
    annual = [frame for frame in frames if _is_annual(frame)]
    grain, year_end = "year" if annual else "quarter", 12
    if annual and (starts := date.fromordinal(annual[0]["origin"].iloc[0])).day == 1:
        year_end = (starts.month - 2) % 12 + 1
    said.append(
        f"The grain is {grain}, since "
        f"{'an extract has only whole years' if annual else 'both extracts allow it'}; "
        f"the financial year is taken to close in month {year_end}."
    )
    header = study.study.model_copy(update={"grain": grain, "year_end": year_end})
    latest = last_claims_date(study.model_copy(update={"study": header}), folder, today)
    month = month_of(latest)
    if study.claims.layout == "transactions":
        month -= (month + 1 - year_end) % 3  # activity in a quarter's last month completes it
    ends = frames[1]["_origin_end" if "origin" in frames[1] else "expiry_date"].max()
    calendar = Calendar(header.grain, year_end)
    step = calendar.step
    # Claims may run off for years after the last premium; the study is then valued where premium ends.
    while month >= calendar.origin_of(month_of(date.fromordinal(ends))) + step:
        month -= 3 if study.claims.layout == "transactions" else step
    said.append(
        f"The valuation date is {last_day(month)}, the latest that both extracts cover (claims "
        f"reach {latest})."
    )
    return {"valuation_date": last_day(month), "grain": grain, "year_end": year_end}


def _is_annual(frame: pd.DataFrame) -> bool:
    if "origin" not in frame:
        return False
    first, last = months(frame["origin"]), months(frame["_origin_end"])
    return bool((last - first > 2).any() or (len(np.unique(first % 12)) == 1 and len(np.unique(first)) > 1))


def _study(header: dict[str, object], guesses: dict[str, _Guess]) -> Study:
    return Study.model_validate(tomllib.loads(_text(header, guesses)))


def _toml(value: object) -> str:
    if isinstance(value, date):
        return value.isoformat()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _text(header: dict[str, object], guesses: dict[str, _Guess]) -> str:
    valuation = header.get("valuation_date")
    lines = [
        "# Drafted from the headers of the extracts. Check every guess, then run `rssm check` on this file.",
        "",
        "[study]",
        'name = "Reserving study"',
        f"valuation_date = {valuation}  # nothing later is used"
        if valuation
        else "# valuation_date = 2025-12-31",
        f'grain = {_toml(header["grain"])}  # origin periods: "year" or "quarter"',
        f"year_end = {header['year_end']}  # the month in which the financial year closes",
        f"segments = {_toml(header['segments'])}  # levels below the line, outermost first",
    ]
    for extract, guess in guesses.items():
        lines += ["", f"[{extract}]", f"path = {_toml(guess.path)}  # relative to this file"]
        lines += [
            f"{key} = {_toml(value)}" for key, value in ({"layout": guess.layout} | guess.settings).items()
        ]
        if guess.layout in ("triangle", "wide"):
            lines.append("cumulative = true  # false if each cell is one period's movement")
        if guess.layout == "wide" and "basis" not in guess.columns:
            lines.append('basis = "paid"  # or "reported"')
        lines += [
            '# date_order = "day-first"  # or "month-first", if the dates do not settle it',
            '# decimal = ","  # or ".", if the amounts do not settle it',
            "",
            f"[{extract}.columns]  # our name = their header",
        ]
        for name, theirs in guess.columns.items():
            lines.append(f"{name if name.isascii() else _toml(name)} = {_toml(theirs)}")
        lines += [f'# {name} = "?"' for name in guess.missing]
    return "\n".join(lines) + "\n"
