"""A first study file: guessed from the extracts' headers, and tested on their numbers."""

import os
from contextlib import suppress
from datetime import date
from pathlib import Path

from rssm_model.grid.periods import Calendar, last_day, month_of
from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.draft.amounts import choose_amounts
from tasks.draft.attributes import choose_attributes, link_policies
from tasks.draft.contents import ask_first_origin, guess_from_contents
from tasks.draft.guess import Guess
from tasks.draft.labels import (
    SEGMENT_WORDS,
    choose_segments,
    lines_of,
    name_the_line,
    names_in,
    sort_rows_by_kind,
)
from tasks.draft.layout import CLAIMS_LAYOUTS, PREMIUM_LAYOUTS, AnyLayout, guess_layout
from tasks.draft.periods import ask_about_first_months, examine_triangle, guess_grain
from tasks.draft.premium import match_basis, premium_in
from tasks.draft.questions import Ask, add_doubt, put
from tasks.draft.text import study_text
from tasks.draft.trial import Draft
from tasks.ingest.activity import last_claims_date
from tasks.ingest.doubts import Doubt, Unanswered, in_toml
from tasks.ingest.findings import Findings, quoted, some
from tasks.ingest.readers.blocks import age_runs
from tasks.ingest.readers.formats import open_file
from tasks.ingest.readers.table import Table
from tasks.ingest.readers.workbook import ChoiceNeeded
from tasks.ingest.text.vocabulary import (
    amount_in,
    clash,
    folded,
    guess_headers,
    origin_basis_in,
    senses,
    without_basis,
)
from tasks.ingest.values.rows import Rows

_MOST_TRIALS = 20  # each follows a question, since an answer may bring the next doubt to light


def draft_study(
    claims: Path, premium: Path | None, folder: Path, ask: Ask | None = None
) -> tuple[str, list[str]]:
    """The text of a study file for `folder`, and sentences that say what was guessed and what is open.

    Questions go to `ask`. Without it they are left in the file.
    """
    findings, guesses = Findings(), dict[str, Guess]()
    for extract, path, layouts in (("premium", premium, PREMIUM_LAYOUTS), ("claims", claims, CLAIMS_LAYOUTS)):
        with findings.gathering():
            lines = lines_of(guesses["premium"]) if guesses else []
            guesses = ({extract: _guess(path, folder, layouts, lines)} if path else {}) | guesses
    if findings.problems:
        raise Refusal(dict.fromkeys(findings.problems))
    folder.mkdir(parents=True, exist_ok=True)  # a path such as ../claims.csv is found only from a real folder
    draft = Draft(folder, guesses, {"grain": "year", "year_end": 12, "segments": []})
    remarks = _arranged(draft)
    periods, unsettled = _settled(draft, ask)
    sentences = [sentence for extract, guess in guesses.items() for sentence in _describe(extract, guess)]
    sentences += (
        _unread(guesses) + remarks + periods + [f"Still to settle: {problem}" for problem in unsettled]
    )
    sentences += [
        f'Question: {question} Answer it at the "?" of {key} under [{extract}].'
        for extract, guess in guesses.items()
        for key, question in guess.questions.items()
    ]
    return study_text(draft), list(dict.fromkeys(sentences))


def _arranged(draft: Draft) -> list[str]:
    """Fit the two extracts together: their premium, line, segments and attributes."""
    guesses, claims = draft.guesses, draft.guesses["claims"]
    if "premium" not in guesses and (own := premium_in(claims)):
        guesses["premium"] = own
    premium = guesses.get("premium")
    match_basis(premium or claims, claims)
    remarks = name_the_line(list(guesses.values()))
    ask_first_origin(claims)
    _set_twins_aside(draft)
    if premium:
        link_policies(claims, premium)
    if premium and premium.table is not claims.table and "exposure" not in premium.columns:
        premium.columns |= guess_headers(["exposure"], premium.spare)
    draft.header["segments"] = levels = choose_segments(claims, premium)
    remarks.append(
        f"Segments, outermost first: {', '.join(levels)}." if levels else "The study has no segments."
    )
    if premium and premium.keys["path"] != claims.keys["path"]:
        draft.by = choose_attributes(claims, premium)
    if not premium and claims.layout != "panel":
        remarks.append("With no premium, the reserve is the chain ladder's. To use premium, give --premium.")
    if basis := origin_basis_in(str(claims.columns.get("origin", ""))):
        remarks.append(f"From their header, the origins are {basis} periods.")
        draft.header["origin_basis"] = basis
    return remarks


def _set_twins_aside(draft: Draft) -> None:
    """A column that tells gross from net by a code must not pass for a segment."""
    doubts: list[Doubt] = []
    if any(
        folded(header) not in SEGMENT_WORDS for guess in draft.guesses.values() for header in names_in(guess)
    ):
        with suppress(Refusal):
            draft.rows(doubts)
    for doubt in (each for each in doubts if each.code == "twin_rows" and each.stops):
        if not SEGMENT_WORDS & set(map(folded, doubt.other.keys["where"])):
            add_doubt(doubt, draft.guesses[doubt.table])


def _settled(draft: Draft, ask: Ask | None) -> tuple[list[str], list[str]]:
    """Try the draft until it raises no new question. Gives remarks on its periods, and what is unsettled."""
    met, put_already = set[tuple[str, str]](), set[tuple[str, str]]()
    for _ in range(_MOST_TRIALS):
        doubts: list[Doubt] = []
        remarks: list[str] = []
        try:
            _periods(draft, draft.rows(doubts), remarks)
            unsettled = draft.warnings()
        except Refusal as refusal:
            doubts += refusal.doubts if isinstance(refusal, Unanswered) else ()
            unsettled = list(refusal.problems)
        claims = draft.guesses["claims"]
        if "absent_increments" not in claims.keys and any("absent_increments" in each for each in unsettled):
            # Holes in an incremental triangle show only when it is added up.
            question = 'Some periods have no increment. Did nothing move in them ("zero"), or is it '
            question += 'not known ("unknown")?'
            claims.ask("absent_increments", question, ["zero", "unknown"])
            continue
        waiting = [(name, key) for name, guess in draft.guesses.items() for key in guess.questions]
        waiting = [each for each in waiting if each not in put_already]
        doubts = [
            each for each in doubts if (each.table, each.found) not in met and each.table in draft.guesses
        ]
        doubts = [each for each in doubts if each.code not in draft.guesses[each.table].accepted]
        if ask and waiting:
            put_already.add(waiting[0])
            put(waiting[0][1], draft.guesses[waiting[0][0]], ask, draft.totals)
        elif doubts:
            met.add((doubts[0].table, doubts[0].found))
            add_doubt(doubts[0], draft.guesses[doubts[0].table])
        else:
            break
    if "valuation_date" not in draft.header:
        remarks.append("The valuation date and the grain could not be guessed; set them under [study].")
    return remarks, unsettled


def _guess(path: Path, folder: Path, layouts: tuple[str, ...], lines: list[str]) -> Guess:
    """`lines` are those that the other extract names."""
    if not path.is_file():
        raise Refusal(f"There is no file {path}.")
    long = tuple(layout for layout in layouts if layout != "wide")
    tables, rivals = _open(path, long)
    guess = guess_layout(tables[0], long)
    if (guess.missing or guess.layout == "panel") and "wide" in layouts:
        with suppress(Refusal):
            triangles, others = _open(path, ("wide",))
            if not (wide := guess_layout(triangles[0], ("wide",))).missing:
                guess, tables, rivals = wide, triangles, others
    if guess.missing or (guess.layout == "panel" and len(guess.spare) > 0):
        guess = _from_contents(guess, "wide" in layouts)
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


def _from_contents(guess: Guess, is_claims: bool) -> Guess:
    found = guess_from_contents(guess, is_claims)
    if found is not guess and is_claims and not found.columns.keys() & {"paid", "amount"}:
        choose_amounts(found)
    return found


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
        question = f"Is the extract on one of the sheets, or on all of {in_toml(rivals)}?"
        guess.ask("sheet", question, [*rivals, rivals])


def _describe(extract: str, guess: Guess) -> list[str]:
    pairs = ", ".join(
        f"{name} from {quoted(header) if isinstance(header, str) else in_toml(header)}"
        for name, header in guess.columns.items()
    )
    sentence = f"The {extract} file looks like the {guess.layout} layout: {pairs or 'no header is known'}."
    sentence += f" No header was found for {some(dict.fromkeys(guess.missing))}." if guess.missing else ""
    return [sentence, *guess.remarks]


def _unread(guesses: dict[str, Guess]) -> list[str]:
    """For each file, the columns that no extract reads."""
    spare: dict[str, list[str]] = {}
    for guess in guesses.values():
        own = [*guess.settings["ignore"], *guess.spare]
        ages = [guess.table.header[at].strip() for run in age_runs(guess.table.header) for at in run]
        earlier = spare.get(guess.keys["path"], own)
        spare[guess.keys["path"]] = [each for each in earlier if each in own and each not in ages]
    return [
        f"Left unread in {Path(path).name}: {', '.join(map(quoted, headers[:40]))}."
        for path, headers in spare.items()
        if headers
    ]


def _periods(draft: Draft, rows: list[Rows], remarks: list[str]) -> None:
    claims, header = draft.guesses["claims"], draft.header
    grain, year_end = guess_grain([each.frame for each in rows])
    header |= {"grain": grain, "year_end": year_end}
    if claims.layout in ("triangle", "wide"):
        header |= examine_triangle(rows[0], claims, grain, year_end)
    elif claims.layout == "snapshots":
        ask_about_first_months(rows[0].frame["evaluation_date"].to_numpy(), claims, year_end)
    finer = f", with development by {header['development_grain']}" if "development_grain" in header else ""
    remarks.append(
        f"Origins are by {grain}{finer}; the financial year is taken to close in month {year_end}."
    )
    study = draft.study
    latest = last_claims_date(study, draft.folder, date.today())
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
    draft.header = {"valuation_date": None} | header | {"valuation_date": last_day(month)}
