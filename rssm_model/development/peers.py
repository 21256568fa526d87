"""What other companies lend to a line: their pattern, their tail and the course of their loss ratios.

The line's total joins the peers as one more company, at the peers' ages, and its factors are weighted
with theirs as a segment's are with its siblings'.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from rssm_model.arrays import Floats, divide
from rssm_model.development.credibility import weigh_beside
from rssm_model.development.links import Links, earned_by_age, links_of
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import to_ultimate
from schemas.base import Basis
from schemas.development import DevelopmentSettings

# A peer's loss ratio counts as no further than this multiple from its own mean.
_FURTHEST_YEAR = 3.0


@dataclass(frozen=True)
class Lent:
    steps: Floats  # (A - 1,) multiples of the line's factors
    tail: float  # from the line's oldest age to the peers'
    credibility: float  # of the line's own factors, on average
    level: Floats  # (O,) the peers' loss ratio in each of the line's origins, over their mean
    count: int


def lent_by_peers(
    experience: Experience, basis: Basis, links: Links, line: Floats, pool_ages: bool
) -> Lent | None:
    """`line` (A - 1,) are the line's factors so far. None if the peers have nothing on this basis."""
    peers = experience.peers
    if peers is None or basis not in peers.booked or experience.is_negative or len(peers.ages) < 2:
        return None
    theirs = links_of(peers, basis)
    theirs = theirs.only((theirs.before >= 0) & (theirs.after >= 0))
    if not theirs.before.any():
        return None
    settings = DevelopmentSettings(pool_ages=pool_ages)
    # The line's age at which its accidents are as old, on average, as those of a peer's origin
    ages = peers.ages - (peers.calendar.step - experience.calendar.step) / 2
    comparable = (earned_by_age(peers) == 1) | (peers.calendar.step == experience.calendar.step)
    comparable &= ages >= experience.ages[0]
    if comparable.sum() < 2:
        return None
    log_share = _log_shares(experience.ages, line)
    ours = _at_ages(links, ages, log_share)
    weighted = weigh_beside(ours, theirs, settings)

    pooled = np.r_[0.0, np.log(weighted.factors[-1]).cumsum()][comparable]
    ages, oldest = ages[comparable], experience.ages[-1]
    knots = np.r_[ages[ages < oldest], min(oldest, ages[-1])]
    pooled_at = PchipInterpolator(ages, pooled)
    gained = np.interp(np.log(experience.ages), np.log(knots), pooled_at(knots) - log_share(knots))
    development = np.abs(np.log(weighted.factors[-1]))
    return Lent(
        steps=np.exp(np.diff(gained)),
        tail=float(np.exp(pooled[-1] - pooled_at(max(knots[-1], ages[0])))),
        credibility=float(divide(weighted.credibility[-1] @ development, development.sum())),
        level=_level(experience, peers, basis, weighted.factors[:-1]),
        count=len(peers.segments),
    )


def _log_shares(ages: Floats, factors: Floats) -> Callable[[Floats], Floats]:
    """The logarithm of the share emerged, as a function of age that is level outside `ages`."""
    if len(ages) == 1:
        return np.zeros_like
    curve = PchipInterpolator(ages, np.r_[0.0, np.log(factors).cumsum()])
    return lambda at: curve(np.clip(at, ages[0], ages[-1]))


def _at_ages(links: Links, ages: Floats, log_share: Callable[[Floats], Floats]) -> Links:
    """The line's total as link ratios between other ages.

    Each is made of the line's own link ratios that it spans; of one that it spans in part, it takes the
    share that the line's pattern gives.
    """
    own, grid = links.grid.ages, links.grid
    before, moved = links.before.sum(axis=0), (links.after - links.before).sum(axis=0)
    known = links.used.any(axis=0) & (before >= 0) & (before + moved >= 0)
    within = np.clip(ages[:, None], own[:-1], own[1:])  # (K, A - 1)
    low, high = np.exp(log_share(own[:-1])), np.exp(log_share(own[1:]))
    evenly = (within - own[:-1]) / np.diff(own)
    flat = np.isclose(low, high)
    passed = np.where(flat, evenly, (np.exp(log_share(within)) - low) / np.where(flat, 1.0, high - low))
    spanned = np.diff(evenly, axis=0) > 0
    used = (~known @ spanned.T == 0) & (ages[:-1] >= own[0]) & (ages[1:] <= own[-1])
    if not spanned.size:
        return Links(0.0 * used[None], 0.0 * used[None], used[None], grid)
    first = np.argmax(spanned, axis=1)
    start = before[:, first] + moved[:, first] * passed[np.arange(len(first)), first]
    end = start + moved @ np.diff(passed, axis=0).T
    return Links((start * used)[None], (end * used)[None], used[None], grid)


def _level(experience: Experience, peers: Experience, basis: Basis, factors: Floats) -> Floats:
    """Each peer counts by the root of its losses, and a green origin leans on the one before it."""
    position = peers.position(basis)
    cdf = np.take_along_axis(to_ultimate(np.c_[factors, np.ones(len(factors))]), position, axis=1)
    losses = np.maximum(latest_values(peers.losses[basis]), 0) * (peers.priced > 0)
    used = peers.priced / cdf
    expected = used * divide(losses.sum(axis=1), used.sum(axis=1))[:, None]
    weight = divide(np.ones(1), np.sqrt(expected.sum(axis=1)))
    level = divide(weight @ np.minimum(losses, _FURTHEST_YEAR * expected), weight @ expected)
    if not (known := level > 0).any():
        return np.ones(len(experience.origins))
    middles = [each.origins + each.calendar.step / 2 for each in (experience, peers)]
    return np.interp(middles[0], middles[1][known], level[known])
