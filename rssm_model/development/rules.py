"""The stated rules for dirty data, as the notes that tell a reviewer where each was applied."""

import numpy as np

from rssm_model.arrays import Flags, Floats
from rssm_model.development.credibility import Weighted
from rssm_model.development.judgement import Judged
from rssm_model.development.links import Links, first_step_share
from rssm_model.grid.periods import month_of
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_position, latest_values
from rssm_model.triangles.wording import named_factors, named_origins, named_segments
from schemas.base import Basis
from schemas.development import AdjustmentSettings

# A pattern that grows by more than this over its last year has not finished.
_STILL_DEVELOPING = 1.005
# Reported losses often fall a little as claims settle; a CDF below this deserves a look.
_DOUBTFUL_CDF = 0.9


def pattern_notes(
    experience: Experience, basis: Basis, links: Links, weighted: Weighted, judged: Judged
) -> list[Note]:
    notes = []
    unmeasured = np.isnan(weighted.own) & (judged.source[:, :-1] == "average")
    if (borrowed := unmeasured[:-1] & ~unmeasured[-1]).any():
        message = (
            f"{named_factors(experience, borrowed)} of {basis} losses would be zero, negative or undefined "
            "on the segment's own data, and are taken from the level above."
        )
        notes.append(Note("factor_borrowed", message, "info"))
    if unmeasured[-1].any():
        ages = ", ".join(str(age) for age in experience.ages[:-1][unmeasured[-1]])
        message = (
            f"The line's {basis} factor from age {ages} is zero, negative or undefined, so no development "
            "is assumed there and the reserve may be too low. Type a factor or give a benchmark."
        )
        notes.append(Note("factor_undefined", message))

    no_tail = judged.source[:-1, -1] == "none"
    if no_tail.any() and (growth := _last_growth(experience, links, judged)) > _STILL_DEVELOPING:
        message = (
            f"{basis.capitalize()} losses are still developing (by {growth - 1:.1%} in the last year "
            f"observed) and there is no tail for {named_segments(experience, no_tail)}. "
            "Set `tail` under [development]."
        )
        notes.append(Note("no_tail", message))
    elif no_tail.any() and len(experience.origins) == 1:
        message = (
            f"One evaluation shows no development, so {basis} losses are taken as final. "
            "Give a benchmark or a tail under [development]."
        )
        notes.append(Note("no_tail", message))
    return notes


def _last_growth(experience: Experience, links: Links, judged: Judged) -> float:
    """The line's factors over the last year of ages at which there were any losses."""
    measured = np.flatnonzero((links.before != 0).any(axis=(0, 1)))
    factors = judged.ldf[-1] * first_step_share(experience)
    return float(factors[measured[-experience.calendar.per_year :]].prod())


def weighting_notes(basis: Basis, weighted: Weighted, decay: float) -> list[Note]:
    notes = []
    if weighted.priors:
        message = (
            f"Each segment's {basis} factors are credibility-weighted toward the level above. Segments are "
            f"estimated to differ by {weighted.priors[-1].spread:.0%} of the usual movement at an age, with "
            f"a correlation of {weighted.priors[-1].correlation:.2f} from one age to the next. "
            'Set `pattern = "segment"` under [development] for their own factors.'
        )
        notes.append(Note("factor_credibility", message, "info"))
    if decay < 1:
        message = (
            f"Recent diagonals count for more in the {basis} factors: each year back has {decay:g} of the "
            "weight of the next. Set `decay = 1` under [development] to count all alike."
        )
        notes.append(Note("factor_decay", message, "info"))
    return notes


def origin_notes(experience: Experience, basis: Basis, cdf: Floats) -> list[Note]:
    triangles = experience.losses[basis]
    unknown = np.isnan(triangles).all(axis=-1)
    stale = latest_position(triangles) < np.arange(len(experience.origins))[::-1]
    below_one = experience.present & (cdf < 1 - 1e-12)
    notes = _note_on(
        experience,
        (latest_values(triangles) < 0) & (experience.premium > 0),
        "negative_loss_ratio",
        f"The {basis} loss ratio is negative for {{}}. It enters the loss ratio models as 0; "
        "the booked amount stands in the reserves.",
    )
    notes += _note_on(
        experience,
        below_one,
        "cdf_below_one",
        f"The {basis} CDF is below 1 (at the lowest {cdf[below_one].min(initial=1):.3f}) for {{}}. It is "
        "kept, so on this basis losses are expected to fall, as they do with recoveries or savings.",
        doubtful=bool((cdf[below_one] < _DOUBTFUL_CDF).any()),
    )
    notes += _note_on(
        experience,
        experience.present & stale,
        "stale_origin",
        f"{basis.capitalize()} losses are unknown at the valuation date for {{}}. "
        "Each is developed from its latest known age.",
    )
    return notes + _note_on(
        experience,
        experience.present & unknown,
        "basis_unknown",
        f"No {basis} amount is known for {{}}. These have no weight in the {basis} loss ratio models.",
    )


def premium_notes(experience: Experience) -> list[Note]:
    return _note_on(
        experience,
        experience.present & (experience.premium <= 0),
        "premium_not_positive",
        "Premium is zero or negative for {}. These have no weight in the loss ratio models and no "
        "expected loss, so their claims are reserved by the chain ladder.",
    )


def adjustment_notes(experience: Experience, settings: AdjustmentSettings) -> list[Note]:
    told = {}
    if (share := experience.earned_share[-1]) < 1:
        told["unfinished_origin"] = (
            f"Origin {experience.origin_labels[-1]} is {share:.0%} elapsed. Its CDF is multiplied by that "
            "share, so it is reserved only for the exposure earned so far."
        )
    if settings.rate_changes:
        later = sum(month_of(entry.date) > experience.valuation for entry in settings.rate_changes)
        told["on_level"] = (
            f"Loss ratios are modelled at today's rates, from {len(settings.rate_changes) - later} rate "
            f"change(s) on {settings.policy_months}-month policies, and brought back to each origin's own "
            "rates for the reserves." + f" {later} dated after the valuation are not used." * bool(later)
        )
    if settings.loss_trend:
        told["loss_trend"] = (
            f"Loss ratios are modelled at the last origin's cost level, with a trend of "
            f"{settings.loss_trend:.1%} a year, and brought back to each origin's own for the reserves."
        )
    return [Note(code, message, "info") for code, message in told.items()]


def _note_on(
    experience: Experience, chosen: Flags, code: str, text: str, doubtful: bool = True
) -> list[Note]:
    if not chosen.any():
        return []
    return [Note(code, text.format(named_origins(experience, chosen)), "warning" if doubtful else "info")]
