"""How paid and reported are put together: their tails, their weights and one a priori.

**Tails.** The two must come to one ultimate, though the triangles stop before the last claim closes. Case
reserves still open at the oldest age are paid in the tail. So the paid pattern is lengthened by the ratio of
the reported to the paid chain ladder ultimate, mainly on the oldest origins.

**Weights.** At every past cell the paid BF and the reported BF differ by a gap: the case reserve, less the
case reserve expected. A year on, the estimate has moved from the paid figure by some share of that gap. The
median share is the weight of reported at that age. Working back from the oldest age, where reported has all
the weight, carries each year's share through to ultimate. A segment whose reported figure has been less
steady than its paid, compared with the other segments, leans further on paid. An origin with a case reserve
far above the usual is reserved on reported alone, since paid cannot see it. Its a priori is held
near that of paid, since one large claim does not foretell others.
"""

from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.development.developed import Developed
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from schemas.base import Basis
from schemas.refusal import Refusal
from schemas.reserves import ReserveSettings

# Each origin counts for this share of the one a year older, whose ultimates are surer.
_YOUNGER, _PLAIN_YOUNGER = 0.5, 0.6
# The line's ratio counts for this share of a typical segment's losses in each segment's own.
_LINE_VOLUME, _PLAIN_LINE_VOLUME = 1.0, 0.2
_LEAST_SHARE_PAID = 0.1
_OLDEST_ORIGINS = 10
# The weight at the next age counts for this many open origins in each age's own.
_NEXT_AGE_CELLS = 30
# Paid starts to lose its weight at the first multiple of the age's usual gap, and has none at the second.
_LARGE_GAP, _LATEST_YEARS = (4.0, 7.0), 5
# The a priori of such an origin is then at most this multiple of paid's.
_MOST_ABOVE_PAID = 1.08
# Paid has at least this weight, or the share that is still unpaid if that is less.
_LEAST_PAID_WEIGHT = 0.2
# Doubt about a change in case reserving moves weight to paid once it nears this share of unpaid.
_USUAL_DOUBT = 0.02
# The typical segment's steadiness counts for this many yearly revisions in each segment's own.
_TYPICAL_REVISIONS = 5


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
        by_age, large = _weights_by_age(experience, developed, tail, apriori, guarded)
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


def _weights_by_age(
    experience: Experience,
    developed: dict[Basis, Developed],
    tail: dict[Basis, Floats],
    apriori: dict[Basis, Floats],
    guarded: bool,
) -> tuple[Floats, Floats]:
    """(S, O) the weight of reported at each origin's age, and how far its case reserve is unusually large."""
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
    position, per_year = experience.position("reported"), experience.grid.steps_per_year
    by_age = reported_weights(paid, reported, expected["reported"], per_year)
    if not guarded:
        return by_age[position], np.zeros(position.shape)
    emerged = np.broadcast_to(developed["paid"].emerged(experience), paid.shape)
    so_far = np.take_along_axis(emerged, position[..., None], axis=-1)[..., 0]
    unpaid = 1 - divide(so_far, emerged[..., -1], 1.0)
    on_paid = np.maximum(1 - by_age[position], np.clip(unpaid, 0, _LEAST_PAID_WEIGHT))
    of_paid, of_reported = (developed[basis].own_change_risk ** 2 for basis in ("paid", "reported"))
    doubt = max((of_reported + _USUAL_DOUBT**2) / (of_paid / 2 + _USUAL_DOUBT**2), 1) if of_paid else 1.0
    leaning = on_paid * doubt * _unsteadiness(paid, reported, per_year)[:, None]
    weight = (1 - on_paid) / (1 - on_paid + leaning)
    return weight, _large_gaps(reported - paid, expected["reported"], position, per_year)


def _unsteadiness(paid_bf: Floats, reported_bf: Floats, per_year: int) -> Floats:
    """(S,) the variance of reported's yearly revisions over that of paid's, against the median segment's."""
    of_paid, of_reported = (np.abs(bf[..., per_year:] - bf[..., :-per_year]) for bf in (paid_bf, reported_bf))
    least = 1e-4 * np.nan_to_num(np.abs(paid_bf) + np.abs(reported_bf)).max(axis=(1, 2))[:, None, None]
    moved = of_paid + of_reported > least
    count = moved.sum(axis=(1, 2)) / per_year
    if not count.any():
        return np.ones(len(count))
    of_paid, of_reported = (
        np.where(moved, each + least, 0).sum(axis=(1, 2)) for each in (of_paid, of_reported)
    )
    logs = 2 * np.log(divide(of_reported, of_paid, 1.0))
    return np.exp((logs - np.median(logs[count > 0])) * count / (count + _TYPICAL_REVISIONS))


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
    """(A,) from each basis's BF as it stood at every cell (S, O, A), and expected losses (S, O)."""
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
    ratio = 1 / _share_paid(experience, paid, reported, guarded)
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
    younger, line_volume = (_YOUNGER, _LINE_VOLUME) if guarded else (_PLAIN_YOUNGER, _PLAIN_LINE_VOLUME)
    weight = both * younger ** (np.arange(both.shape[1]) / per_year)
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
