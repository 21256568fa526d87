"""Link ratios: which of them count, and their average.

They are left out in this order: those outside the last n diagonals, those that the study file
names, then the highest and the lowest of what remains.
"""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats, Ints
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.development import DevelopmentSettings, Exclusion

_BRIDGING_ROUNDS = 30


@dataclass(frozen=True)
class Links:
    """Each step from one age to the next, (N, O, A - 1). Amounts are 0 where a step is not used."""

    before: Floats
    after: Floats
    used: Flags

    def only(self, keep: Flags) -> "Links":
        return Links(self.before * keep, self.after * keep, self.used & keep)

    def summed(self, group: Ints) -> "Links":
        """The links of groups of rows; `group` numbers each row's group from 0."""
        members = [np.flatnonzero(group == number) for number in range(group.max() + 1)]
        return Links(
            np.array([self.before[rows].sum(axis=0) for rows in members]),
            np.array([self.after[rows].sum(axis=0) for rows in members]),
            np.array([self.used[rows].any(axis=0) for rows in members]),
        )

    @property
    def ratios(self) -> Floats:
        """NaN where a step is not used or does not start from a positive amount."""
        return divide(self.after, self.before, np.nan)


def divide(top: Floats, bottom: Floats, otherwise: float | Floats = 0.0) -> Floats:
    """`top / bottom` where `bottom` is positive."""
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, 1.0), otherwise)


def first_step_share(experience: Experience) -> Floats:
    """(A,) the share of an origin's exposure that has been earned at each age."""
    return experience.earned_share[::-1]


def links_of(experience: Experience, basis: Basis) -> Links:
    """Every step with both ends known. An unfinished year is grossed up to a whole year's exposure."""
    return _steps_of(experience.losses[basis] / first_step_share(experience))


def _steps_of(triangles: Floats) -> Links:
    before, after = triangles[..., :-1], triangles[..., 1:]
    used = ~np.isnan(before) & ~np.isnan(after)
    return Links(np.where(used, before, 0.0), np.where(used, after, 0.0), used)


def chosen_links(
    experience: Experience, basis: Basis, settings: DevelopmentSettings
) -> tuple[Links, list[Note]]:
    """The steps inside the window, less the named exclusions."""
    links, notes = _bridged(experience, basis, links_of(experience, basis))
    keep = links.used.copy()
    if settings.periods is not None:
        keep &= diagonals_ago(links) < settings.periods
    inside = int(keep.sum())
    for number, exclusion in enumerate(settings.exclude, start=1):
        if exclusion.basis in (None, basis):
            named = _named(experience, exclusion) & links.used
            keep &= ~named
            if not named.any():
                message = (
                    f"Exclusion {number} under [development] matches no {basis} link ratio at this "
                    "valuation, so it changes nothing. Check its origin, age or diagonal."
                )
                notes.append(Note("exclusion_unmatched", message))
    if dropped := inside - int(keep.sum()):
        message = f"{dropped} {basis} link ratio(s) are left out, as the study file asks."
        notes.append(Note("links_excluded", message, "info"))
    return links.only(keep), notes


def _bridged(experience: Experience, basis: Basis, links: Links) -> tuple[Links, list[Note]]:
    """Where no origin at all is known at two adjacent ages, infer the step from the evaluations around it.

    Gaps are filled along the line's pattern, and the pattern is measured again, in rounds.
    """
    unseen = ~links.used.any(axis=(0, 1))
    triangles = experience.losses[basis] / first_step_share(experience)
    pattern = np.ones(triangles.shape[-1])
    if not unseen.any() or not (unseen & _steps_of(_filled(triangles, pattern)).used).any():
        return links, []
    for _ in range(_BRIDGING_ROUNDS):
        across = _steps_of(_filled(triangles, pattern)).only(links.used | unseen)
        factors = divide(across.after.sum(axis=(0, 1)), across.before.sum(axis=(0, 1)), 1.0)
        pattern = np.cumprod([1.0, *np.where(factors > 0, factors, 1.0)])
    ages = ", ".join(str(age) for age in experience.ages[:-1][unseen & across.used.any(axis=(0, 1))])
    message = (
        f"No origin's {basis} losses are known both at age {ages} and at the next. "
        "Those factors are inferred from the growth between the evaluations on either side."
    )
    return across, [Note("factor_bridged", message)]


def _filled(triangles: Floats, pattern: Floats) -> Floats:
    """Each gap between two known cells, on a straight line in amount over `pattern` (A,)."""
    known, ages = ~np.isnan(triangles), np.arange(len(pattern))
    before = np.maximum.accumulate(np.where(known, ages, 0), axis=-1)
    after = np.minimum.accumulate(np.where(known, ages, ages[-1])[..., ::-1], axis=-1)[..., ::-1]
    low, high = (np.take_along_axis(triangles / pattern, at, axis=-1) for at in (before, after))
    along = (ages - before) / np.maximum(after - before, 1)
    return np.where(known, triangles, (low + along * (high - low)) * pattern)


def _named(experience: Experience, exclusion: Exclusion) -> Flags:
    starts = experience.ages[:-1]
    cells = np.ones((len(experience.origins), len(starts)), bool)
    if exclusion.origin is not None:
        cells &= experience.within(exclusion.origin)[:, None]
    if exclusion.age is not None:
        cells &= starts == exclusion.age
    if exclusion.diagonal is not None:
        first, last = experience.calendar.span(exclusion.diagonal)
        ends = np.add.outer(experience.origins, experience.ages[1:]) - 1
        cells &= (first <= ends) & (ends <= last)
    return experience.under(exclusion.segment)[:, None, None] & cells


def without_extremes(links: Links, settings: DevelopmentSettings) -> Links:
    """Drop each age's highest and lowest ratio, as asked, where at least one ratio would be left."""
    dropping = settings.drop_high + settings.drop_low
    if not dropping or not links.used.size:
        return links
    ratios = links.ratios
    defined = ~np.isnan(ratios)
    rank = np.argsort(np.argsort(ratios, axis=1, kind="stable"), axis=1)
    count = defined.sum(axis=1, keepdims=True)
    extreme = (settings.drop_low & (rank == 0)) | (settings.drop_high & (rank == count - 1))
    return links.only(~(extreme & (count > dropping)))


def diagonals_ago(links: Links) -> Ints:
    """(O, A - 1) how many periods before the valuation each step ends."""
    origins, steps = links.used.shape[1:]
    return np.maximum(steps - 1 - np.add.outer(np.arange(origins), np.arange(steps)), 0)


def recency_weights(links: Links, decay: float, per_year: int) -> Floats:
    return decay ** (diagonals_ago(links) / per_year)


def average_factors(links: Links, settings: DevelopmentSettings, recency: Floats) -> Floats:
    """(N, A - 1) the average ratio at each age; NaN where it is undefined, zero or negative.

    Weighted by volume, an origin that starts from nothing still counts in the numerator.
    """
    before, after = links.before, links.after
    if settings.average == "simple":
        before, after = (before > 0) * 1.0, divide(after, before)
    total = (before * recency).sum(axis=1)
    # Amounts that cancel leave rounding dust, which is not a volume.
    total[total <= 1e-12 * np.abs(links.after).sum(axis=1) * (settings.average == "volume")] = 0.0
    factors = divide((after * recency).sum(axis=1), total)
    return np.where(factors > 1e-9, factors, np.nan)
