"""What a reviewer is told of a pattern: each rule for dirty data, and the link ratios that weigh most."""

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development.credibility import Weighted
from rssm_model.development.developed import Developed
from rssm_model.development.judgement import STILL_DEVELOPING, Judged, Measured
from rssm_model.development.links import listed_ages
from rssm_model.development.peers import Lent
from rssm_model.development.smoothing import Movement
from rssm_model.grid.exposure import Exposure
from rssm_model.grid.periods import first_day
from rssm_model.notes import Note
from rssm_model.portfolio.rating import how_rerated
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.wording import named_factors, named_origins, named_segments
from schemas.base import Basis
from schemas.development import AdjustmentSettings

# Reported losses often fall a little as claims settle; a CDF below this deserves a look.
_LOWEST_USUAL_CDF = 0.9
# A link ratio is multiplied when it moves the reserve by this many times its own surprise.
MULTIPLIED = 2.5
# Among fewer link ratios than this, every one carries much of the reserve.
_FEWEST_LINKS = 10

SEASONS_APART = Note(
    "season_patterns",
    "Link ratios repeat with the season of the origin, so each season is developed on its own. Set "
    '`exposure = "even"` under [adjustments] to leave that out.',
    "info",
)


def pattern_notes(
    experience: Experience, basis: Basis, weighted: Weighted, measured: Measured, judged: Judged
) -> list[Note]:
    notes = []
    source = judged.source[:, :-1]
    if (borrowed := np.isnan(weighted.own[:-1]) & (source[:-1] == "average") & measured.gaps.measured).any():
        message = (
            f"{named_factors(experience, borrowed)} of {basis} losses would be zero, negative or undefined "
            "on the segment's own data, and are taken from the level above."
        )
        notes.append(Note("factor_borrowed", message, "info"))
    if (empty := source[-1] == "nothing_emerged").any():
        message = (
            f"No {basis} loss has ever emerged by age {listed_ages(experience, empty)}. An origin so "
            "young is reserved for its whole expected loss; the chain ladder gives it the others' average."
        )
        notes.append(Note("nothing_emerged", message, "info"))
    if (between := source[-1] == "interpolated").any():
        message = (
            f"The line's {basis} factor from age {listed_ages(experience, between)} is zero, negative or "
            "undefined, so it is estimated from the factors beside it. Type a factor or give a benchmark."
        )
        notes.append(Note("factor_undefined", message))
    # The ages beyond the oldest claims need no factor: the warning about the tail speaks for them.
    triangles = experience.losses[basis][:, ~experience.is_prior]
    ever = np.nan_to_num(triangles).any(axis=-1, keepdims=True)
    stepped = (ever & ~np.isnan(triangles[..., 1:])).any(axis=(0, 1))
    if (lost := (source[-1] == "no_data") & stepped).any():
        message = (
            f"The line's {basis} factor from age {listed_ages(experience, lost)} is zero, negative or "
            "undefined, so no development is assumed there and the reserve may be too low. Type a factor, "
            "or give a benchmark or a tail curve."
        )
        notes.append(Note("factor_undefined", message))
    growth = measured.last_year(experience.grid.steps_per_year, judged.ldf)[-1]
    no_tail = judged.source[:-1, -1] == "none"
    if no_tail.any() and growth > STILL_DEVELOPING:
        message = (
            f"{basis.capitalize()} losses are still developing (by {growth - 1:.1%} in the last year "
            f"observed) and there is no tail for {named_segments(experience, no_tail)}. "
            "Set `tail` under [development]."
        )
        notes.append(Note("no_tail", message))
    elif no_tail.any() and not measured.gaps.measured.any() and not lost.any():
        message = (
            f"The data show no development from one age to the next, so {basis} losses are taken as final. "
            "Give a benchmark or a tail under [development]."
        )
        notes.append(Note("no_tail", message))
    return notes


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
            "weight of the next. Remove `decay` from [development] to count all alike."
        )
        notes.append(Note("factor_decay", message, "info"))
    return notes


def smoothing_note(basis: Basis) -> Note:
    message = (
        f"The selected {basis} factors are smoothed along the ages where the triangle is thin. Set "
        "`smooth = false` under [change] for the plain averages."
    )
    return Note("factors_smoothed", message, "info")


def peer_notes(
    experience: Experience, basis: Basis, lent: Lent | None, with_trend: bool, in_blend: bool
) -> list[Note]:
    if experience.peers is None:
        return []
    if lent is None:
        message = (
            f"The peers lend nothing to the {basis} pattern: they have no {basis} link ratios at the line's "
            "ages, or the study file says how every factor is averaged."
        )
        return [Note("peers_unused", message, "info" if basis not in experience.peers.booked else "warning")]
    message = (
        f"The {basis} pattern is weighted with those of {lent.count:,} peer(s); the line's own factors have "
        f"a credibility of {lent.credibility:.0%}. "
        + f"Unless a tail is set it is theirs, {lent.tail:.3f}. " * bool(lent.tail != 1)
        + "Loss ratios are modelled relative to the course of the peers'. "
        * bool(with_trend and lent.level.std() > 0)
        + "They also inform the weights of paid and reported, and any case tail. " * in_blend
        + "Peers are in no total."
    )
    return [Note("peers", message, "info")]


def origin_notes(experience: Experience, developed: Developed) -> list[Note]:
    basis, cdf = developed.basis, developed.cdf
    triangles = experience.losses[basis]
    unknown = np.isnan(triangles).all(axis=-1)
    stale = experience.position(basis) < experience.grid.position
    below_one = experience.present & (cdf < 1 - 1e-12)
    notes = _note_on(
        experience,
        (latest_values(triangles) < 0) & (experience.priced > 0),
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
        warn=bool((cdf[below_one] < _LOWEST_USUAL_CDF).any()),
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


def shape_notes(experience: Experience, exposure: Exposure) -> list[Note]:
    """Where the book is not one whole triangle of evenly exposed origins."""
    notes = _note_on(
        experience,
        exposure.unusual & experience.present,
        "uneven_exposure",
        "Exposure is spread over the months in an unusual way for {}, as when a book begins, ends or changes "
        "size within a period. Each is developed for the dates of its own accidents. Set "
        '`exposure = "even"` under [adjustments] to treat all origins alike.',
        warn=False,
    )
    if experience.unseen and experience.history_from is not None:
        basis = experience.bases[0]
        unseen = experience.unseen[basis]
        message = (
            f"The extract has no movement before {first_day(experience.history_from):%B %Y}. The factors "
            f"rest on the movements since, from which about {unseen.sum():,.0f} is estimated to have been "
            f"{basis} earlier. The models count that amount; the amounts to date and the ultimates do not."
        )
        notes.append(Note("history_estimated", message, "info"))
    if experience.interpolated is not None:
        message = (
            "The extract's earlier evaluations fall between this valuation's ages, so "
            f"{experience.interpolated.sum():,} cells are read between them along the line's pattern. "
            "The link ratios are of those cells, and scatter less than booked ones would."
        )
        notes.append(Note("ages_interpolated", message, "info"))
    if experience.is_prior.any():
        message = (
            f"{experience.calendar.label(experience.origins[experience.is_prior][0])} holds earlier "
            "origins too. It is left out of the factors and loss ratios, and is reserved by the chain "
            "ladder at its own age."
        )
        notes.append(Note("prior_origin", message, "info"))
    return notes


def premium_notes(experience: Experience, steadied: bool) -> list[Note]:
    if steadied:
        cause = "The line's amounts are negative" if experience.is_negative else "The line has no premium"
        message = (
            f"{cause}, and its pattern has changed. So it is reserved by Bornhuetter-Ferguson on the changed "
            "pattern, with each origin's expected losses taken from the origins around it. Methods that need "
            "premium are skipped. Set `enabled = false` under [change] for the plain chain ladder."
        )
        code = "negative_line" if experience.is_negative else "no_premium"
        return [
            Note(code, message, "warning" if experience.premium.any() or experience.is_negative else "info")
        ]
    if experience.is_negative:
        message = (
            "The line's amounts are negative, so it is taken as recoveries. They are developed by the chain "
            "ladder, and its reserve is negative. Methods that need a loss ratio are skipped."
        )
        return [Note("negative_line", message)]
    if not experience.has_premium:
        message = (
            "The line has no premium, so it is reserved by the chain ladder. "
            "Methods that need premium are skipped."
        )
        return [Note("no_premium", message, "warning" if experience.premium.any() else "info")]
    return _note_on(
        experience,
        experience.present & (experience.premium <= 0) & ~experience.is_prior,
        "premium_not_positive",
        "Premium is zero or negative for {}. These have no weight in the loss ratio models and no "
        "expected loss, so their claims are reserved by the chain ladder.",
    )


def adjustment_notes(experience: Experience, settings: AdjustmentSettings) -> list[Note]:
    told = {}
    if (share := experience.earned_share[-1]) < 1:
        told["unfinished_origin"] = (
            f"Origin {experience.origin_labels[-1]} is {share:.0%} earned. Its CDF is multiplied by that "
            "share, so it is reserved only for the exposure earned so far."
        )
    if experience.seasons is not None and settings.exposure == "premium":
        so_far = experience.season_so_far[:, -1]
        multiples = " to ".join(dict.fromkeys(f"{each:.2f}" for each in (so_far.min(), so_far.max())))
        told["seasons"] = (
            f"The accident dates show seasons: the months of {experience.origin_labels[-1]} so far usually "
            f"cost {multiples} times the origin's mean, and it is reserved for that. Set "
            '`exposure = "even"` under [adjustments] to leave it out.'
        )
    if how := how_rerated(experience.rating, settings, experience.valuation):
        told["on_level"] = how
    if settings.benefit_changes:
        told["benefit_level"] = (
            f"Loss ratios are modelled at today's benefit level, from {len(settings.benefit_changes)} "
            "change(s), and brought back to each origin's own for the reserves."
        )
    if settings.loss_trend:
        told["loss_trend"] = (
            f"Loss ratios are modelled at the last origin's cost level, with a trend of "
            f"{settings.loss_trend:.1%} a year, and brought back to each origin's own for the reserves."
        )
    return [Note(code, message, "info") for code, message in told.items()]


def _note_on(experience: Experience, chosen: Flags, code: str, text: str, warn: bool = True) -> list[Note]:
    if not chosen.any():
        return []
    return [Note(code, text.format(named_origins(experience, chosen)), "warning" if warn else "info")]


def leverage_notes(
    experience: Experience, basis: Basis, line: Movement, free: Flags, smoothed: bool, ultimate: Floats
) -> tuple[tuple[str, int] | None, list[Note]]:
    """That ratio's origin and age, and a note whose amount is roughly what the reserve would lose without it.

    A ratio that is alone at its age is compared with the most movement in the year before. `free` (A - 1,)
    are the ages whose factor comes from the data, and `ultimate` is (O,).
    """
    weighted = line.before * line.recency
    others = line.volume - weighted
    year, gross = experience.grid.steps_per_year, line.gross
    earlier = np.array(
        [gross[max(age - year, 0) : age].max() if age else np.inf for age in range(len(gross))]
    )
    alone = np.clip(line.net, -earlier, earlier)
    usual = divide(
        line.net * line.volume - line.moved * line.recency, others * (others > 1e-9 * line.volume), alone
    )
    to_pass = ultimate @ ~experience.grid.past[:, 1:]
    surprise = (line.moved - line.before * usual) * line.recency
    effect = divide(np.abs(surprise), line.volume * (1 + line.net)) * np.abs(to_pass) * free
    if not effect.any():
        return None, []
    origin, age = at = divmod(int(np.argmax(effect)), effect.shape[1])
    without = line.with_link(at, line.before[at], line.before[at] * usual[at])
    with_it, without_it = (1 + (each.smooth(basis)[1] if smoothed else each.net) for each in (line, without))
    amount = float(to_pass @ (free * (1 - divide(without_it, with_it, 1.0))))
    ages, label = experience.ages, experience.origin_labels[origin]
    message = (
        f"One {basis} link ratio carries much of the reserve: origin {label} from age {ages[age]} to "
        f"{ages[age + 1]}. It moved by {line.moved[at]:,.0f}, where {line.before[at] * usual[at]:,.0f} "
        "would be usual, and younger origins are expected to follow it. If it will not recur, add "
        f'`exclude = [{{ origin = "{label}", age = {ages[age]} }}]` to [development].'
    )
    multiplied = abs(amount) > MULTIPLIED * abs(float(line.moved[at] - line.before[at] * usual[at]))
    if np.count_nonzero(line.before) < _FEWEST_LINKS and not multiplied:
        return None, []
    note = Note(f"one_{basis}_link_ratio" + "_multiplied" * multiplied, message, amount=amount)
    return (label, int(ages[age])), [note]


def held_notes(experience: Experience, basis: Basis, held: Flags, kept_out: Floats) -> list[Note]:
    """`held` and `kept_out` are (O, A - 1)."""
    if not held.any():
        return []
    ages, labels = experience.ages, experience.origin_labels
    named = [
        f"{kept_out[origin, age]:,.0f} in origin {labels[origin]} from age {ages[age]} to {ages[age + 1]}"
        for origin, age in np.argwhere(held)
    ]
    message = (
        f"Some {basis} movements are too far from the others to set the factors: {'; '.join(named)}. These "
        "amounts are reserved as booked, but other origins are not expected to repeat them. Set "
        "`smooth = false` under [change] to count them in full."
    )
    return [Note("link_ratio_held", message, "info")]
