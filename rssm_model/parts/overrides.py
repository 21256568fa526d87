"""Which part each override is for."""

from collections.abc import Collection, Sequence

from rssm_model.parts.parts import WHOLE, LineData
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


def typed_for_gross(overrides: Sequence[Override], data: LineData) -> list[Override]:
    """The ultimates that are typed for a sum of parts, and so make a part of their own."""
    typed = [each for each in overrides if each.ultimate is not None and not each.measure]
    return typed if data.has_parts or any(each.large_claim for each in typed) else []


def overrides_of(measure: str, overrides: Sequence[Override], data: LineData) -> list[Override]:
    """Those that the measure's own selection applies. One that names no measure is for each of them."""
    names, for_gross = (CEDED,) if measure == CEDED else (None, measure), typed_for_gross(overrides, data)
    own = [each for each in overrides if each.measure in names and each not in for_gross]
    return [_with_sign(each, data.sign(measure)) for each in own]


def _with_sign(override: Override, sign: float) -> Override:
    if override.ultimate is None or sign > 0 or override.measure == CEDED:
        return override
    if override.ultimate > 0:
        raise Refusal(
            f"Override of the ultimate for {override.line} / {override.measure}: recoveries are negative, "
            f"as in measures.csv. Write {-override.ultimate:g}."
        )
    return override.model_copy(update={"ultimate": -override.ultimate})
