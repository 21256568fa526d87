"""What needs attention: findings and warnings in one list, ranked by the money at stake."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from reports_templates.content import StudyContent
from reports_templates.formats import Formats, percent
from reports_templates.method_names import method_name
from reports_templates.page.judgement_view import pick_rows
from reports_templates.page.sentences import shift_sentence
from rssm_model.attention.findings import shifts
from rssm_model.exhibits.selected_terms import modelled_parts
from rssm_model.notes import Note
from rssm_model.valuation.line_result import LineResult

FIRST_SCREEN = 6  # items
_ALWAYS_SHOWN = ("No result", "Negative")
_LONG_SENTENCE = 170  # letters
_SENTENCE_END = re.compile(r"(?<=[.?!])\s+(?=[A-Z`])")
_SOLVER = re.compile(r"^solver_|converged|confirmed|path_end")
_WHY_NEGATIVE = {
    "recoveries": "its amounts are negative, as recoveries are",
    "judgement": "an override or the choice of method puts the ultimate below the losses to date",
    "case": "reported losses are below paid, so the case reserves are negative",
    "paid_falls": "paid losses fall with age. Are there recoveries, or are increments read as cumulative?",
    "reported_falls": "reported losses fall with age, as when claims settle below their case reserves",
    "paid_lower": "the paid projection is below the losses already reported",
    "parts": "one of its measures has a negative reserve that outweighs the others",
    "some_origins": "the losses of some origins are negative or are expected to fall",
}


@dataclass(frozen=True)
class Item:
    tag: str
    words: str
    anchor: str
    amount: float | None = None  # the money at stake, where it is known
    essential: bool = False  # it takes a place on the first screen ahead of larger items


def is_solver_note(note: Note) -> bool:
    """Whether it tells of the numerical work, and so belongs in the appendix."""
    return bool(_SOLVER.search(note.code))


def all_items(content: StudyContent, anchors: Mapping[str, str], units: Formats) -> list[Item]:
    """Lines without a result, then all that has an amount, largest first, then the other warnings."""
    missing = [
        Item("No result", f"{line}: {first_sentence(why)}", "unfinished", essential=True)
        for line, why in content.unfinished.items()
    ]
    items = [_finding(row, content, anchors[row.line], units) for row in content.review.findings.itertuples()]
    items += _warnings(content, units)
    for line, result in content.results.items():
        items += _changes(result, anchors[line], units)
        if count := len(pick_rows(result)):
            words = (
                f"{line}: the development factors rest on {count} pick{'s' * (count > 1)} in the overrides."
            )
            items.append(Item("Judgement", words, f"{anchors[line]}-judgement"))
    return missing + sorted(items, key=lambda item: (item.amount is None, -abs(item.amount or 0)))


def first_screen(items: list[Item]) -> list[Item]:
    """Six items, still in order of money: the largest, those that whoever signs must see, then the rest.

    A warning about the data can be worth any amount, so the first of those always has a place.
    """
    data = [at for at, item in enumerate(items) if item.tag == "Data"]
    kept = {at for at, item in enumerate(items) if at == 0 or item.tag in _ALWAYS_SHOWN} | set(data[:1])
    others = sorted(set(range(len(items))) - kept, key=lambda at: (not items[at].essential, at))
    kept |= set(others[: max(FIRST_SCREEN - len(kept), 0)])
    if hidden := len(set(data) - kept):
        more = f" And {hidden} more warning{'s' * (hidden > 1)} about the data."
        items = [replace(item, words=item.words + more * (at == data[0])) for at, item in enumerate(items)]
    return [items[at] for at in sorted(kept)]


def inflation_assumed(content: StudyContent) -> str:
    """The lines' statements of future inflation. The commonest needs no names."""
    lines: dict[str, list[str]] = {}
    for line, result in content.results.items():
        patterns = (each for _, _, part in modelled_parts(result) for each in part.developed.values())
        notes = (note for each in patterns for note in each.notes if note.code == "future_inflation")
        for sentence in dict.fromkeys(first_sentence(note.message) for note in notes):
            lines.setdefault(sentence, []).append(line)
    ordered = sorted(lines, key=lambda sentence: len(lines[sentence]))
    named = [f"{', '.join(lines[sentence])}: {sentence}" for sentence in ordered[:-1]]
    return " ".join([*named, *("Otherwise: " * bool(named) + sentence for sentence in ordered[-1:])])


def once_each(notes: Iterable[Note]) -> list[Note]:
    """A note that comes once for each basis, with another amount, is shown once."""
    return list({(note.line, note.message): note for note in notes}.values())


def first_sentence(message: str) -> str:
    """Whole, never cut off. A long one loses its asides, and then all but the first entry of its list."""
    sentence = _SENTENCE_END.split(message.strip(), maxsplit=1)[0]
    if len(sentence) > _LONG_SENTENCE:
        sentence = re.sub(r" \([^()]*\)", "", sentence)
    if len(sentence) > _LONG_SENTENCE and (entries := re.match(r"(.*?: [^;]*); [^;]*;", sentence)):
        sentence = f"{entries[1]}, among others."
    return sentence


def _warnings(content: StudyContent, units: Formats) -> Iterator[Item]:
    for note in once_each(note for note in content.notes if note.level == "warning"):
        if note.code.startswith("change_"):
            continue
        of_data = note in content.data_notes
        words = f"{note.line}: " * bool(note.line) + first_sentence(note.message)
        words += f" At stake: {units.money(abs(note.amount))}." if note.amount else ""
        anchor = "data" if of_data else "solvers" if is_solver_note(note) else "warnings"
        yield Item("Data" if of_data else "Model", words, anchor, note.amount, note.code == "history_changed")


def _changes(result: LineResult, anchor: str, units: Formats) -> Iterator[Item]:
    """Changes in settlement, case reserves or inflation, each with its cost."""
    for measure, sign, part in modelled_parts(result):
        for note in part.selection.notes:
            if note.code.startswith("change_"):
                cost, where = sign * (note.amount or 0.0), result.line + f", {measure}" * bool(measure)
                words = (
                    f"{where}: {first_sentence(note.message)} It is worth about {units.money(cost, True)}."
                )
                yield Item("Change", words, f"{anchor}-notes", cost, essential=True)


def _finding(row: Any, content: StudyContent, anchor: str, units: Formats) -> Item:
    size, higher = units.money(abs(row.amount)), row.amount > 0
    share = f", {percent(abs(row.share))} of its reserve" if abs(row.share) < 10 else ""

    def item(tag: str, words: str, part: str, essential: bool = False) -> Item:
        return Item(tag, f"{row.line}: {words}", f"{anchor}-{part}", row.amount, essential)

    direction = "Adverse" if higher else "Favourable"
    if row.kind in ("negative_unpaid", "negative_ibnr"):
        what, why = "unpaid" if row.kind == "negative_unpaid" else "IBNR", _WHY_NEGATIVE[row.subject]
        words = f"{what} is {units.money(row.amount)}, because {why}" + "." * (why[-1] != "?")
        return item("Negative", words, "links", True)
    if row.kind == "development":
        words = f"earlier origins {'deteriorated' if higher else 'improved'} by {size}{share}."
        return item(direction, words, "movement")
    if row.kind == "latest":
        words = f"the latest origins cost {size} {'more' if higher else 'less'} than was forecast for them."
        return item(direction, words, "movement")
    if row.kind == "judgement":
        words = f"judgement {'raises' if higher else 'lowers'} the reserve by {size}."
        return item("Judgement", words, "judgement", True)
    if row.kind in ("judgement_changed", "upgrade"):
        tag, cause = (
            ("Upgrade", "a new version of rssm")
            if row.kind == "upgrade"
            else ("Judgement", "a change of judgement")
        )
        return item(
            tag, f"{cause} {'raised' if higher else 'lowered'} the reserve by {size}.", "movement", True
        )
    if row.kind == "apriori":
        most = f", most of all in {row.subject}" if row.subject else ""
        words = f"{size}{share}{',' * bool(share)} is in origins with an implausibly high a priori{most}."
        return item("A priori", words, "segments" if row.subject else "steps", True)
    if row.kind == "methods":
        method, basis = row.subject.split("/")
        name = method_name(content.results[row.line], method, basis)
        words = f"{name} on {basis} is {size} {'above' if higher else 'below'} the selection{share}."
        return item("Methods", words, "methods")
    where = f"{row.line}, {row.subject}" if row.subject else row.line
    result = content.results[row.line]
    words = shift_sentence(shifts(result)[0], result.experience, units)
    return Item("Shift", f"{where}: {words}", f"{anchor}-ratios", row.amount)
