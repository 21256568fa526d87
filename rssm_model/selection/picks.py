"""Picks on the development pattern, and how judgement is carried from one valuation to the next.

A pick becomes one more entry of the line's `[development]` table, so it is calculated by the same code
as if it had been typed in the study file.
"""

from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from rssm_model.grid.periods import Calendar, last_day
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from schemas.development import DevelopmentSettings
from schemas.overrides import Override
from schemas.refusal import Refusal

COLUMNS = ("segment", "basis", "what", "reason", "author", "rolled_forward_from")
# For each kind of pick: the list of `[development]` that it joins.
_LISTS = {"exclude": "exclude", "average": "averages", "factor": "factors", "tail": "tails"}


def in_force(override: Override, calendar: Calendar, valuation: int) -> bool:
    """Whether the entry's dates, if it has any, include this valuation."""
    first, last = override.since or override.valuation_date, override.until or override.valuation_date
    begun = first is None or calendar.span(first)[1] <= valuation
    return begun and (last is None or valuation <= calendar.span(last)[1])


def rolled_forward_from(override: Override, calendar: Calendar, valuation: int) -> str:
    """The date of the earlier valuation at which the entry was made; "" if it is not from one."""
    made = valuation if override.since is None else calendar.span(override.since)[1]
    return last_day(made).isoformat() if made < valuation else ""


def age_today(pick: Override, calendar: Calendar, valuation: int) -> int | None:
    """The age of today's triangle that is nearest to that of a pick from an earlier valuation.

    With annual development the ages are 12, 24, ... in December, but 3, 15, ... in March. A typed
    factor is right only for its own ages, so it keeps them, and the pattern is read between today's.
    """
    if pick.age is None or pick.since is None or pick.factor is not None:
        return pick.age
    step = calendar.development_step
    later = (valuation - calendar.span(pick.since)[1]) % step
    return pick.age + later - (step if 2 * later >= step and pick.age + later > step else 0)


def picked_keys(
    settings: DevelopmentSettings, overrides: Sequence[Override], calendar: Calendar, valuation: int
) -> dict[str, list[dict[str, Any]]]:
    """The lists of `[development]` that the picks lengthen. A pick that is there already is not repeated."""
    picks = [override for override in overrides if override.is_pick]
    _refuse_repeats(picks, calendar, valuation)
    lists: dict[str, list[dict[str, Any]]] = {}
    # The last entry wins, so one measure's goes after all measures', and one age's after all ages'.
    for pick in sorted(picks, key=lambda pick: (pick.measure is not None, pick.age is not None)):
        if _is_waiting(pick, calendar, valuation):
            continue
        key, entry = _LISTS[pick.kind], _entry(pick, age_today(pick, calendar, valuation))
        if key not in lists:
            lists[key] = [each.model_dump(exclude_unset=True) for each in getattr(settings, key)]
        lists[key] = [*(each for each in lists[key] if each != entry), entry]
    return lists


def with_picks(
    settings: DevelopmentSettings, overrides: Sequence[Override], calendar: Calendar, valuation: int
) -> DevelopmentSettings:
    """`settings` with the picks among `overrides` laid over them."""
    keys = picked_keys(settings, overrides, calendar, valuation)
    return DevelopmentSettings(**settings.model_dump(exclude_unset=True) | keys) if keys else settings


def describe(override: Override, named: Callable[[str], str] = str) -> str:
    """What an entry sets, without its line, segment or basis. `named` spells a method's name."""
    age = f" from age {override.age}" if override.age else ""
    origins = override.origin or "all origins"
    if override.exclude:
        return f"exclude the link ratio{'' if age else 's'} of {override.origin}{age}"
    if override.average:
        parts = [f"{override.average} average{age or ' at every age'}"]
        parts += [f"last {override.periods} diagonals"] if override.periods else []
        parts += [f"less the {override.drop_high} highest"] if override.drop_high else []
        parts += [f"less the {override.drop_low} lowest"] if override.drop_low else []
        return ", ".join(parts)
    if override.is_pick:
        return f"factor {override.factor}{age}" if override.factor else f"tail {override.tail}"
    if override.apriori_loss_ratio is not None:
        return f"a priori of {100 * override.apriori_loss_ratio:.6g}% for {origins}"
    if override.ultimate is not None:
        return f"ultimate of {override.ultimate:,.0f} for {origins}"
    return f"{named(override.method) if override.method else describe_weights(override, named)} for {origins}"


def describe_weights(override: Override, named: Callable[[str], str] = str) -> str:
    return ", ".join(
        f"{100 * each.weight:.4g}% {named(each.method)}{f' on {each.basis}' if each.basis else ''}"
        for each in override.weights or ()
    )


def picks_table(experience: Experience, overrides: Sequence[Override]) -> pd.DataFrame:
    """A row for each pick on the pattern."""
    calendar, valuation, rows = experience.calendar, experience.valuation, []
    for pick in (override for override in overrides if override.is_pick):
        what, age = describe(pick), age_today(pick, calendar, valuation)
        what += f" (now age {age})" * (age != pick.age) + " (not applied)" * _is_waiting(
            pick, calendar, valuation
        )
        place = (" / ".join(pick.segment) or "all", pick.basis or "both")
        rows.append((*place, what, pick.reason, pick.author, rolled_forward_from(pick, calendar, valuation)))
    return pd.DataFrame(rows, columns=list(COLUMNS)).astype("str")


def pick_notes(experience: Experience, overrides: Sequence[Override]) -> tuple[Note, ...]:
    """Tell of judgement that comes from an earlier valuation. A pick that cannot apply is refused."""
    calendar, valuation, notes = experience.calendar, experience.valuation, []
    if absent := {each.basis for each in overrides if each.basis} - set(experience.bases):
        raise Refusal(
            f"Line {experience.line!r} has a pick on {absent.pop()} losses, which the extract does not "
            "have. Correct its basis in the overrides file, or remove it."
        )
    if dates := [day for each in overrides if (day := rolled_forward_from(each, calendar, valuation))]:
        message = (
            f"{len(dates)} pick(s) are rolled forward from {' and '.join(sorted(set(dates)))}. "
            "Confirm or remove them in `rssm review`."
        )
        notes.append(Note("picks_rolled_forward", message, "info"))
    if waiting := [each for each in overrides if _is_waiting(each, calendar, valuation)]:
        ages = ", ".join(map(str, sorted({each.age or 0 for each in waiting})))
        message = (
            f"Factors typed at an earlier valuation for age {ages} are not applied, because today's triangle "
            "starts at a later age. They apply again when it has theirs."
        )
        notes.append(Note("picks_not_applied", message, "info"))
    return tuple(notes)


def _is_waiting(pick: Override, calendar: Calendar, valuation: int) -> bool:
    """Whether a factor was typed for an age younger than any that today's triangle has."""
    youngest = (valuation - calendar.origin_of(valuation)) % calendar.development_step + 1
    return pick.factor is not None and pick.since is not None and (pick.age or 0) < youngest


def _entry(pick: Override, age: int | None) -> dict[str, Any]:
    entry = pick.model_dump(
        include={"segment", "basis", "origin", "average", "periods", "drop_high", "drop_low", "factor"},
        exclude_none=True,
    )
    if pick.tail:
        entry["factor"] = pick.tail
    if pick.factor and pick.since:
        entry["interpolate"] = True
    if age is not None:
        entry |= {"ages": (age,)} if pick.average else {"age": age}
    return entry


def _refuse_repeats(picks: Sequence[Override], calendar: Calendar, valuation: int) -> None:
    seen, problems = set(), []
    for pick in picks:
        if pick.exclude or _is_waiting(pick, calendar, valuation):
            continue
        target = (pick.kind, pick.measure, pick.segment, pick.basis, age_today(pick, calendar, valuation))
        if target in seen:
            problems.append(
                f"The {pick.basis} {describe(pick)} for {' / '.join([pick.line, *pick.segment])}: another "
                "override sets the same thing. Keep one, or give the older an `until`."
            )
        seen.add(target)
    if problems:
        raise Refusal(problems)
