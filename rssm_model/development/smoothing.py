"""Steadier factors where the triangle is thin: no single link ratio, and no single age, decides alone.

A factor less 1 is split in two. Its *movement* is how much amounts move at that age, up or down, for each
unit. Its *direction* is the net share of that movement, from −1 to 1. Movement is smoothed along the ages.
The direction of reported losses is shrunk toward that of its neighbours and toward zero, since a few case
reserves that happened to rise do not show that the next ones will. Both fade as the noise does, so a
triangle without noise keeps its own factors.

Everything is measured on the line's total, so it does not depend on how the line is cut.
"""

from dataclasses import dataclass, replace

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.change.shapes import roughness
from rssm_model.development.links import Links
from schemas.base import Basis

# The standard deviation of a bend in log movement; see `roughness`.
BEND = 0.8
# The standard deviation of reported's direction, and its correlation between ages a year apart.
DIRECTION_SPREAD, DIRECTION_CORRELATION = 0.7, 0.7
# A link ratio further than this many standard deviations from the others' average is drawn back:
# the further out it is, the less of it counts.
FURTHEST = 5.0
_MOST_HELD = 5
_OLD_AGE = 5  # years
_FEWEST_LINKS = 6
_NO_NOISE = 1e-7
# The segments' own factors take up some of the noise, so what they leave is multiplied by this.
_MIX_ALLOWANCE = 1.5


@dataclass(frozen=True)
class Movement:
    """A line's link ratios, (O, A - 1), and what they show at each age."""

    before: Floats
    moved: Floats
    recency: Floats
    ages: Floats  # (A - 1,) in years, at the end of each step
    mix: Floats  # the part of each residual that a changing mix of segments explains

    @classmethod
    def of(cls, links: Links, recency: Floats) -> "Movement":
        before, moved = links.before.sum(axis=0), (links.after - links.before).sum(axis=0)
        usable = before >= 0
        by_segment = links.after.sum(axis=1, keepdims=True), links.before.sum(axis=1, keepdims=True)
        factors = divide(moved.sum(axis=0), before.sum(axis=0)) + 1
        mix = (links.before * (divide(*by_segment, factors) - factors)).sum(axis=0)
        return cls(before * usable, moved * usable, recency, links.grid.ages[1:] / 12, mix * usable)

    @property
    def volume(self) -> Floats:
        return (self.before * self.recency).sum(axis=0)

    @property
    def net(self) -> Floats:
        """(A - 1,) each factor less 1."""
        return divide((self.moved * self.recency).sum(axis=0), self.volume)

    @property
    def gross(self) -> Floats:
        return divide((np.abs(self.moved) * self.recency).sum(axis=0), self.volume)

    @property
    def residuals(self) -> Floats:
        return (self.moved - self.before * self.net) * (self.volume > 0)

    @property
    def dispersion(self) -> float:
        """The variance of a movement for each unit expected: about the size of one claim's movement.

        It is measured by absolute residuals, which one large claim upsets less than squares.
        """
        others = np.maximum(1 - divide(self.before, self.before.sum(axis=0)), 0)
        unit = np.sqrt(self.before * self.gross * others)
        if np.count_nonzero(unit) < _FEWEST_LINKS:
            return 0.0
        usual = self.before * divide(self.moved.sum(axis=0), self.before.sum(axis=0))
        unexplained = (self.moved - usual - self.mix) * (self.before > 0)
        scatter = min(np.abs(self.residuals).sum(), _MIX_ALLOWANCE * np.abs(unexplained).sum())
        dispersion = np.pi / 2 * (scatter / unit.sum()) ** 2
        return float(dispersion * (dispersion > _NO_NOISE * np.abs(self.moved).max()))

    def with_link(self, at: tuple[int, int], before: float, moved: float) -> "Movement":
        changed = replace(self, before=self.before.copy(), moved=self.moved.copy())
        changed.before[at], changed.moved[at] = before, moved
        return changed

    def smooth_gross(self) -> Floats:
        """(A - 1,) a Poisson regression on age, with a penalty on bends."""
        dispersion, seen = self.dispersion, self.volume > 0
        if not dispersion or seen.sum() < 3:
            return self.gross
        claims, exposure = self.gross * self.volume / dispersion, self.volume / dispersion
        penalty = roughness(self.ages) / BEND**2 + 1e-3 * np.eye(len(seen))
        logs = np.log((claims + 0.1) / (exposure + 0.1))
        for _ in range(40):
            expected = exposure * np.exp(logs)
            step = np.linalg.solve(penalty + np.diag(expected), claims - expected - penalty @ logs)
            logs += step / max(np.abs(step).max() / 3, 1)
            if np.abs(step).max() < 1e-4:
                break
        return np.exp(logs) * seen

    def smooth(self, basis: Basis) -> tuple[Floats, Floats]:
        """(A - 1,) the smoothed movement, and the smoothed factor less 1."""
        dispersion, gross = self.dispersion, self.smooth_gross()
        if not dispersion:
            return gross, self.net
        direction, claims = divide(self.net, self.gross), self.gross * self.volume / dispersion
        usual = 1.0 if basis == "paid" else 0.0
        apart = np.abs(np.subtract.outer(self.ages, self.ages))
        covariance = DIRECTION_SPREAD**2 * DIRECTION_CORRELATION**apart
        weights = np.linalg.solve(
            np.eye(len(claims)) + claims[:, None] * covariance, claims * (direction - usual)
        )
        return gross, gross * np.clip(usual + covariance @ weights, -1, 1)


def smoothed_factors(factors: Floats, line: Movement, basis: Basis) -> Floats:
    """(N, A - 1) each row's factors, moved as the line's are.

    Where the line's movement is lowered, each row's is lowered in proportion. So a large claim is taken
    out of the segment that had it.
    """
    gross, net = line.smooth(basis)
    kept = np.minimum(divide(gross, line.gross, 1.0), 1)
    smoothed = 1 + kept * (factors - 1 - line.net) + net
    return np.where((line.volume > 0) & (smoothed > 0.1 * factors), smoothed, factors)


def without_outliers(links: Links) -> tuple[Links, Flags]:
    """The links with each far-out movement held back, and (O, A - 1) which those are."""
    line = start = Movement.of(links, np.ones(links.before.shape[1:]))
    held = np.zeros(line.before.shape, bool)
    # A ratio that is alone at an old age is compared with those of the last age that has several.
    shared, steps = (line.before > 0).sum(axis=0) > 1, np.arange(len(line.ages))
    compared = np.maximum.accumulate(np.where(shared | (line.ages < _OLD_AGE), steps, 0))
    for _ in range(_MOST_HELD):
        usual = line.before * line.net[compared]
        spread = np.sqrt(line.before * line.smooth_gross()[compared] + line.dispersion)
        scores = divide(np.abs(line.moved - usual), spread)
        scores *= (np.abs(line.moved) > np.abs(usual)) & shared[compared] & ~held
        if not line.dispersion or not scores.any():
            break
        origin, age = at = divmod(int(np.argmax(scores)), scores.shape[1])
        rest, before = line.with_link(at, 0, 0), line.before[at]
        # The others' average is itself uncertain, and any cell may hold one usual claim.
        like = compared[age]
        units = before * rest.smooth_gross()[like] * (1 + before / rest.volume[like]) + rest.dispersion
        limit, expected = FURTHEST * np.sqrt(rest.dispersion * units), before * rest.net[like]
        surprise = line.moved[at] - expected
        if abs(surprise) <= limit or np.count_nonzero(rest.moved) < 2 * _FEWEST_LINKS:
            break
        line = line.with_link(at, before, expected + surprise * (limit / surprise) ** 2)
        held[origin, age] = True
    if not held.any():
        return links, held
    excess = start.moved - line.moved
    # Each segment gives up its share of what moved that way beyond the average.
    beyond = np.maximum((links.after - links.before * (1 + line.net)) * np.sign(excess), 0)
    return replace(links, after=links.after - excess * divide(beyond, beyond.sum(axis=0))), held
