"""The pattern's findings, each with its effect on the selected reserve."""

from dataclasses import replace

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis

# One link ratio is warned of when it carries this share of the reserve, or the second if it is multiplied.
LEVERAGE_SHARE, MULTIPLIED_SHARE = 0.1, 0.03


def effect_notes(
    experience: Experience,
    developed: dict[Basis, Developed],
    weight: dict[Basis, Floats],
    ultimate: Floats,
    on_model: bool,
) -> list[Note]:
    """Each basis's amount counts by that basis's weight (S, O) in the reserve.

    `on_model` is whether the line is reserved by the RSSM's BF, and not by a companion method.
    """
    reserve = ultimate - latest_values(experience.booked[experience.bases[0]])
    sign, found = -1 if experience.is_negative else 1, dict[str, Note]()
    for basis, pattern in developed.items():
        share = float(divide((weight[basis] * np.abs(reserve)).sum(), np.abs(reserve).sum(), 1.0))
        for note in pattern.effects:
            # The case tail carries a reported link ratio into the paid pattern too.
            counted = 1.0 if note.code.startswith("one_reported") and share else share
            so_far = found.get(note.code, replace(note, amount=0.0))
            found[note.code] = replace(
                so_far, amount=(so_far.amount or 0.0) + sign * counted * (note.amount or 0.0)
            )
    notes = [note for note in found.values() if is_material(note, experience, ultimate)]
    if on_model or len(experience.segments) > 1:
        return notes
    caveat = " The line's method uses the plain averages instead, so this is not in its reserve."
    return [
        note if "link_ratio" in note.code else replace(note, message=note.message + caveat) for note in notes
    ]


def is_material(note: Note, experience: Experience, ultimate: Floats) -> bool:
    """Whether a link ratio carries enough of the reserve to be warned of. Any other note is."""
    reserve = ultimate - latest_values(experience.booked[experience.bases[0]])
    size = max(abs(reserve.sum()), 0.01 * abs(ultimate.sum()))
    share = MULTIPLIED_SHARE if "multiplied" in note.code else LEVERAGE_SHARE
    return "link_ratio" not in note.code or abs(note.amount or 0) > size * share
