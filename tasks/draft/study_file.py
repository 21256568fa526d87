"""A first study file: guessed from the extracts' headers, and tested on their numbers."""

import json
import os
import re
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from rssm_model.grid.periods import Calendar, last_day, month_of
from schemas.premium import PremiumSource
from schemas.refusal import Refusal
from schemas.sources import ClaimsSource, Source
from schemas.study import Study
from schemas.study_file import study_from
from tasks.draft.guess import Guess
from tasks.draft.labels import choose_segments, lines_of, name_the_line, sort_rows_by_kind
from tasks.draft.layout import CLAIMS_LAYOUTS, PREMIUM_LAYOUTS, AnyLayout, guess_layout
from tasks.draft.periods import examine_triangle, guess_grain
from tasks.draft.text import study_text
from tasks.ingest import read_extracts
from tasks.ingest.activity import last_claims_date
from tasks.ingest.book import premium_source
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.readers.formats import open_file
from tasks.ingest.readers.table import Table
from tasks.ingest.readers.workbook import ChoiceNeeded
from tasks.ingest.text.vocabulary import amount_in, clash, senses, without_basis
from tasks.ingest.values.headers import Layout
from tasks.ingest.values.rows import Rows, read_rows
from tasks.validation.checks import validate

_ORIGIN_WORDS = {"underwriting": r"(?i)underwriting|policy|account|^u\W?w|^uy", "report": r"(?i)^report"}


def draft_study(claims: Path, premium: Path | None, folder: Path) -> tuple[str, list[str]]:
    """The text of a study file for `folder`, and sentences that say what was guessed and what is open."""
    findings, guesses = Findings(), dict[str, Guess]()
    for extract, path, layouts in (("premium", premium, PREMIUM_LAYOUTS), ("claims", claims, CLAIMS_LAYOUTS)):
        with findings.gathering():
            lines = lines_of(guesses["premium"]) if guesses else []
            guesses = ({extract: _guess(path, folder, layouts, lines)} if path else {}) | guesses
    if findings.problems:
        raise Refusal(dict.fromkeys(findings.problems))
    folder.mkdir(parents=True, exist_ok=True)  # a path such as ../claims.csv is found only from a real folder
    remarks = name_the_line(list(guesses.values()))
    levels = choose_segments(guesses["claims"], guesses.get("premium"))
    remarks.append(
        f"Segments, outermost first: {', '.join(levels)}." if levels else "The study has no segments."
    )
    if not premium:
        remarks.append("With no premium, the reserve is the chain ladder's. To use premium, give --premium.")
    header: dict[str, Any] = {"grain": "year", "year_end": 12, "segments": levels}
    header |= _origin_basis(guesses["claims"], remarks)
    unsettled: list[str] = []
    try:
        header = _periods(header, guesses, folder, remarks)
        unsettled = _tried(header, guesses, folder)
    except Refusal as refusal:
        if "valuation_date" not in header:
            remarks.append("The valuation date and the grain could not be guessed; set them under [study].")
        unsettled = list(refusal.problems)
    sentences = [sentence for extract, guess in guesses.items() for sentence in _describe(extract, guess)]
    sentences += remarks + [f"Still to settle: {problem}" for problem in unsettled]
    sentences += [
        f'Question: {question} Answer it at the "?" of {key} under [{extract}].'
        for extract, guess in guesses.items()
        for key, question in guess.questions.items()
    ]
    return study_text(header, guesses), sentences


def _guess(path: Path, folder: Path, layouts: tuple[str, ...], lines: list[str]) -> Guess:
    """`lines` are those that the other extract names."""
    if not path.is_file():
        raise Refusal(f"There is no file {path}.")
    long = tuple(layout for layout in layouts if layout != "wide")
    tables, rivals = _open(path, long)
    guess = guess_layout(tables[0], long)
    if guess.missing and "wide" in layouts:
        with suppress(Refusal):
            triangles, others = _open(path, ("wide",))
            if not (wide := guess_layout(triangles[0], ("wide",))).missing:
                guess, tables, rivals = wide, triangles, others
    try:
        guess.keys["path"] = Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another drive
        guess.keys["path"] = path.resolve().as_posix()
    if rivals:
        _choose_sheets(rivals, guess, lines)
    elif guess.table.sheet:
        guess.keys["sheet"] = guess.table.sheet
    if len(tables) > 1:
        guess.titles_name_lines |= len({tuple(map(without_basis, table.titles[:1])) for table in tables}) > 1
    sort_rows_by_kind(guess)
    is_titled = any(map(amount_in, guess.table.titles))
    if guess.layout == "wide" and "basis" not in guess.columns and not is_titled:
        guess.keys["basis"] = "paid"
        guess.remarks.append("Nothing says what the triangle holds, so it is taken as paid.")
    if (
        isinstance(guess.keys.get("sheet"), list)
        and is_titled
        and guess.layout == "triangle"
        and "paid" in guess.columns
        and "paid" not in senses(guess.columns["paid"])
    ):
        guess.columns["amount"] = guess.columns.pop("paid")
    return guess


def _open(path: Path, layouts: tuple[str, ...]) -> tuple[list[Table], list[str]]:
    """The file's tables. If several sheets could be the extract, those of the first, and the names of all."""
    source = Source(path=str(path))
    try:
        return open_file(path, path.name, source, AnyLayout(layouts), Findings()), []
    except ChoiceNeeded as choice:
        first = source.model_copy(update={"sheet": choice.rivals[0]})
        return open_file(path, path.name, first, AnyLayout(layouts), Findings()), choice.rivals


def _choose_sheets(rivals: list[str], guess: Guess, lines: list[str]) -> None:
    """All are read if their names show a basis or a line each. Otherwise one may repeat another."""
    names = {without_basis(title) if amount_in(title) else title for title in rivals}
    by_basis = all(map(amount_in, rivals)) and len(names) == 1
    by_line = "line" not in guess.columns and names <= set(lines)
    guess.titles_name_lines = (
        "line" not in guess.columns and not by_basis and clash(rivals) != "gross and net amounts"
    )
    if (by_basis or by_line) and clash(rivals) != "gross and net amounts":
        guess.keys["sheet"] = rivals
        guess.remarks.append(
            f"The sheets {some(map(quoted, rivals))} are each named for a {'basis' if by_basis else 'line'}."
        )
    else:
        guess.keys["sheet"] = rivals[0]
        listed = json.dumps(rivals, ensure_ascii=False)
        guess.questions["sheet"] = f"Is the extract on one of the sheets, or on all of {listed}?"


def _describe(extract: str, guess: Guess) -> list[str]:
    pairs = ", ".join(f"{name} from {quoted(header)}" for name, header in guess.columns.items())
    sentence = f"The {extract} file looks like the {guess.layout} layout: {pairs or 'no header is known'}."
    sentence += f" No header was found for {some(dict.fromkeys(guess.missing))}." if guess.missing else ""
    ignored = guess.keys.get("ignore")
    return [sentence, *guess.remarks, *([f"Left unread: {some(map(quoted, ignored))}."] if ignored else [])]


def _origin_basis(claims: Guess, remarks: list[str]) -> dict[str, str]:
    for basis, pattern in _ORIGIN_WORDS.items():
        if re.search(pattern, str(claims.columns.get("origin", ""))):
            remarks.append(f"From their header, the origins are {basis} periods.")
            return {"origin_basis": basis}
    return {}


def _study(header: dict[str, Any], guesses: dict[str, Guess]) -> Study:
    return study_from(
        {"study": header} | {name: guess.settings for name, guess in guesses.items()}, "The draft"
    )


def _rows(study: Study, folder: Path) -> list[Rows]:
    findings, found = Findings(), []
    sources: list[ClaimsSource | PremiumSource] = [study.claims]
    for source in sources + ([premium_source(study, None)] if study.premium else []):
        with findings.gathering():
            rows = read_rows(Layout(source, study.study.segments), folder, Calendar(), date.today(), findings)
            found += [rows] if rows else []
    if findings.problems:
        raise Refusal(dict.fromkeys(findings.problems))
    return found


def _periods(
    header: dict[str, Any], guesses: dict[str, Guess], folder: Path, remarks: list[str]
) -> dict[str, Any]:
    rows, claims = _rows(_study(header, guesses), folder), guesses["claims"]
    grain, year_end = guess_grain([each.frame for each in rows])
    header = header | {"grain": grain, "year_end": year_end}
    if claims.layout in ("triangle", "wide"):
        header |= examine_triangle(rows[0], claims, grain, year_end)
    finer = f", with development by {header['development_grain']}" if "development_grain" in header else ""
    remarks.append(
        f"Origins are by {grain}{finer}; the financial year is taken to close in month {year_end}."
    )
    study = _study(header, guesses)
    latest = last_claims_date(study, folder, date.today())
    month, calendar = month_of(latest), Calendar.of(study.study)
    if claims.layout == "transactions":
        month -= (month + 1 - year_end) % 3  # activity in a quarter's last month completes it
    if study.premium:
        ends = rows[1].frame["_origin_end" if "origin" in rows[1].frame else "expiry_date"].max()
        # Claims may run off for years after the last premium; the study is then valued where premium ends.
        while month >= calendar.origin_of(month_of(date.fromordinal(ends))) + calendar.step:
            month -= 3 if claims.layout == "transactions" else calendar.development_step
    remarks.append(
        f"The valuation date is {last_day(month)}, the latest that the data cover (claims reach {latest})."
    )
    return {"valuation_date": last_day(month)} | header


def _tried(header: dict[str, Any], guesses: dict[str, Guess], folder: Path) -> list[str]:
    """Holes in an incremental triangle show only when it is added up. They become a question."""
    try:
        return _warnings(_study(header, guesses), folder)
    except Refusal as refusal:
        if "absent_increments" not in str(refusal):
            raise
    guesses["claims"].keys["absent_increments"] = "zero"
    guesses["claims"].questions["absent_increments"] = (
        'Some periods have no increment. Did nothing move in them ("zero"), or is it not known ("unknown")?'
    )
    return _warnings(_study(header, guesses), folder)


def _warnings(study: Study, folder: Path) -> list[str]:
    """What `rssm check` would warn of."""
    assert study.study.valuation_date
    extracts = read_extracts(study, folder, study.study.valuation_date)
    notes = (*extracts.notes, *validate(extracts, study, study.study.valuation_date).notes)
    return list(dict.fromkeys(note.message for note in notes if note.level == "warning"))
