"""Paid and reported must come to one ultimate, though the triangles stop before the last claim closes.

Case reserves still open at the oldest age are paid in the tail. So the paid pattern is lengthened by
the ratio of the reported to the paid chain ladder ultimate, mainly on the oldest origins.
"""

import numpy as np

from rssm_model.arrays import Flags, Floats
from rssm_model.development.developed import Developed
from rssm_model.development.links import divide
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis

# Each origin counts for this share of the one a year older, whose ultimates are surer.
_YOUNGER = 0.6
# The line's ratio counts for this share of a typical segment's losses in each segment's own.
_LINE_VOLUME = 0.2
_LEAST_SHARE_PAID = 0.1


def usable_bases(experience: Experience) -> dict[Basis, Flags]:
    """(S, O) where each basis can be relied on. Every origin has at least one.

    Of two bases, the one with the later known amount is used. Reported is not used where it is zero or
    less although losses have been paid.
    """
    if len(experience.bases) == 1:
        return {experience.bases[0]: np.ones_like(experience.present)}
    known_to = {
        basis: np.where(np.isnan(triangles).all(axis=-1), -1, experience.position(basis))
        for basis, triangles in experience.booked.items()
    }
    paid, reported = (latest_values(experience.booked[basis]) for basis in ("paid", "reported"))
    use_reported = (known_to["reported"] >= known_to["paid"]) & ~(
        (reported <= 0) & (paid > 0) & (not experience.unseen)
    )
    return {"paid": (known_to["paid"] >= known_to["reported"]) | ~use_reported, "reported": use_reported}


def case_tails(experience: Experience, developed: dict[Basis, Developed]) -> dict[Basis, Floats]:
    """(S, 1) the factor, 1 or more, that takes each basis's ultimate to the common one.

    Reported is lengthened only to meet a tail that the study file gives to paid alone. A typed tail is
    the actuary's word on what is left, and is not lengthened.
    """
    tails = {basis: np.ones((len(experience.segments), 1)) for basis in developed}
    if len(developed) == 1:
        return tails
    paid, reported = developed["paid"], developed["reported"]
    ratio = 1 / _share_paid(experience, paid, reported)
    tails["paid"][:, 0] = np.maximum(ratio, 1)
    if paid.typed_tail is not None:
        tails["paid"][paid.typed_tail] = 1.0
    if paid.has_tail is not None and reported.has_tail is not None:
        lifted = np.clip(1 / ratio, 1, np.maximum(paid.ldf[:, -1], 1))
        tails["reported"][:, 0] = np.where(paid.has_tail & ~reported.has_tail, lifted, 1.0)
    return tails


def _share_paid(experience: Experience, paid: Developed, reported: Developed) -> Floats:
    """(S,) the paid ultimate over the reported, weighted toward the line's."""
    usable = usable_bases(experience)
    both = usable["paid"] & usable["reported"] & (paid.latest >= 0) & (reported.latest > 0)
    both &= ~experience.is_prior
    if not both.any():
        return np.ones(len(both))
    weight = both * _YOUNGER ** (np.arange(both.shape[1]) / experience.calendar.per_year)
    top, bottom = ((each.chain_ladder * weight).sum(axis=1) for each in (paid, reported))
    own = np.clip(divide(top, bottom), _LEAST_SHARE_PAID, 1 / _LEAST_SHARE_PAID)
    line = np.average(own, weights=np.sqrt(bottom))
    credibility = bottom / (bottom + _LINE_VOLUME * np.median(bottom[bottom > 0]))
    return credibility * own + (1 - credibility) * line
