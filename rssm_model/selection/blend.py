"""How paid and reported are put together: their tails, their weights and one a priori."""

from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.selection.basis_weights import weights_by_age
from rssm_model.selection.case_tail import case_tails, usable_bases
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.refusal import Refusal
from schemas.reserves import ReserveSettings

# One large claim does not foretell others. So an origin whose case reserve is far above the usual has an
# a priori of at most this multiple of paid's.
_MOST_ABOVE_PAID = 1.08


@dataclass(frozen=True)
class Blend:
    weight: dict[Basis, Floats]  # (S, O) adding to 1
    tail: dict[Basis, Floats]  # (S, 1) from each basis's own ultimate to the common one
    cdf: dict[Basis, Floats]  # (S, O) with that tail
    apriori: Floats  # (S, O + H) for losses as models see them
    has_case_tail: bool = False
    guarded: bool = True


def blend_bases(
    experience: Experience,
    developed: dict[Basis, Developed],
    fits: dict[Basis, LineFit],
    settings: ReserveSettings,
) -> Blend:
    if settings.basis != "both" and settings.basis not in developed:
        raise Refusal(
            f"Line {experience.line!r}: [reserves] basis is {settings.basis!r}, but the extract has no "
            f"{settings.basis} losses for it. Remove the setting, or set it for other lines only."
        )
    guarded = settings.blend == "guarded"
    tail = case_tails(experience, developed, guarded)
    if settings.basis != "both" or not settings.case_tail:
        tail = {basis: np.ones_like(factor) for basis, factor in tail.items()}
    cdf = {basis: pattern.cdf * tail[basis] for basis, pattern in developed.items()}
    apriori = {basis: fits[basis].apriori * tail[basis] for basis in developed}
    if len(developed) == 1:
        (basis,) = developed
        return Blend({basis: np.ones_like(cdf[basis])}, tail, cdf, apriori[basis])

    given = settings.reported_weight if settings.basis == "both" else float(settings.basis == "reported")
    if given is None:
        by_age, large = weights_by_age(experience, developed, tail, apriori, guarded)
        reported, in_apriori = by_age + large * (1 - by_age), by_age if guarded else (by_age + 0.5) / 2
    else:
        reported = in_apriori = np.full(experience.premium.shape, given)
        large = np.zeros(experience.premium.shape)
    usable = usable_bases(experience)
    reported, in_apriori = (
        np.where(usable["paid"] & usable["reported"], share, usable["reported"])
        for share in (reported, in_apriori)
    )

    counted = experience.present * 1.0
    overall = divide((in_apriori * counted).sum(axis=1), counted.sum(axis=1), 0.5)[:, None]
    together = overall * apriori["reported"] + (1 - overall) * apriori["paid"]
    above_paid = np.maximum(together - _MOST_ABOVE_PAID * apriori["paid"], 0)
    together -= above_paid * _near(large, together.shape[1], experience.calendar.per_year)
    return Blend(
        {"paid": 1 - reported, "reported": reported},
        tail,
        cdf,
        together,
        settings.basis == "both" and settings.case_tail,
        guarded,
    )


def _near(large: Floats, periods: int, per_year: int) -> Floats:
    """(S, periods) `large` (S, O) spread to the forecast, and to other origins, halving with each year."""
    size = large.shape[1]
    apart = np.abs(np.subtract.outer(np.minimum(np.arange(periods), size - 1), np.arange(size))) / per_year
    return (large[:, None] * 0.5**apart).max(axis=-1)


def on_textbook(blend: Blend, experience: Experience, developed: dict[Basis, Developed]) -> Blend:
    """The same weights and a priori, with the CDFs and case tails of the plain averages.

    Where the blend's CDFs are not today's, as when the bridge tries last quarter's, these move likewise.
    """
    plain = {basis: each.textbook for basis, each in developed.items()}
    tail = case_tails(experience, plain, blend.guarded) if blend.has_case_tail else blend.tail
    moved = {basis: blend.cdf[basis] / (each.cdf * blend.tail[basis]) for basis, each in developed.items()}
    return replace(
        blend, tail=tail, cdf={basis: plain[basis].cdf * tail[basis] * moved[basis] for basis in plain}
    )
