"""What needs attention: findings and warnings in one list, ranked by the money at stake."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from reports_templates.content import StudyContent
from reports_templates.formats import Formats, percent
from reports_templates.method_names import method_name
from reports_templates.page import profit_words
from reports_templates.page.html_table import Column, table
from reports_templates.page.judgement_view import pick_rows
from rssm_model.attention.findings import earlier_experience, on_implausible_apriori, over_forecast
from rssm_model.notes import Note
from rssm_model.valuation.line_result import LineResult

FIRST_SCREEN = 6  # items
_ALWAYS_SHOWN = ("No result", "Negative")
_OF_PROFIT = ("Frequency", "Severity", "Losses", "Pricing")
_MATERIAL = 0.01  # of the line's premium
_PLACES_FOR_PROFIT, _MOST_ROWS = 4, 6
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
    # Where its link lands, the item is said again with these figures. None if it stands there already.
    evidence: Markup | None = field(default=None, compare=False)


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
        items += _of_profit(content, line, anchors[line], units)
        if count := len(pick_rows(result)):
            words = (
                f"{line}: the development factors rest on {count} pick{'s' * (count > 1)} in the overrides."
            )
            items.append(Item("Judgement", words, f"{anchors[line]}-judgement", evidence=Markup()))
    return missing + sorted(items, key=lambda item: (item.amount is None, -abs(item.amount or 0)))


def first_screen(items: list[Item]) -> list[Item]:
    """Six items, still in order of money: the largest, what whoever signs must see, profit, then the rest.

    A warning about the data can be worth any amount, so the first of those always has a place.
    """
    data = [at for at, item in enumerate(items) if item.tag == "Data"]
    kept = {at for at, item in enumerate(items) if at == 0 or item.tag in _ALWAYS_SHOWN} | set(data[:1])
    profit = [at for at, item in enumerate(items) if item.tag in _OF_PROFIT][:_PLACES_FOR_PROFIT]
    others = sorted(
        set(range(len(items))) - kept, key=lambda at: (not items[at].essential, at not in profit, at)
    )
    kept |= set(others[: max(FIRST_SCREEN - len(kept), 0)])
    if hidden := len(set(data) - kept):
        more = f" And {hidden} more warning{'s' * (hidden > 1)} about the data."
        items = [replace(item, words=item.words + more * (at == data[0])) for at, item in enumerate(items)]
    return [items[at] for at in sorted(kept)]


def evidence(items: Iterable[Item]) -> dict[str, list[Item]]:
    """By anchor, the items to be said again there."""
    found: dict[str, list[Item]] = {}
    for item in items:
        if item.evidence is not None:
            found.setdefault(item.anchor, []).append(item)
    return found


def inflation_assumed(content: StudyContent) -> str:
    """The lines' statements of future inflation. The commonest needs no names."""
    lines: dict[str, list[str]] = {}
    for line, result in content.results.items():
        patterns = (each for _, _, part in result.modelled for each in part.developed.values())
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
        tag, essential = "Data" if of_data else "Model", note.code == "history_changed"
        yield Item(tag, words, anchor, note.amount, essential)


def _changes(result: LineResult, anchor: str, units: Formats) -> Iterator[Item]:
    """Changes in settlement, case reserves or inflation, each with its cost."""
    for measure, sign, part in result.modelled:
        for note in part.selection.notes:
            if note.code.startswith("change_"):
                cost, where = sign * (note.amount or 0.0), result.line + f", {measure}" * bool(measure)
                worth = "It is worth about"
                step = sign * float(np.sum(part.textbook_steps.get(note.code.removeprefix("change_"), 0.0)))
                # The step is on reported, so a change that is mostly in paid comes in with the blend instead.
                if step * cost > cost**2 / 2:
                    cost, worth = step, "Its step from the textbook is"
                words = f"{where}: {first_sentence(note.message)} {worth} {units.money(cost, True)}."
                yield Item("Change", words, f"{anchor}-notes", cost, True, Markup())


def _of_profit(content: StudyContent, line: str, anchor: str, units: Formats) -> Iterator[Item]:
    """The line's findings, and the level that loses most without one."""
    analysis = content.pricing.analyses[line]
    for at, row in enumerate(analysis.findings.itertuples()):
        words = f"{line}: {profit_words.finding_sentence(row, units)}"
        yield Item(row.cause.capitalize(), words, profit_words.finding_anchor(anchor, at), row.at_stake)
    named = {(row.by, row.level) for row in analysis.findings.itertuples()}
    for row in profit_words.dearest(analysis.slices).head(2).itertuples():
        if (row.by, row.level) not in named and row.loss >= _MATERIAL * row.annual_premium / row.share:
            place = profit_words.attribute_anchor(anchor, analysis.slices, row.by)
            yield Item("Pricing", f"{line}: {profit_words.level_sentence(row, units)}", place, row.loss)
            return


def _largest(amounts: pd.Series, heading: str, units: Formats) -> Markup:
    """The parts of a figure, by origin: the largest, the others together, and their total."""
    amounts = amounts[amounts != 0]
    shown = amounts[amounts.index.isin(amounts.abs().nlargest(_MOST_ROWS).index)]
    if len(shown) < len(amounts):
        shown = pd.concat([shown, pd.Series({"Others": amounts.sum() - shown.sum()})])
    layout = [Column("origin", "Origin"), Column("amount", heading, units.change)]
    rows = {"origin": list(shown.index), "amount": list(shown)}
    return table(rows, layout, {"origin": ["Total"], "amount": [amounts.sum()]})


def _finding(row: Any, content: StudyContent, anchor: str, units: Formats) -> Item:
    size, higher = units.money(abs(row.amount)), row.amount > 0
    share = f", {percent(abs(row.share))} of its reserve" if abs(row.share) < 10 else ""

    result, moved = content.results[row.line], content.review.movements.get(row.line)

    def item(tag: str, words: str, part: str, essential: bool = False, figures: Markup | None = None) -> Item:
        return Item(
            tag, f"{row.line}: {words}", f"{anchor}-{part}", row.amount, essential, figures or Markup()
        )

    def by_origin(amounts: pd.Series, heading: str) -> Markup:
        assert moved is not None
        return _largest(amounts.groupby(moved["origin"]).sum().rename(content.calendar.label), heading, units)

    direction = "Adverse" if higher else "Favourable"
    if row.kind in ("negative_unpaid", "negative_ibnr"):
        what, why = "unpaid" if row.kind == "negative_unpaid" else "IBNR", _WHY_NEGATIVE[row.subject]
        words = f"{what} is {units.money(row.amount)}, because {why}" + "." * (why[-1] != "?")
        return item("Negative", words, "links", True)
    if row.kind == "development" and moved is not None:
        words = f"earlier origins {'deteriorated' if higher else 'improved'} by {size}{share}"
        words += ", apart from judgement." if moved["judgement"].any() else "."
        return item(
            direction, words, "movement", figures=by_origin(earlier_experience(moved), "Change in ultimate")
        )
    if row.kind == "latest" and moved is not None:
        words = f"the latest origins cost {size} {'more' if higher else 'less'} than was forecast for them."
        return item(
            direction, words, "movement", figures=by_origin(over_forecast(moved), "Against the forecast")
        )
    if row.kind == "judgement":
        words = f"judgement {'raises' if higher else 'lowers'} the reserve by {size}."
        return item("Judgement", words, "judgement", True)
    did = f"{'raised' if higher else 'lowered'} the reserve by {size}."
    if row.kind == "upgrade":
        return item("Upgrade", f"a new version of rssm {did}", "movement", True)
    if row.kind == "judgement_changed":
        notes = (note for note in content.notes if (note.code, note.line) == ("judgement_changed", row.line))
        what = "".join(f" {note.message.partition(': ')[2]}" for note in notes)
        words = f"a change of judgement {did[:-1]}:{what}" if what else f"a change of judgement {did}"
        return item("Judgement", first_sentence(words), "movement", True)
    if row.kind == "apriori":
        most = f", most of all in {row.subject}" if row.subject else ""
        words = f"{size}{share}{',' * bool(share)} is in origins with an implausibly high a priori{most}."
        resting = pd.Series(on_implausible_apriori(result).sum(axis=0), result.experience.origin_labels)
        return item(
            "A priori", words, "segments" if row.subject else "steps", True, _largest(resting, "IBNR", units)
        )
    method, basis = row.subject.split("/")
    name = method_name(result, method, basis)
    words = f"{name} on {basis} is {size} {'above' if higher else 'below'} the selection{share}."
    return item("Methods", words, "methods")
