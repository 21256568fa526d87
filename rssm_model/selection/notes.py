"""What a reviewer must be told about the selected result."""

from dataclasses import replace
from typing import Any

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.notes import Note
from rssm_model.selection.case_tail import usable_bases
from rssm_model.selection.indications import MODEL, Indications
from rssm_model.selection.overrides import TYPED, WEIGHTED, Chosen
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.wording import named_origins, named_segments
from schemas.base import BASES, Basis
from schemas.reserves import ReserveSettings

_MATERIAL_TAIL = 1.001
_DUST = 1e-9
# What is material is measured against the reserve, or against this share of the ultimate if that is more.
_LEAST_RESERVE = 0.01
# A selection outside its two bases is noted from the first share of unpaid, and warned of from the second.
_OUTSIDE_NOTED, _OUTSIDE_WARNED = 0.001, 0.05
# One link ratio is warned of when it carries this share of the reserve, or the second if it is multiplied.
LEVERAGE_SHARE, MULTIPLIED_SHARE = 0.1, 0.03


def selection_notes(
    indications: Indications, chosen: Chosen, method: str, settings: ReserveSettings
) -> tuple[Note, ...]:
    """`method` is the one in force for the line, before any override."""
    notes = _one_basis_notes(indications, chosen)
    if len(indications.developed) == 2:
        notes += _blend_notes(indications, settings) + _outside_notes(indications, chosen, method)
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
            size = max(np.abs(unpaid).sum(), _LEAST_RESERVE * np.abs(chosen.ultimate).sum())
            material = -unpaid[negative].sum() > 0.001 * size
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


def _outside_notes(indications: Indications, chosen: Chosen, method: str) -> list[Note]:
    """Why the selected ultimate is not between the two that methods.csv has for the line's method."""
    experience, blend = indications.experience, indications.blend
    own = {each.basis: each for each in indications.estimates if each.method == method}
    if len(own) < 2:
        return []

    def beyond(selected: Floats, paid: Floats, reported: Floats) -> Floats:
        return selected - np.clip(selected, np.minimum(paid, reported), np.maximum(paid, reported))

    three = np.array([chosen.ultimate, own["paid"].ultimate, own["reported"].ultimate])
    unpaid = np.abs(chosen.ultimate - indications.booked["paid"]) + _DUST * np.abs(chosen.ultimate)
    by_origin, in_all = beyond(*three), float(beyond(*three.sum(axis=(1, 2))))
    outside = np.abs(by_origin) > _OUTSIDE_NOTED * unpaid
    whole = abs(in_all) > _OUTSIDE_NOTED * unpaid.sum()
    if not outside.any() and not whole:
        return []

    # From the weighted mean of the two, which lies between them, to the selected
    where = f"Line {experience.line!r}"
    ultimates: list[Any] = [sum(blend.weight[basis] * each.ultimate for basis, each in own.items())]
    ultimates += [indications.of_method(method, where).ultimate] * 2 + [chosen.ultimate]
    if method == MODEL:
        ultimates[1] = sum(
            blend.weight[basis]
            * indications.on_basis(basis).on_apriori(each.apriori * blend.tail[basis]).ultimate
            for basis, each in own.items()
        )
    has_tail = any((tail > 1).any() for tail in blend.tail.values())
    causes = (
        "the case tail (`case_tail = false` under [reserves] leaves it out)" if has_tail else "the floor",
        "one a priori for both bases",
        "the overrides",
    )
    amounts = (np.diff(ultimates, axis=0) * outside).sum(axis=(1, 2))
    reasons = [
        f"{amount:+,.0f} from {cause}"
        for cause, amount in zip(causes, amounts, strict=True)
        if abs(amount) > _OUTSIDE_NOTED * np.abs(amounts).max()
    ]
    sentences = []
    if outside.any():
        sentences.append(
            f"For {named_origins(experience, outside)}, the selected ultimate is outside those that its "
            f"method gives on paid and on reported. Their weighted mean is moved by {' and '.join(reasons)}."
        )
    if whole:
        sentences.append(
            f"In all, the selected ultimate is {abs(in_all):,.0f} {'above' if in_all > 0 else 'below'} its "
            "method's totals on both paid and reported"
            + ", since the weights of the two differ by origin" * bool(abs(by_origin.sum()) < abs(in_all) / 2)
            + "."
        )
    decided = (chosen.method != method).any()
    warned = abs(in_all) > _OUTSIDE_WARNED * unpaid.sum() and not decided
    message = " ".join([*sentences, "from_textbook.csv has every step."])
    return [Note("outside_both_bases", message, "warning" if warned else "info", amount=in_all or None)]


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
    size = max(abs(reserve.sum()), _LEAST_RESERVE * abs(ultimate.sum()))
    share = MULTIPLIED_SHARE if "multiplied" in note.code else LEVERAGE_SHARE
    return "link_ratio" not in note.code or abs(note.amount or 0) > size * share
