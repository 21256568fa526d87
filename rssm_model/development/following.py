"""From the changes that a line shows to a factor for each origin and age."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.change.evidence import probabilities
from rssm_model.change.exact import starts_without_noise
from rssm_model.change.finding import Changes, find_changes
from rssm_model.change.line_triangle import FEWEST_ORIGINS, LineTriangle, line_triangle
from rssm_model.development.links import Links, comparable_losses, earned_by_age, periods_left_out
from rssm_model.development.on_level import Levels
from rssm_model.triangles import Experience
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import steps_of
from schemas.base import Basis
from schemas.change import ChangeSettings
from schemas.line import LineSettings

# Origins older than this, or before a gap this long, take no part in the search for a change.
_LONGEST_YEARS, _LONGEST_GAP_YEARS = 20, 5
# How far segments may differ in their share of a change. Each is as likely as the others.
_SPREADS = np.array([0.0, 0.3, 0.7, 1.5])
# Each segment is divided by its size, plus this share of the typical segment's.
_TYPICAL_SHARE = 0.2


@dataclass(frozen=True)
class Followed:
    """The changes found in the latest origins of a line, which may be fewer than it has.

    Where each segment was searched by itself, `by_segment` has the results, and `changes` only lists them.
    """

    changes: Changes
    triangles: dict[Basis, LineTriangle]
    by_segment: tuple["Followed", ...] = ()

    def only(self, kinds: Collection[str]) -> "Followed":
        findings = tuple(each for each in self.changes.findings if each.kind in kinds)
        by_segment = tuple(each.only(kinds) for each in self.by_segment)
        return replace(self, changes=replace(self.changes, findings=findings), by_segment=by_segment)

    def steps(self, experience: Experience, basis: Basis) -> Floats | None:
        """([S,] O, A - 1) each origin's factors over those of the origin that is next to take each step."""
        if self.by_segment:
            own = [each.steps(experience, basis) for each in self.by_segment]
            usual = np.ones(experience.grid.past[:, 1:].shape)
            if all(each is None for each in own):
                return None
            return np.array([usual if each is None else each for each in own])
        timing, grid = self.changes.timing(basis), experience.grid
        if timing is None:
            return None
        steps = timing[:, 1:] / timing[:, :-1]
        steps = np.pad(steps, ((len(grid.origins) - len(steps), 0), (0, 0)), "edge")
        steps = np.pad(steps, ((0, 0), (0, len(grid.ages) - timing.shape[1])), constant_values=1.0)
        next_origin = np.minimum(grid.past[:, 1:].sum(axis=0), len(steps) - 1)
        return steps / steps[next_origin, np.arange(steps.shape[1])]

    def price_level(self, experience: Experience) -> Floats:
        """([S,] O) what the change in inflation adds to each origin's ultimate, as a factor."""
        if self.by_segment:
            return np.array([each.price_level(experience) for each in self.by_segment])
        found = self.changes.inflation
        if found is None:
            return np.ones(len(experience.origins))
        at_ultimate = next(iter(found.effect.values()))[:, -1]
        return np.exp(np.pad(at_ultimate, (len(experience.origins) - len(at_ultimate), 0), "edge"))

    @property
    def inflation_rates(self) -> Floats:
        """(S or 1,) the yearly change in inflation."""
        found = (each.changes.inflation for each in self.by_segment or [self])
        return np.expm1([each.size if each else 0.0 for each in found])


def follow(
    experience: Experience,
    timing: dict[Basis, Floats | None],
    levels: Levels,
    line: LineSettings,
) -> Followed:
    """`timing` is what each origin's own exposure does to its pattern, which is no change.

    Whole origins and diagonals that the study file excludes are left out. Single link ratios are not: none
    can sway the search, and a reviewer who tries leaving one out need not wait for another.

    The line's total is searched, since a segment alone is mostly too thin. Where no segment has any noise,
    each is searched by itself, and so they may change in different ways.
    """
    settings = line.change
    first, grid = _first_origin(experience), experience.grid
    wanted = settings.enabled and (settings.speed or settings.inflation or settings.case_adequacy)
    if not wanted or len(grid.origins) - first < FEWEST_ORIGINS:
        return Followed(Changes(), {})
    ages = grid.position[first] + 1
    if has_premium := bool(experience.has_premium and experience.priced.any()):
        premium = divide(experience.priced * levels.rate / levels.cost, levels.exposure.earned_now(grid))
    else:
        premium = experience.present * ~experience.is_prior * 1.0
    usual = levels.exposure.earned(experience.ages) / earned_by_age(experience)
    damping = segment_weights(experience)

    def total(triangles: Floats, used: Flags, rows: slice) -> LineTriangle:
        weights = damping if rows == slice(None) else np.ones(1)
        return line_triangle(
            triangles[rows, first:, :ages] * weights[:, None, None],
            used[rows, first:, : ages - 1],
            premium[rows, first:] * weights[:, None],
            -grid.elapsed[first:] / 12,
            grid.ages[:ages] / 12,
            has_premium,
        )

    amounts = {}
    for basis, own in timing.items():
        losses = comparable_losses(experience, basis, usual if own is None else usual * own)
        amounts[basis] = losses, steps_of(losses)[2] & ~periods_left_out(experience, basis, line.development)
    looked_for = ChangeSettings(**settings.model_dump(include={"speed", "inflation", "case_adequacy"}))

    def searched(rows: slice) -> Followed:
        triangles, closed = {basis: total(*each, rows) for basis, each in amounts.items()}, None
        if experience.closed is not None and not experience.unseen:
            counts = divide(experience.closed, usual, np.nan)
            closed = total(counts, steps_of(counts)[2], rows)
        return Followed(_remembered(tuple(triangles.items()), closed, looked_for), triangles)

    whole, segments = searched(slice(None)), [slice(at, at + 1) for at in range(len(damping))]
    alone = (total(*each, rows) for rows in segments for each in amounts.values())
    if len(segments) == 1 or not all(each.is_steady or starts_without_noise(each) for each in alone):
        return whole
    by_segment = tuple(map(searched, segments))
    findings = tuple(finding for each in by_segment for finding in each.changes.findings)
    return Followed(replace(whole.changes, findings=findings), whole.triangles, by_segment)


def segment_weights(experience: Experience) -> Floats:
    """(S,) on each segment's amounts in the search, so that the largest does not decide for all."""
    size = np.sum([np.abs(latest_values(each)).sum(axis=1) for each in experience.losses.values()], axis=0)
    if not (sized := size[size > 0]).size:
        return np.ones(len(size))
    weights = 1 / (size + _TYPICAL_SHARE * np.exp(np.average(np.log(sized), weights=np.sqrt(sized))))
    return weights * size.sum() / (weights @ size)


@lru_cache(maxsize=32)
def _remembered(
    triangles: tuple[tuple[Basis, LineTriangle], ...], closed: LineTriangle | None, settings: ChangeSettings
) -> Changes:
    return find_changes(dict(triangles), closed, settings)


def _first_origin(experience: Experience) -> int:
    grid = experience.grid
    amounts = sum(np.abs(latest_values(each)).sum(axis=0) for each in experience.losses.values())
    live = np.flatnonzero((amounts > 0) & ~experience.is_prior & (grid.elapsed <= 12 * _LONGEST_YEARS))
    if not len(live):
        return len(grid.origins)
    after_gap = live[1:][np.diff(grid.origins[live]) > 12 * _LONGEST_GAP_YEARS]
    return int(after_gap[-1] if len(after_gap) else live[0])


def segment_shares(links: Links, steps: Floats, counted: Floats) -> Floats:
    """(S,) the power of the line's `steps` (O, A - 1) that each segment's own link ratios bear out.

    Each segment's link ratios are regressed on the steps. Its slope, over the line's, is weighted toward the
    segments' mean by Bühlmann's credibility. Segments that differ by no more than noise all take the line's.
    `counted` (S,) are the `segment_weights` under which the steps were found.
    """
    before, logs = np.maximum(links.before, 0) * (links.after >= 0), np.log(steps)
    volume = before.sum(axis=1, keepdims=True)
    after = links.after * (before > 0)
    factors = divide(after.sum(axis=1, keepdims=True), volume, 1.0)
    residuals = after - before * factors
    shape = before * factors * (logs - divide((before * logs).sum(axis=1, keepdims=True), volume))
    movement = divide(np.abs(after - before).sum(axis=(0, 1)), volume.sum(axis=(0, 1)))
    weight = divide(np.ones(1), before * movement)
    size, score = (weight * shape**2).sum(axis=(1, 2)), (weight * shape * residuals).sum(axis=(1, 2))
    slope, known = divide(score, size), size > 0
    if known.sum() < 2 or np.ptp(slope[known]) < 1e-6:
        return np.ones(len(before))
    left = (weight * (residuals - slope[:, None, None] * shape) ** 2).sum(axis=(1, 2))
    noise = divide(left, size * np.maximum((weight > 0).sum(axis=(1, 2)) - (volume > 0).sum(axis=(1, 2)), 1))
    noise = np.where(known, noise + 1e-9, 1e12)
    # (G, S) the precision of each slope under each spread between segments, and how likely that spread is
    precision = 1 / (noise + _SPREADS[:, None] ** 2)
    mean = (precision @ slope + 1) / (precision.sum(axis=1) + 1)  # before the data it is 1, give or take 1
    misfit = (precision * (slope - mean[:, None]) ** 2 - np.log(precision)) @ known
    chance = probabilities(-misfit / 2)
    loadings = mean[:, None] + _SPREADS[:, None] ** 2 * precision * (slope - mean[:, None])
    # The line as a whole keeps the change that was found in it.
    loadings = divide(loadings, np.maximum(loadings @ (size * counted) / (size @ counted), 0.5)[:, None])
    loadings[0] = 1.0
    return np.clip(chance @ loadings, 0, 3)


def inflated_steps(
    experience: Experience, emerged: dict[Basis, Floats], rates: Floats
) -> dict[Basis, Floats]:
    """(S, O, A - 1) multiples of each basis's factors, if future payments grow by further yearly `rates`.

    `emerged` (S, O, A) are the shares of the ultimate, and `rates` are (S or 1,). Reported takes the extra
    cost as it is paid.
    """
    years = np.maximum(-experience.grid.steps_ago - 0.5, 0) / experience.grid.steps_per_year
    payments = np.diff(emerged.get("paid", next(iter(emerged.values()))), prepend=0.0)
    extra = (payments * ((1 + rates[:, None, None]) ** years - 1)).cumsum(axis=-1)
    grown = {basis: np.maximum(1 + divide(extra, shares), 0.1) for basis, shares in emerged.items()}
    return {basis: each[..., 1:] / each[..., :-1] for basis, each in grown.items()}
