"""The reinsurance programme: which treaties cover what, in which order, and which contradict each other."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import groupby, pairwise

import numpy as np

from rssm_model.arrays import Flags, Ints
from rssm_model.grid.periods import Calendar
from rssm_model.triangles import Experience
from schemas.refusal import Refusal
from schemas.reinsurance import Treaty

_FIRST_MONTH, _LAST_MONTH = 0, 12 * 10_000
# A cover of a smaller unit cannot follow one of a larger: a year's recovery belongs to no one claim.
_SIZE_OF_UNIT = {"claim": 0, "event": 1, "year": 2, "term": 2}


@dataclass(frozen=True)
class Programme:
    """T treaties over J slices. A slice is an origin of one line, or the part of it between treaty dates."""

    treaties: tuple[Treaty, ...]
    of_line: dict[str, Ints]  # each line's slices, oldest first
    origin: Ints  # (J,) the index of the slice's origin in its line
    first: Ints  # (J,) its first month
    covered: Flags  # (T, J)
    inures: Flags  # (T, T, J) the first treaty's recoveries are taken off before the second applies
    period: Ints  # (T, J) the slices that share one retention of an aggregate cover have one number

    @classmethod
    def of(cls, treaties: Sequence[Treaty], lines: Mapping[str, Experience]) -> "Programme":
        calendar = next(iter(lines.values())).calendar
        spans = [span_of(treaty, calendar) for treaty in treaties]
        # The month in which each treaty's years begin.
        anchors = [
            span[0] if each.start else calendar.year_end for each, span in zip(treaties, spans, strict=True)
        ]
        of_line, origin, line_of = {}, [], []
        first: list[int] = []
        for line, experience in lines.items():
            months = np.arange(experience.origins[0], experience.valuation + 1)
            starts = np.isin(months, experience.origins)
            for treaty, (start, end), anchor in zip(treaties, spans, anchors, strict=True):
                if treaty.covers(line):
                    new_year = (treaty.unit == "year") & ((months - anchor) % 12 == 0)
                    starts |= (
                        (months == start)
                        | (months == end + 1)
                        | (new_year & (months > start) & (months <= end))
                    )
            of_line[line] = len(first) + np.arange(starts.sum())
            first += list(months[starts])
            origin += list(np.searchsorted(experience.origins, months[starts], side="right") - 1)
            line_of += [line] * starts.sum()
        count = len(treaties)
        covered, inures = np.zeros((count, len(first)), bool), np.zeros((count, count, len(first)), bool)
        for at, (line, month) in enumerate(zip(line_of, first, strict=True)):
            earlier: list[int] = []
            for together in _towers(treaties, _in_force(treaties, spans, line, month)):
                covered[together, at] = True
                inures[np.ix_(earlier, together, [at])] = True
                earlier += together
        years = (np.array(first) - np.array(anchors, int)[:, None]) // 12
        period = years * np.array([treaty.unit == "year" for treaty in treaties], bool)[:, None]
        return cls(tuple(treaties), of_line, np.array(origin), np.array(first), covered, inures, period)

    def of_kind(self, kind: str) -> list[int]:
        return [number for number, treaty in enumerate(self.treaties) if treaty.kind == kind]


def name_of(treaties: Sequence[Treaty], number: int) -> str:
    """The treaty's own name, or its place in the study file and its terms."""
    treaty = treaties[number]
    if treaty.name:
        return treaty.name
    if treaty.kind == "quota_share":
        return f"{number + 1}. Quota share {100 * treaty.share:g}%"
    limit = "unlimited" if treaty.limit is None else f"{treaty.limit:,.0f}"
    title = "Aggregate" if treaty.kind == "aggregate" else "Excess of loss"
    return f"{number + 1}. {title}, {limit} xs {treaty.retention:,.0f} per {treaty.unit}"


def span_of(treaty: Treaty, calendar: Calendar) -> tuple[int, int]:
    """The first and the last month that it covers."""
    return (
        calendar.span(treaty.start)[0] if treaty.start else _FIRST_MONTH,
        calendar.span(treaty.to)[1] if treaty.to else _LAST_MONTH,
    )


def check_treaties(
    treaties: Sequence[Treaty], calendar: Calendar, lines: Mapping[str, Collection[str] | None]
) -> None:
    """Refuse, by name, treaties that contradict each other or that the extract cannot support.

    `lines` has, for each line, the columns of its single claims; None if it has no claim ids.
    """
    problems, spans = [], []
    for number, treaty in enumerate(treaties):
        try:
            spans.append(span_of(treaty, calendar))
            causes = _faults_of(treaty, spans[-1], calendar, lines)
        except Refusal as refusal:
            causes = [str(refusal)]
        problems += [f"Treaty {name_of(treaties, number)!r}: {cause}" for cause in causes]
    if not problems:
        for line in lines:
            for month in sorted({start for start, _ in spans} | {end + 1 for _, end in spans}):
                problems += _contradictions(treaties, _in_force(treaties, spans, line, month))
    if problems:
        raise Refusal(list(dict.fromkeys(problems)))


def _faults_of(
    treaty: Treaty, span: tuple[int, int], calendar: Calendar, lines: Mapping[str, Collection[str] | None]
) -> list[str]:
    faults = [
        f"the extracts have no line {line!r}. Did you mean {get_close_matches(line, list(lines), 1, 0)[0]!r}?"
        for line in treaty.lines
        if line not in lines
    ]
    if span[0] > span[1]:
        faults.append("`from` is after `to`. Correct the dates.")
    edges = [month for month, given in ((span[0], treaty.start), (span[1] + 1, treaty.to)) if given]
    if calendar.origin_basis != "accident" and any(calendar.origin_of(month) != month for month in edges):
        faults.append(
            f"with {calendar.origin_basis} origins it must cover whole origins. Use a finer `grain`."
        )
    for line, columns in lines.items():
        if treaty.kind != "excess_of_loss" or not treaty.covers(line):
            continue
        if columns is None:
            faults.append(
                f"an excess of loss needs single claims, and the extract has no claim ids for {line!r}. Map "
                "claim_id under [claims] columns, or give the ceded amounts under [ceded]."
            )
        elif treaty.unit == "event" and "event" not in columns:
            faults.append(
                "it is per event, and the extract has no event codes. Map them under [claims], as in "
                'columns = { event = "Cat Code" }.'
            )
    return faults


def _in_force(
    treaties: Sequence[Treaty], spans: Sequence[tuple[int, int]], line: str, month: int
) -> list[int]:
    return [n for n, (start, end) in enumerate(spans) if treaties[n].covers(line) and start <= month <= end]


def _towers(treaties: Sequence[Treaty], in_force: Sequence[int]) -> list[list[int]]:
    """Layers of one unit, written one after another, share the same loss. A quota share stands alone."""
    return [list(run) for _, run in groupby(in_force, key=lambda number: treaties[number].unit or number)]


def _contradictions(treaties: Sequence[Treaty], in_force: Sequence[int]) -> list[str]:
    def named(numbers: Sequence[int]) -> str:
        return "Treaties " + " and ".join(repr(name_of(treaties, number)) for number in numbers)

    problems = []
    shares = [number for number in in_force if treaties[number].kind == "quota_share"]
    if sum(treaties[number].share for number in shares) > 1 + 1e-9:
        problems.append(
            f"{named(shares)} contradict each other: their shares of the same losses come to over 100%. "
            "Narrow them with `line`, `from` and `to`, or write them as one."
        )
    layers = [number for number in in_force if number not in shares]
    for pair in pairwise(layers):
        before, after = (treaties[number].unit for number in pair)
        if _SIZE_OF_UNIT[after] < _SIZE_OF_UNIT[before]:
            problems.append(
                f"{named(pair)} contradict each other: a cover per {after} cannot apply after one per "
                f"{before}. Write it first."
            )
    for tower in _towers(treaties, in_force):
        bands = {n: (treaties[n].retention or 0, treaties[n].limit or np.inf) for n in tower if n in layers}
        for amount, _ in bands.values():
            there = [number for number, (low, width) in bands.items() if low <= amount < low + width]
            if sum(treaties[number].share for number in there) > 1 + 1e-9:
                problems.append(
                    f"{named(there)} contradict each other: their layers overlap above {amount:,.0f}. "
                    "`limit` is a layer's width. Correct it, or give the `share` or the dates of each."
                )
    return problems
