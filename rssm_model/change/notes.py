"""What was found, in sentences, each with its cost."""

from collections.abc import Sequence

import numpy as np

from rssm_model.arrays import Flags, Floats
from rssm_model.change.finding import Changes, Finding, timing_from
from rssm_model.change.line_triangle import LineTriangle
from rssm_model.grid.periods import Calendar
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.change import ChangeSettings

# A change is put on the first screen when it is this likely and moves unpaid by this share,
_TOLD_CHANCE, _TOLD_SIZE = 0.9, 0.02
# or when it moves unpaid by this share, however likely.
_ALWAYS_TOLD_SIZE = 0.1
_MOST_NAMED = 3  # segments
_SHOWN_FROM = 0.005  # less would read as 0%


def finding_notes(
    experience: Experience,
    searches: Sequence[tuple[Changes, dict[Basis, LineTriangle]]],
    free: dict[Basis, Flags],
    taken: dict[Basis, float],
) -> dict[Basis, list[Note]]:
    """For each basis, a note on each kind of change, whose amount is its effect on that basis's reserve.

    `searches` has the line's, or one for each segment. `free` (A - 1,) are the ages whose factors may follow
    a change. `taken` is how much of it the segments take, weighted by their reserves.
    """
    notes: dict[Basis, list[Note]] = {basis: [] for basis in experience.bases}
    found = [(at, each) for at, (changes, _) in enumerate(searches) for each in changes.findings]

    def costs_of(at: int, finding: Finding, only_free: bool = False) -> dict[Basis, float]:
        changes, triangles = searches[at]
        return {
            basis: taken[basis]
            * _cost(changes, finding, basis, triangles[basis], free[basis] if only_free else None)
            for basis in finding.effect
        }

    for kind in dict.fromkeys(each.kind for _, each in found):
        own = {at: each for at, each in found if each.kind == kind}
        sizes = {at: max(map(abs, costs_of(at, each).values())) for at, each in own.items()}
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)
        size = sum(sizes.values()) / sum(changes.unpaid for changes, _ in searches)
        likely = own[largest[0]].chance
        sure = likely >= _TOLD_CHANCE
        told = size >= (_TOLD_SIZE if sure else _ALWAYS_TOLD_SIZE)
        bases = [basis for basis in experience.bases if any(basis in each.effect for each in own.values())]
        action, in_part = f"The selected pattern follows it{'' if sure else ' in part'}", False
        if not any(free[basis].any() for basis in bases):
            action = "The amount is not in the reserve, since the study file sets every factor or its average"
            bases = bases if told else []
        elif in_part := not all(free[basis].all() for basis in bases):
            action += ", except at the ages whose factor or average the study file sets"
        sentences = [
            f"{experience.segment_name(at)}: " * (len(searches) > 1) + _sentence(experience, own[at], sure)
            for at in largest[:_MOST_NAMED]
        ]
        more = len(own) - len(sentences)
        chance = "over 99%" if likely > 0.99 else f"{likely:.0%}"
        message = (
            f"{'; '.join(sentences)}{f'; and {more} more' * bool(more)}. The chance that this is real is "
            f"{chance}. {action}. Set `{'speed' if 'speed' in kind else kind} = false` under [change] to "
            "leave it out."
        )
        code = f"{'change' if told else 'slight'}_{kind}"
        costs = [costs_of(at, each, in_part) for at, each in own.items()]
        for basis in bases:
            amount = sum(each.get(basis, 0.0) for each in costs)
            notes[basis].append(Note(code, message, "warning" if told else "info", amount=amount))
    return notes


def inflation_notes(extra: float, settings: ChangeSettings, any_typed: bool) -> list[Note]:
    """`extra` is the yearly rate in future payments beyond that which the past's factors carry."""
    points = f"{abs(100 * extra):.1f} points a year {'above' if extra > 0 else 'below'}"
    if settings.future_inflation is not None and settings.enabled:
        message = (
            f"Future inflation is {settings.future_inflation:.1%} a year, as the study file says, against "
            f"{settings.past_inflation:.1%} in the past's factors (`past_inflation`)."
            + " Typed factors, benchmarks and the tail are not inflated."
            * any_typed
        )
    elif abs(extra) >= 0.0005:
        message = (
            f"Future inflation stays at its latest rate, {points} the rate before it changed. Set "
            "`future_inflation` under [change] for another."
        )
    else:
        message = (
            "Future inflation is taken to be as in the past. Set `future_inflation` under [change] "
            "for another rate."
        )
    return [Note("future_inflation", message, "info")]


def _cost(
    changes: Changes, finding: Finding, basis: Basis, triangle: LineTriangle, free: Flags | None = None
) -> float:
    def ultimate(timing: Floats | None) -> float:
        if timing is not None and free is not None:
            steps = np.where(free[: timing.shape[1] - 1], timing[:, 1:] / timing[:, :-1], 1.0)
            timing = timing_from(steps)
        return triangle.ultimate(timing)

    return ultimate(changes.timing(basis)) - ultimate(changes.timing(basis, without=finding))


def _sentence(experience: Experience, finding: Finding, sure: bool) -> str:
    up, size = finding.size > 0, abs(np.expm1(finding.size))
    month = experience.valuation + 1 + round(12 * finding.date)
    calendar = Calendar("year" if experience.grid.step == 12 else "quarter")
    since = calendar.label(calendar.origin_of(month))
    has, have = ("has", "have") if sure else ("may have", "may have")
    if finding.kind == "inflation":
        moved = f"{'risen' if up else 'fallen'} by {100 * size:.2g} points a year"
        return f"Claims inflation {has} {moved} since about {since}"
    if finding.kind == "case_adequacy":
        return f"Case reserves {have} become {size:.0%} {'stronger' if up else 'weaker'} since about {since}"
    if finding.kind == "reporting_speed":
        return f"The reporting of losses {has} {'slowed down' if up else 'sped up'}"
    # A little time gained can be much of what a young origin has paid, and the chain ladder multiplies that.
    early = finding.effect["paid"][:, experience.grid.position[-1]]
    ahead, facts = np.expm1(early[-1] - early[0]), []
    if size >= _SHOWN_FROM:
        facts.append(f"takes {size:.0%} {'more' if up else 'less'} time to pay than the earliest")
    if abs(ahead) >= max(5 * size, _SHOWN_FROM):
        than = "for its age" if facts else "than the earliest had at its age"
        facts.append(f"has paid {abs(ahead):.0%} {'more' if ahead > 0 else 'less'} of its cost {than}")
    if not facts:
        return f"The timing of payments {has} shifted"
    slower = up if size >= _SHOWN_FROM else ahead < 0
    return (
        f"Settlement {has} {'slowed down' if slower else 'sped up'}: the latest origin {', and '.join(facts)}"
    )
