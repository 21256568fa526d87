"""How paid and reported are put together: their tails, their weights and one a priori.

Paid has a fifth of the weight, or the share that is still unpaid if that is less. A segment whose reported
figure has been less steady than its paid, compared with the other segments and any peers, leans further on
paid. An origin with a case reserve far above the usual is reserved on reported alone: paid cannot see it.
"""

from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Floats, Ints, divide
from rssm_model.development.developed import Developed
from rssm_model.selection.case_tail import case_tails, peers_of, usable_bases
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.refusal import Refusal
from schemas.reserves import ReserveSettings

# One large claim does not foretell others. So an origin whose case reserve is far above the usual has an
# a priori of at most this multiple of paid's.
_MOST_ABOVE_PAID = 1.08
PAID_WEIGHT = 0.2
# Paid starts to lose its weight at the first multiple of the age's usual gap, and has none at the second.
_LARGE_GAP, _LATEST_YEARS = (4.0, 7.0), 5
# The typical segment's steadiness counts for this many yearly revisions in each segment's own.
_TYPICAL_REVISIONS = 5
# Under `blend = "plain"`, the weight at the next age counts for this many open origins in each age's own.
_NEXT_AGE_CELLS = 30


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


def weights_by_age(
    experience: Experience,
    developed: dict[Basis, Developed],
    tail: dict[Basis, Floats],
    apriori: dict[Basis, Floats],
    guarded: bool,
) -> tuple[Floats, Floats]:
    """(S, O) the weight of reported at each origin's age, and how far its case reserve is unusually large."""
    paid, reported, expected = _past_estimates(experience, developed, tail, apriori)
    position, per_year = experience.position("reported"), experience.grid.steps_per_year
    if not guarded:
        return reported_weights(paid, reported, expected, per_year)[position], np.zeros(position.shape)
    logs, revisions = _revisions(paid, reported, per_year)
    compared = logs[revisions > 0]
    if (lent := peers_of(experience, developed)) and lent[0].has_premium:
        compared = np.r_[compared, _peers_revisions(*lent)]
    typical = np.median(compared) if len(compared) else 0.0
    unsteadiness = np.exp((logs - typical) * revisions / (revisions + _TYPICAL_REVISIONS))
    emerged = np.broadcast_to(developed["paid"].emerged(experience), paid.shape)
    so_far = np.take_along_axis(emerged, position[..., None], axis=-1)[..., 0]
    on_paid = np.clip(1 - divide(so_far, emerged[..., -1], 1.0), 0, PAID_WEIGHT)
    weight = (1 - on_paid) / (1 - on_paid + on_paid * unsteadiness[:, None])
    return weight, _large_gaps(reported - paid, expected, position, per_year)


def _past_estimates(
    experience: Experience,
    developed: dict[Basis, Developed],
    tail: dict[Basis, Floats],
    apriori: dict[Basis, Floats],
) -> tuple[Floats, Floats, Floats]:
    """The paid BF and the reported BF as they stood at every cell (S, O, A), and expected losses (S, O)."""
    size = len(experience.origins)
    expected = {basis: apriori[basis][:, :size] * experience.priced for basis in developed}
    # An unfinished origin is taken whole, as the older origins were at its age.
    expected = {basis: amounts / experience.earned_share for basis, amounts in expected.items()}
    paid, reported = (
        experience.losses[basis]
        + expected[basis][..., None]
        * (1 - experience.earned * developed[basis].emerged(experience) / tail[basis][..., None])
        for basis in ("paid", "reported")
    )
    return paid, reported, expected["reported"]


def _peers_revisions(peers: Experience, developed: dict[Basis, Developed]) -> Floats:
    """The `_revisions` of the peers that have any, each on its own Cape Cod."""
    tail, per_year = case_tails(peers, developed), peers.grid.steps_per_year
    apriori = {
        basis: divide((each.observed * each.used_premium).sum(axis=1), each.used_premium.sum(axis=1))[:, None]
        * tail[basis]
        for basis, each in developed.items()
    }
    paid, reported, _ = _past_estimates(peers, developed, tail, apriori)
    logs, revisions = _revisions(paid, reported, per_year)
    return logs[revisions > 0]


def _revisions(paid_bf: Floats, reported_bf: Floats, per_year: int) -> tuple[Floats, Floats]:
    """(S,) the log of the variance of reported's yearly revisions over that of paid's, and their number."""
    of_paid, of_reported = (np.abs(bf[..., per_year:] - bf[..., :-per_year]) for bf in (paid_bf, reported_bf))
    least = 1e-4 * np.nan_to_num(np.abs(paid_bf) + np.abs(reported_bf)).max(axis=(1, 2))[:, None, None]
    moved = of_paid + of_reported > least
    count = moved.sum(axis=(1, 2)) / per_year
    of_paid, of_reported = (
        np.where(moved, each + least, 0).sum(axis=(1, 2)) for each in (of_paid, of_reported)
    )
    return 2 * np.log(divide(of_reported, of_paid, 1.0)), count


def _large_gaps(gap: Floats, expected: Floats, position: Ints, per_year: int) -> Floats:
    """(S, O) from 0 to 1. Gaps (S, O, A) over the root of expected losses are compared in each segment."""
    scaled = np.ma.masked_invalid(divide(gap, np.sqrt(np.maximum(expected, 0))[..., None], np.nan))
    usual = np.take_along_axis(np.ma.median(np.abs(scaled), axis=1).filled(0), position, axis=1)
    latest = np.take_along_axis(scaled.filled(0), position[..., None], axis=-1)[..., 0]
    # The floor keeps rounding, in a book without noise, from looking large.
    multiples = divide(latest, usual + 1e-6 * np.sqrt(np.maximum(expected, 0)))
    # What most of the latest origins share is a change in case reserving, and no single claim.
    shared = np.median(multiples[:, -_LATEST_YEARS * per_year :], axis=1, keepdims=True)
    return np.interp(multiples / np.maximum(shared, 1), _LARGE_GAP, (0, 1))


def reported_weights(paid_bf: Floats, reported_bf: Floats, expected: Floats, per_year: int) -> Floats:
    """(A,) for `blend = "plain"`, from each BF at every past cell (S, O, A) and expected losses (S, O).

    A year on, the estimate has moved from the paid figure by some share of its gap to the reported. The
    median share is the weight at that age, working back from the oldest, where reported has all of it.
    """
    gap = reported_bf - paid_bf
    # Dividing by the root of size keeps the largest segment from deciding alone.
    influence = np.abs(gap) * divide(np.ones(1), np.sqrt(np.maximum(expected, 0)))[..., None]
    size = gap.shape[-1]
    weights = np.ones(size)
    for age in range(size - 2, -1, -1):
        later = min(age + per_year, size - 1)
        moved = paid_bf[..., later] + weights[later] * gap[..., later] - paid_bf[..., age]
        informative = np.isfinite(moved) & (np.abs(gap[..., age]) > 1e-9 * expected) & (expected > 0)
        weights[age] = weights[age + 1]
        if count := informative.sum():
            shares = moved[informative] / gap[..., age][informative]
            own = np.quantile(shares, 0.5, weights=influence[..., age][informative], method="inverted_cdf")
            credibility = count / (count + _NEXT_AGE_CELLS * per_year)
            weights[age] = np.clip(weights[age] + credibility * (own - weights[age]), 0, 1)
    return weights
