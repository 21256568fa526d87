"""Which measure each override is for, and ultimates that are typed for the gross line."""

from collections.abc import Collection, Sequence

import numpy as np

from rssm_model.arrays import Flags
from rssm_model.parts.parts import WHOLE, LineData, Part
from rssm_model.triangles import Experience
from schemas.liability import CEDED
from schemas.overrides import Override
from schemas.refusal import Refusal


def check_measures(overrides: Sequence[Override], measures: Collection[str]) -> None:
    """Refuse an override of a measure that the study lacks, or an a priori that names none."""
    named = [name for name in measures if name != WHOLE]
    for override in overrides:
        where = f"Override of the {override.kind} for {override.line}"
        if override.measure and override.measure not in named:
            known = f"It has {', '.join(named)}." if named else "It has none; see [measures]."
            raise Refusal(f"{where}: {override.measure!r} is not a measure of the line. {known}")
        if override.apriori_loss_ratio is not None and not override.measure and set(named) - {CEDED}:
            raise Refusal(
                f"{where}: each measure has an a priori of its own. Add `measure`, one of {', '.join(named)}."
            )


def is_for_gross(override: Override, data: LineData) -> bool:
    """Whether it types the ultimate of a line that is the sum of several parts."""
    return override.ultimate is not None and not override.measure and data.has_parts


def overrides_of(measure: str, overrides: Sequence[Override], data: LineData) -> list[Override]:
    """Those that the measure's own selection applies. One that names no measure is for each of them."""
    named = [override for override in overrides if (override.measure or None) == (measure or None)]
    if measure not in (WHOLE, CEDED):
        places = {(own.kind, own.segment, own.origin) for own in named}
        named += [
            override
            for override in overrides
            if not override.measure and (override.kind, override.segment, override.origin) not in places
        ]
    return [_with_sign(each, data.sign(measure)) for each in named if not is_for_gross(each, data)]


def _with_sign(override: Override, sign: float) -> Override:
    if override.ultimate is None or sign > 0 or override.measure == CEDED:
        return override
    if override.ultimate > 0:
        raise Refusal(
            f"Override of the ultimate for {override.line} / {override.measure}: recoveries are negative, "
            f"as in measures.csv. Write {-override.ultimate:g}."
        )
    return override.model_copy(update={"ultimate": -override.ultimate})


def typed_ultimates(
    experience: Experience, parts: Sequence[Part], overrides: Sequence[Override]
) -> tuple[list[Part], list[dict[str, object]]]:
    """The change that the typed ultimates make, as a part of the largest measure, and a row for each.

    The broader apply first. A change is shared in proportion to unpaid; failing that to ultimate, or equally.
    """
    if not overrides:
        return [], []
    before = np.sum([part.ultimate for part in parts], axis=0)
    paid = np.sum([part.latest[experience.bases[0]] for part in parts], axis=0)
    matched: list[tuple[Override, Flags]] = []
    rows: list[dict[str, object]] = []
    ultimate = before
    for override in overrides:
        where = "Override of the ultimate for " + " / ".join(
            [override.line, *override.segment, str(override.origin)]
        )
        cells = experience.present & experience.under(override.segment)[:, None]
        cells = cells & experience.within(str(override.origin))
        first, last = experience.calendar.span(str(override.origin))
        if not cells.any() or 1 < last - first + 1 < experience.calendar.step:
            raise Refusal(
                f"{where}: it matches no whole origin with premium or claims. Correct or remove it."
            )
        if any((cells == other).all() for _, other in matched):
            raise Refusal(f"{where}: another override sets the same thing. Keep one.")
        matched.append((override, cells))
    for override, cells in sorted(matched, key=lambda pair: -pair[1].sum()):
        old, typed = float(ultimate[cells].sum()), float(override.ultimate or 0)
        keys = [np.maximum(each, 0) * cells for each in (ultimate - paid, ultimate, np.ones(cells.shape))]
        key = next(each for each in keys[int(keys[0].sum() + typed - old < 0) :] if each.any())
        ultimate = ultimate + (typed - old) * key / key.sum()
        place = {
            "segment": " / ".join(override.segment) or "all",
            "origin": override.origin,
            "what": "ultimate",
        }
        figures = {"model_figure": old, "override": typed, "effect": typed - old}
        rows.append({**place, **figures, "reason": override.reason, "author": override.author})
    largest = max(parts, key=lambda part: part.ultimate.sum() * (part.kind == "attritional")).measure
    nothing = dict.fromkeys(experience.bases, np.zeros(before.shape))
    return [Part(largest, "override", nothing, ultimate - before)], rows
