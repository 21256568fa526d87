"""The case tail, which brings paid and reported to one ultimate.

The triangles stop before the last claim closes. Case reserves still open at the oldest age are paid in the
tail. So the paid pattern is lengthened by the ratio of the reported to the paid chain ladder ultimate,
mainly on the oldest origins. That ratio leans toward the peers' as far as the factors do.
"""

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development.developed import Developed
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis

# Weights fall by this factor with each later origin year, since older origins' ultimates are surer.
CASE_TAIL_DECAY, _PLAIN_DECAY = 0.5, 0.6
# The line's ratio counts for this share of a typical segment's losses in each segment's own.
_LINE_VOLUME, _PLAIN_LINE_VOLUME = 1.0, 0.2
_LEAST_SHARE_PAID = 0.1
_OLDEST_ORIGINS = 10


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


def peers_of(
    experience: Experience, developed: dict[Basis, Developed]
) -> tuple[Experience, dict[Basis, Developed]] | None:
    theirs = {basis: each.peers for basis, each in developed.items() if each.peers is not None}
    return (experience.peers, theirs) if experience.peers is not None and len(theirs) == 2 else None


def case_tails(
    experience: Experience, developed: dict[Basis, Developed], guarded: bool = True
) -> dict[Basis, Floats]:
    """(S, 1) the factor, 1 or more, that takes each basis's ultimate to the common one.

    Reported is lengthened only to meet a tail that the study file gives to paid alone. A typed tail is
    the actuary's word on what is left, and is not lengthened.
    """
    tails = {basis: np.ones((len(experience.segments), 1)) for basis in developed}
    if len(developed) == 1:
        return tails
    paid, reported = developed["paid"], developed["reported"]
    share = _share_paid(experience, paid, reported, guarded)
    if guarded and (lent := peers_of(experience, developed)):
        peers, theirs = lent
        size = np.sqrt(np.maximum(theirs["reported"].chain_ladder.sum(axis=1), 0))
        usual = divide(_share_paid(peers, theirs["paid"], theirs["reported"], True) @ size, size.sum(), 1.0)
        share += (usual - share) * paid.peers_weight
    ratio = 1 / share
    tails["paid"][:, 0] = np.maximum(ratio, 1)
    if paid.typed_tail is not None:
        tails["paid"][paid.typed_tail] = 1.0
    if paid.has_tail is not None and reported.has_tail is not None:
        lifted = np.clip(1 / ratio, 1, np.maximum(paid.ldf[:, -1], 1))
        tails["reported"][:, 0] = np.where(paid.has_tail & ~reported.has_tail, lifted, 1.0)
    return tails


def _share_paid(experience: Experience, paid: Developed, reported: Developed, guarded: bool) -> Floats:
    """(S,) the paid ultimate over the reported, weighted toward the line's."""
    usable = usable_bases(experience)
    both = usable["paid"] & usable["reported"] & (paid.latest >= 0) & (reported.latest > 0)
    both &= ~experience.is_prior
    if not both.any():
        return np.ones(len(both))
    per_year = experience.calendar.per_year
    decay, line_volume = (CASE_TAIL_DECAY, _LINE_VOLUME) if guarded else (_PLAIN_DECAY, _PLAIN_LINE_VOLUME)
    weight = both * decay ** (np.arange(both.shape[1]) / per_year)
    # One open claim must not set the tail: no old origin's ratio counts as lower than the next lowest.
    ratios = divide(paid.chain_ladder, reported.chain_ladder * both, np.inf)
    old = np.sort(ratios[:, :_OLDEST_ORIGINS], axis=1)[:, 1:2]
    least = np.where(np.isfinite(old), old, 0.0) if old.size else np.zeros((len(both), 1))
    least = least * (np.arange(both.shape[1]) < _OLDEST_ORIGINS)
    top = (np.maximum(paid.chain_ladder, guarded * least * reported.chain_ladder) * weight).sum(axis=1)
    bottom = (reported.chain_ladder * weight).sum(axis=1)
    own = np.clip(divide(top, bottom), _LEAST_SHARE_PAID, 1 / _LEAST_SHARE_PAID)
    line = np.average(own, weights=np.sqrt(bottom))
    credibility = bottom / (bottom + line_volume * np.median(bottom[bottom > 0]))
    return credibility * own + (1 - credibility) * line
