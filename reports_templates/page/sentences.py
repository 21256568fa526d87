"""The report's sentences: what moved, and what needs attention."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from reports_templates.content import StudyContent
from reports_templates.formats import Formats, label, percent
from rssm_model.review.findings import shifts
from rssm_model.review.line_result import LineResult

_MOST_ITEMS, _MOST_SHIFTS, _SMALLEST_SHIFT, _LONGEST_QUOTE = 6, 6, 0.01, 150


@dataclass(frozen=True)
class Item:
    tag: str
    words: str
    anchor: str


def attention(content: StudyContent, anchors: Mapping[str, str], units: Formats) -> list[Item]:
    """Missing lines, doubts about the data, findings, then the models' warnings."""
    items = [
        Item("No result", f"{line}: {_clipped(why)}", "unfinished")
        for line, why in content.unfinished.items()
    ]
    doubts = [note for note in content.data_notes if note.level == "warning"]
    if doubts:
        first = next((note for note in doubts if note.code == "history_changed"), doubts[0])
        words = _clipped(f"{first.line}: {first.message}" if first.line else first.message)
        items.append(
            Item("Data", words + (f" And {len(doubts) - 1} more." if len(doubts) > 1 else ""), "data")
        )
    warned = {
        line: [n for n in result.notes if n.level == "warning"] for line, result in content.results.items()
    }
    warned = {line: notes for line, notes in warned.items() if notes}
    room = max(_MOST_ITEMS - len(items) - bool(warned), 1)
    # Whoever signs must know of these, however small they are beside the rest.
    found = content.review.findings.sort_values(
        "kind", key=lambda kind: ~kind.isin(["judgement", "apriori"]), kind="stable"
    )
    items += [_finding(row, anchors[row.line], units) for row in found.head(room).itertuples()]
    if warned:
        line, (note, *_) = next(iter(warned.items()))
        others = sum(map(len, warned.values())) - 1
        words = _clipped(f"{line}: {note.message}") + (f" And {others} more." if others else "")
        items.append(Item("Model", words, "warnings"))
    return items


def what_moved(result: LineResult, labels: Sequence[str], units: Formats) -> list[str]:
    moves = shifts(result)
    moves = moves[moves["effect"].abs() >= _SMALLEST_SHIFT].head(_MOST_SHIFTS)
    sentences = []
    for move in moves.sort_values("origin_index", ascending=False, kind="stable").itertuples():
        first, last = labels[move.origin_index], labels[move.last_index]
        when = f"In {first}" if first == last else f"From {first} to {last}"
        where, beyond = "the whole line", ""
        if move.depth:
            levels = result.experience.levels
            where = f"{levels[move.depth - 1]} {move.node}" if move.depth <= len(levels) else move.node
            beyond = (
                f", beyond any change in {'the line' if move.depth == 1 else 'its ' + levels[move.depth - 2]}"
            )
        what = "loss ratio" if move.term == "walk" else f"loss ratio ({label(move.term).lower()})"
        sentences.append(
            f"{when}, the {what} of {where} {_moved(move.effect)}{beyond}: "
            f"about {units.money(abs(move.annual_amount))} a year."
        )
    return sentences


def _finding(row: Any, anchor: str, units: Formats) -> Item:
    size, share = units.money(abs(row.amount)), percent(abs(row.share))
    higher = row.amount > 0
    if row.kind == "development":
        words = (
            f"earlier origins {'deteriorated' if higher else 'improved'} by {size}, {share} of its reserve."
        )
        return Item("Adverse" if higher else "Favourable", f"{row.line}: {words}", f"{anchor}-movement")
    if row.kind == "latest":
        words = f"the new origins cost {size} {'more' if higher else 'less'} than was forecast for them."
        return Item("Adverse" if higher else "Favourable", f"{row.line}: {words}", f"{anchor}-movement")
    if row.kind == "judgement":
        words = f"judgement {'raises' if higher else 'lowers'} the model's figure by {size}."
        return Item("Judgement", f"{row.line}: {words}", f"{anchor}-judgement")
    if row.kind == "apriori":
        most = f", most of all in {row.subject}" if row.subject else ""
        words = f"{size}, {share} of its reserve, is in origins with an implausibly high a priori loss ratio"
        return Item(
            "A priori",
            f"{row.line}: {words}{most}.",
            f"{anchor}-segments" if row.subject else f"{anchor}-steps",
        )
    if row.kind == "methods":
        method, basis = row.subject.split("/")
        gap = f"{size} {'above' if higher else 'below'} the selection"
        words = f"{label(method)} on {basis} is {gap}, {share} of the line's reserve."
        return Item("Methods", f"{row.line}: {words}", f"{anchor}-methods")
    where = f"{row.line}, {row.subject}" if row.subject else row.line
    return Item(
        "Shift",
        f"{where}: the loss ratio {_moved(row.share)} from {row.origin}, about {size} a year.",
        f"{anchor}-ratios",
    )


def _moved(effect: float) -> str:
    return f"{'rose' if effect > 0 else 'fell'} by {percent(abs(effect))}"


def _clipped(words: str) -> str:
    return words if len(words) <= _LONGEST_QUOTE else words[:_LONGEST_QUOTE].rsplit(" ", 1)[0] + "…"
