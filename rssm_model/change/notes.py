"""What was found, in sentences, each with its cost."""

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


def finding_notes(
    experience: Experience,
    changes: Changes,
    triangles: dict[Basis, LineTriangle],
    free: dict[Basis, Flags],
    taken: dict[Basis, float],
) -> dict[Basis, list[Note]]:
    """For each basis, a note on each finding whose amount is its effect on that basis's reserve.

    `free` (A - 1,) are the ages whose factors may follow a change. `taken` is how much of it the
    segments take, weighted by their reserves.
    """
    notes: dict[Basis, list[Note]] = {basis: [] for basis in experience.bases}
    for finding in changes.findings:
        costs = {
            basis: taken[basis] * _cost(changes, finding, basis, triangles[basis]) for basis in finding.effect
        }
        size = max(map(abs, costs.values())) / changes.unpaid
        sure = finding.chance >= _TOLD_CHANCE
        told = size >= (_TOLD_SIZE if sure else _ALWAYS_TOLD_SIZE)
        chance = "over 99%" if finding.chance > 0.99 else f"{finding.chance:.0%}"
        switch = "speed" if "speed" in finding.kind else finding.kind
        action = f"The selected pattern follows it{'' if sure else ' in part'}"
        if not any(free[basis].any() for basis in costs):
            action = "The amount is not in the reserve, since the study file sets every factor or its average"
            costs = costs if told else {}
        elif not all(free[basis].all() for basis in costs):
            action += ", except at the ages whose factor or average the study file sets"
            costs = {
                basis: taken[basis] * _cost(changes, finding, basis, triangles[basis], free[basis])
                for basis in costs
            }
        message = (
            f"{_sentence(experience, finding, sure)} The chance that this is real is {chance}. {action}. "
            f"Set `{switch} = false` under [change] to leave it out."
        )
        code = f"{'change' if told else 'slight'}_{finding.kind}"
        for basis, cost in costs.items():
            notes[basis].append(Note(code, message, "warning" if told else "info", amount=cost))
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
        return f"Claims inflation {has} {moved} since about {since}."
    if finding.kind == "case_adequacy":
        return f"Case reserves {have} become {size:.0%} {'stronger' if up else 'weaker'} since about {since}."
    if finding.kind == "reporting_speed":
        return f"The reporting of losses {has} {'slowed down' if up else 'sped up'}."
    return (
        f"Settlement {has} {'slowed down' if up else 'sped up'}: the latest origin takes {size:.0%} "
        f"{'more' if up else 'less'} time to pay than the earliest."
    )
