"""The one link ratio on which the most money rests."""

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development.smoothing import Movement
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from schemas.base import Basis

# A link ratio is multiplied when it moves the reserve by this many times its own surprise.
MULTIPLIED = 2.5
# Among fewer link ratios than this, every one carries much of the reserve.
_FEWEST_LINKS = 10


def leverage_notes(
    experience: Experience, basis: Basis, line: Movement, free: Flags, smoothed: bool, ultimate: Floats
) -> tuple[tuple[str, int] | None, list[Note]]:
    """That ratio's origin and age, and a note whose amount is roughly what the reserve would lose without it.

    A ratio that is alone at its age is compared with the most movement in the year before. `free` (A - 1,)
    are the ages whose factor comes from the data, and `ultimate` is (O,).
    """
    weighted = line.before * line.recency
    others = line.volume - weighted
    year, gross = experience.grid.steps_per_year, line.gross
    earlier = np.array(
        [gross[max(age - year, 0) : age].max() if age else np.inf for age in range(len(gross))]
    )
    alone = np.clip(line.net, -earlier, earlier)
    usual = divide(
        line.net * line.volume - line.moved * line.recency, others * (others > 1e-9 * line.volume), alone
    )
    to_pass = ultimate @ ~experience.grid.past[:, 1:]
    surprise = (line.moved - line.before * usual) * line.recency
    effect = divide(np.abs(surprise), line.volume * (1 + line.net)) * np.abs(to_pass) * free
    if not effect.any():
        return None, []
    origin, age = at = divmod(int(np.argmax(effect)), effect.shape[1])
    without = line.with_link(at, line.before[at], line.before[at] * usual[at])
    with_it, without_it = (1 + (each.smooth(basis)[1] if smoothed else each.net) for each in (line, without))
    amount = float(to_pass @ (free * (1 - divide(without_it, with_it, 1.0))))
    ages, label = experience.ages, experience.origin_labels[origin]
    message = (
        f"One {basis} link ratio carries much of the reserve: origin {label} from age {ages[age]} to "
        f"{ages[age + 1]}. It moved by {line.moved[at]:,.0f}, where {line.before[at] * usual[at]:,.0f} "
        "would be usual, and younger origins are expected to follow it. If it will not recur, add "
        f'`exclude = [{{ origin = "{label}", age = {ages[age]} }}]` to [development].'
    )
    multiplied = abs(amount) > MULTIPLIED * abs(float(line.moved[at] - line.before[at] * usual[at]))
    if np.count_nonzero(line.before) < _FEWEST_LINKS and not multiplied:
        return None, []
    note = Note(f"one_{basis}_link_ratio" + "_multiplied" * multiplied, message, amount=amount)
    return (label, int(ages[age])), [note]


def held_notes(experience: Experience, basis: Basis, held: Flags, kept_out: Floats) -> list[Note]:
    """`held` and `kept_out` are (O, A - 1)."""
    if not held.any():
        return []
    ages, labels = experience.ages, experience.origin_labels
    named = [
        f"{kept_out[origin, age]:,.0f} in origin {labels[origin]} from age {ages[age]} to {ages[age + 1]}"
        for origin, age in np.argwhere(held)
    ]
    message = (
        f"Some {basis} movements are too far from the others to set the factors: {'; '.join(named)}. These "
        "amounts are reserved as booked, but other origins are not expected to repeat them. Set "
        "`smooth = false` under [change] to count them in full."
    )
    return [Note("link_ratio_held", message, "info")]
