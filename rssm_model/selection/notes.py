"""What a reviewer must be told about the selected result."""

import numpy as np

from rssm_model.notes import Note
from rssm_model.selection.case_tail import usable_bases
from rssm_model.selection.effects import effect_notes
from rssm_model.selection.indications import MODEL, Indications
from rssm_model.selection.overrides import TYPED, WEIGHTED, Chosen
from rssm_model.triangles.wording import named_origins, named_segments
from schemas.base import BASES
from schemas.reserves import ReserveSettings

_MATERIAL_TAIL = 1.001
_DUST = 1e-9


def selection_notes(
    indications: Indications, chosen: Chosen, method: str, settings: ReserveSettings
) -> tuple[Note, ...]:
    """`method` is the one in force for the line, before any override."""
    notes = _one_basis_notes(indications, chosen)
    if len(indications.developed) == 2:
        notes += _blend_notes(indications, settings)
    experience, booked = indications.experience, indications.booked
    last_year = slice(-experience.calendar.per_year, None)
    other_apriori = ~np.isclose(chosen.result.apriori, indications.apriori) & (experience.priced > 0)
    if other_apriori[:, last_year].any():
        message = (
            "The a priori selected for the latest origins changes their reserves only. The forecast loss "
            "ratio and the rate change needed remain the RSSM's."
        )
        notes.append(Note("forecast_without_override", message, "info"))
    notes += effect_notes(
        experience, indications.developed, indications.blend.weight, chosen.ultimate, method == MODEL
    )
    if (floored := chosen.result.floored).any():
        message = (
            f"The method's ultimate for {named_origins(experience, floored)} implies recoveries that "
            "neither the paid pattern nor the case reserves support. It is raised to the least that they do."
        )
        notes.append(Note("ultimate_floored", message, "info"))
    if "paid" in booked and not experience.is_negative:
        unpaid = chosen.ultimate - booked["paid"]
        if (negative := unpaid < -_DUST * np.abs(booked["paid"])).any():
            message = (
                f"Unpaid is negative, by {-unpaid[negative].sum():,.0f} in all, for "
                f"{named_origins(experience, negative)}. That comes from a negative case reserve, a paid "
                "pattern with recoveries, a negative paid amount, a typed loss ratio or an override."
            )
            material = -unpaid[negative].sum() > 0.001 * np.abs(unpaid).sum()
            notes.append(
                Note(
                    "negative_unpaid",
                    message,
                    "warning" if material else "info",
                    amount=unpaid[negative].sum(),
                )
            )
        if "reported" in booked and not indications.blend.weight["reported"].all():
            oldest = np.arange(len(experience.origins)) < experience.calendar.per_year
            short = oldest & (chosen.ultimate < booked["reported"] * (1 - _DUST)) & (booked["reported"] > 0)
            if (short := short & (indications.blend.weight["reported"] == 0)).any():
                message = (
                    "On paid losses alone the ultimate is below reported for "
                    f"{named_origins(experience, short)}: case reserves open at the oldest ages are left "
                    "out. Set `paid_tail` under [development]."
                )
                notes.append(Note("case_left_out", message))
    return tuple(notes)


def _blend_notes(indications: Indications, settings: ReserveSettings) -> list[Note]:
    experience, blend, notes = indications.experience, indications.blend, []
    usable = usable_bases(experience)
    for basis, other in (BASES, BASES[::-1]):
        if (alone := experience.present & ~usable[basis]).any() and settings.basis != other:
            cause = "unknown or out of date" + ", or not positive though losses are paid" * (other == "paid")
            message = (
                f"{basis.capitalize()} is {cause}, for {named_origins(experience, alone)}. "
                f"These are reserved on {other} alone."
            )
            notes.append(Note("one_basis_only", message))
    for basis, tail in blend.tail.items():
        if (lengthened := tail[:, 0] > _MATERIAL_TAIL).any():
            aim = (
                "pays the case reserves open at the oldest age" if basis == "paid" else "meets the paid tail"
            )
            message = (
                f"In the selected result the {basis} pattern has a further tail (typically "
                f"{np.median(tail[lengthened]):.3f}) for {named_segments(experience, lengthened)}, "
                f"so that it {aim}."
            )
            notes.append(Note("case_tail", message, "info"))
    return notes


def _one_basis_notes(indications: Indications, chosen: Chosen) -> list[Note]:
    """A chosen method that did not fit on every basis in use."""
    wanted = {basis for basis, weight in indications.blend.weight.items() if weight.any()}
    notes: list[Note] = []
    if not indications.estimates:
        return notes
    for method in sorted(set(chosen.method.ravel().tolist()) - {MODEL, TYPED, WEIGHTED}):
        fitted = {estimate.basis for estimate in indications.estimates if estimate.method == method}
        for basis in wanted - fitted:
            message = (
                f"The selected {method} has no estimate on {basis} losses, so it rests on the other basis."
            )
            notes.append(Note("method_one_basis", message))
    return notes
