"""Link ratios: which of them count, and their average.

They are left out in this order: those outside the last n diagonals, those that the study file
names, then the highest and the lowest of what remains.
"""

from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints, divide
from rssm_model.grid.ages import Grid
from rssm_model.grid.exposure import earned_by
from rssm_model.grid.interpolation import filled_gaps
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.factors import steps_of, weighted_factors
from schemas.base import Basis
from schemas.development import Average, DevelopmentSettings, Exclusion, broadest_first

_BRIDGING_ROUNDS = 30
_EVERY_DIAGONAL = 10**6


@dataclass(frozen=True)
class Averaging:
    """(N, A - 1) how each factor is averaged."""

    periods: Ints
    simple: Flags
    drop_high: Ints
    drop_low: Ints
    picked: Flags  # the study file says how, so the factor stands as averaged


@dataclass(frozen=True)
class Links:
    """Each step from one age to the next, (N, O, A - 1). Amounts are 0 where a step is not used."""

    before: Floats
    after: Floats
    used: Flags
    grid: Grid
    averaging: Averaging | None = None  # None: as the keys of [development] say, at every age

    def only(self, keep: Flags) -> "Links":
        return replace(self, before=self.before * keep, after=self.after * keep, used=self.used & keep)

    def summed(self, group: Ints) -> "Links":
        """The links of groups of rows; `group` numbers each row's group from 0."""
        members = [np.flatnonzero(group == number) for number in range(group.max() + 1)]
        averaging = None
        if self.averaging:  # a group is averaged in a special way only as far as all its rows are
            rules = vars(self.averaging).values()
            averaging = Averaging(*(np.array([rule[rows].min(axis=0) for rows in members]) for rule in rules))
        return Links(
            np.array([self.before[rows].sum(axis=0) for rows in members]),
            np.array([self.after[rows].sum(axis=0) for rows in members]),
            np.array([self.used[rows].any(axis=0) for rows in members]),
            self.grid,
            averaging,
        )

    @property
    def ratios(self) -> Floats:
        """NaN where a step is not used or does not start from a positive amount."""
        return divide(self.after, self.before, np.nan)


def earned_by_age(experience: Experience) -> Floats:
    """(A,) the share of a usual origin's exposure that has been earned at each age."""
    return earned_by(experience.exposure.usual, experience.ages)


def comparable_losses(experience: Experience, basis: Basis, scale: Floats | None = None) -> Floats:
    """(S, O, A) losses over `scale`, which by default grosses an unfinished period up to a whole one.

    A line of recoveries has its sign turned, and an "and prior" row is left out.
    """
    scale = earned_by_age(experience) if scale is None else scale
    losses = experience.losses[basis] * (-1 if experience.is_negative else 1)
    return np.where(experience.is_prior[:, None], np.nan, divide(losses, scale, np.nan))


def links_of(experience: Experience, basis: Basis, scale: Floats | None = None) -> Links:
    """Every step of `comparable_losses` with both ends known."""
    return Links(*steps_of(comparable_losses(experience, basis, scale)), experience.grid)


def chosen_links(
    experience: Experience, basis: Basis, settings: DevelopmentSettings, scale: Floats | None = None
) -> tuple[Links, list[Note]]:
    """The steps inside the window, less the named exclusions."""
    links, notes = _bridged(experience, basis, comparable_losses(experience, basis, scale))
    allowed = links.used.copy()
    for number, exclusion in enumerate(settings.exclude, start=1):
        if exclusion.basis in (None, basis):
            named = _named(experience, exclusion) & links.used
            allowed &= ~named
            if not named.any():
                message = (
                    f"Exclusion {number} under [development] matches no {basis} link ratio at this "
                    "valuation, so it changes nothing. Check its origin, age or diagonal."
                )
                notes.append(Note("exclusion_unmatched", message))
    averaging, ago = _averaging(experience, basis, settings), diagonals_ago(links)
    window = ago < averaging.periods[:, None]
    if dropped := int((links.used & window & ~allowed).sum()):
        message = f"{dropped} {basis} link ratio(s) are left out, as the study file asks."
        notes.append(Note("links_excluded", message, "info"))
    usable = allowed & (links.before != 0)
    if (emptied := usable.any(axis=(0, 1)) & ~(usable & window).any(axis=(0, 1))).any():
        latest = np.where(usable, ago, _EVERY_DIAGONAL).min(axis=(0, 1))
        window = ago < averaging.periods[:, None] + latest * emptied
        message = (
            f"The averaging window holds no {basis} link ratio from age {listed_ages(experience, emptied)}, "
            "so there it reaches back to the latest that is not excluded."
        )
        notes.append(Note("window_widened", message, "info"))
    return replace(links.only(allowed & window), averaging=averaging), notes


def listed_ages(experience: Experience, chosen: Flags) -> str:
    """The ages at which the `chosen` (A - 1,) steps start."""
    ages = [str(age) for age in experience.ages[:-1][chosen]]
    return ", ".join(ages if len(ages) <= 6 else [*ages[:3], f"and {len(ages) - 3} more up to {ages[-1]}"])


def named_steps(experience: Experience, ages: tuple[int, ...]) -> Flags:
    """(A - 1,) an age names the step in which it falls, so that a choice made in December holds in March.

    With no ages, every step is named.
    """
    steps = (np.array(ages) - experience.ages[0]) // experience.grid.step
    return np.isin(np.arange(len(experience.ages) - 1), steps) | (not ages)


def _averaging(experience: Experience, basis: Basis, settings: DevelopmentSettings) -> Averaging:
    rules = np.zeros((5, len(experience.segments), len(experience.ages) - 1), np.int64)
    entries: list[DevelopmentSettings | Average] = [settings, *broadest_first(settings.averages, basis)]
    for entry in entries:
        cells = np.ones(rules.shape[1:], bool)
        if not isinstance(entry, DevelopmentSettings):
            cells = np.outer(experience.under(entry.segment), named_steps(experience, entry.ages))
        rule = (entry.periods or _EVERY_DIAGONAL, entry.average == "simple", entry.drop_high, entry.drop_low)
        picked = entry is not settings or rule != (_EVERY_DIAGONAL, False, 0, 0)
        rules[:, cells] = np.array([*rule, picked])[:, None]
    return Averaging(rules[0], rules[1] > 0, rules[2], rules[3], rules[4] > 0)


def _bridged(experience: Experience, basis: Basis, triangles: Floats) -> tuple[Links, list[Note]]:
    """Where no origin at all is known at two adjacent ages, infer the step from the evaluations around it.

    Gaps are filled along the line's pattern, and the pattern is measured again, in rounds.
    """
    links = Links(*steps_of(triangles), experience.grid)
    unseen = ~links.used.any(axis=(0, 1))
    pattern = np.ones(triangles.shape[-1])

    def filled() -> Links:
        return Links(*steps_of(filled_gaps(triangles / pattern, experience.ages) * pattern), links.grid)

    if not unseen.any() or not (unseen & filled().used).any():
        return links, []
    for _ in range(_BRIDGING_ROUNDS):
        across = filled().only(links.used | unseen)
        pattern = np.cumprod(
            [1.0, *weighted_factors(across.before.sum(axis=0), across.after.sum(axis=0), 1.0)]
        )
    ages = listed_ages(experience, unseen & (across.used.sum(axis=(0, 1)) > 0))
    message = (
        f"No origin's {basis} losses are known both at age {ages} and at the next. "
        "Those factors are inferred from the growth between the evaluations on either side."
    )
    return across, [Note("factor_bridged", message)]


def periods_left_out(experience: Experience, basis: Basis, settings: DevelopmentSettings) -> Flags:
    """(S, O, A - 1) the link ratios of whole origins and whole diagonals that the study file excludes."""
    whole = [each for each in settings.exclude if each.age is None and each.basis in (None, basis)]
    nothing = np.zeros((*experience.present.shape, len(experience.ages) - 1), bool)
    return np.any([nothing, *(_named(experience, each) for each in whole)], axis=0)


def _named(experience: Experience, exclusion: Exclusion) -> Flags:
    starts = experience.ages[:-1]
    cells = np.ones((len(experience.origins), len(starts)), bool)
    if exclusion.origin is not None:
        cells &= experience.within(exclusion.origin)[:, None]
    if exclusion.age is not None:
        cells &= starts == exclusion.age
    if exclusion.diagonal is not None:
        first, last = experience.calendar.span(exclusion.diagonal)
        ends = experience.grid.evaluations[:, 1:]
        cells &= (first <= ends) & (ends <= last)
    return experience.under(exclusion.segment)[:, None, None] & cells


def without_extremes(links: Links, settings: DevelopmentSettings) -> Links:
    """Drop each age's highest and lowest ratios, as asked, where at least one ratio would be left."""
    rules = links.averaging or settings
    high, low = (np.expand_dims(np.atleast_2d(count), 1) * 1 for count in (rules.drop_high, rules.drop_low))
    if not (high + low).any() or not links.used.size:
        return links
    ratios = links.ratios
    rank = np.argsort(np.argsort(ratios, axis=1, kind="stable"), axis=1)
    count = (~np.isnan(ratios)).sum(axis=1, keepdims=True)
    extreme = (rank < low) | ((rank >= count - high) & (rank < count))
    return links.only(~(extreme & (count > high + low)))


def diagonals_ago(links: Links) -> Ints:
    """(O, A - 1) how many steps before the valuation each step ends."""
    return np.maximum(links.grid.steps_ago[:, 1:], 0)


def recency_weights(links: Links, decay: float) -> Floats:
    return decay ** (diagonals_ago(links) / links.grid.steps_per_year)


def average_factors(links: Links, settings: DevelopmentSettings, recency: Floats | float = 1.0) -> Floats:
    """(N, A - 1) the average ratio at each age; NaN where it is undefined, zero or negative.

    Weighted by volume, an origin that starts from nothing still counts in the numerator.
    """
    before, after = links.before, links.after
    simple = links.averaging.simple[:, None] if links.averaging else np.array(settings.average == "simple")
    if simple.any():
        before, after = np.where(simple, before > 0, before), np.where(simple, divide(after, before), after)
    return weighted_factors(before * recency, after * recency)
