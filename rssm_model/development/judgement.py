"""What the actuary lays over the averages: a benchmark, then typed factors, then the tail."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from rssm_model.arrays import Flags, Floats, divide
from rssm_model.development.gaps import Gaps
from rssm_model.development.links import listed_ages
from rssm_model.development.tails import LARGEST_FITTED_TAIL, fit_tail, has_finished
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.factors import to_ultimate
from rssm_model.triangles.wording import named_segments
from schemas.base import Basis
from schemas.development import Benchmark, Curve, DevelopmentSettings, TypedFactor, broadest_first
from schemas.refusal import Refusal

# A pattern that grows by more than this over its last year has not finished.
STILL_DEVELOPING = 1.005
_UNLIKELY = 8  # times the line's own factor: a decimal point has most likely slipped


@dataclass(frozen=True)
class Measured:
    """The averages before any judgement, (S + 1, A) for each segment and then the line."""

    ldf: Floats  # as the triangle runs; the last age holds no tail
    source: np.ndarray  # "average", or why the data give none
    growth: Floats  # (A,) the part of each factor that is only the origin earning more exposure
    gaps: Gaps
    by_month: Callable[[Floats], Floats]  # reads shares emerged (N, A) at every month

    def last_year(self, steps_per_year: int, ldf: Floats | None = None) -> Floats:
        """(S + 1,) the development over the last year of ages that have a factor."""
        return ((self.ldf if ldf is None else ldf) / self.growth)[
            :, np.flatnonzero(self.gaps.measured)[-steps_per_year:]
        ].prod(axis=1)


@dataclass
class Judged:
    """(S + 1, A) for each segment, then the line. The last age holds the tail."""

    ldf: Floats
    source: np.ndarray  # as in `Measured`, or "benchmark", "typed", a curve's name, or "none" for no tail
    notes: list[Note] = field(default_factory=list)
    tail_factors: Floats | None = None  # (S + 1, B) a curve's factors from the last age on


def apply_judgement(
    experience: Experience, basis: Basis, measured: Measured, settings: DevelopmentSettings
) -> Judged:
    judged, tail = Judged(measured.ldf.copy(), measured.source.copy()), settings.tail_for(basis)
    for benchmark in broadest_first(settings.benchmarks, basis):
        _lay_benchmark(experience, judged, measured, benchmark, tail if isinstance(tail, float) else 1.0)
    beyond = _lay_factors(experience, judged, measured, broadest_first(settings.factors, basis))
    constant = np.full(len(judged.ldf), tail if isinstance(tail, float) else np.nan)
    if isinstance(tail, str):
        _lay_curve(experience, basis, judged, measured, tail, settings)
    elif tail is not None:
        _lay_constant(experience, judged, measured, tail, settings.tail_from)
    for own in broadest_first(settings.tails, basis):
        rows = _rows(experience, own.segment)
        constant[rows] = own.factor
        judged.ldf[rows, -1], judged.source[rows, -1] = own.factor * measured.growth[-1], "typed"
    if beyond:
        # Factors typed for ages that the triangle has not reached come on top of a constant tail,
        # and in place of a curve's or a benchmark's, which cover the same ages.
        later = np.array(list(beyond.values()))
        rows = ~np.isnan(later).all(axis=0)
        judged.ldf[rows, -1] = np.nanprod([*later, constant], axis=0)[rows]
        judged.source[rows, -1] = "typed"
    return judged


def _rows(experience: Experience, segment: tuple[str, ...]) -> Flags:
    return np.append(experience.under(segment), not segment)


def _lay_factors(
    experience: Experience, judged: Judged, measured: Measured, factors: list[TypedFactor]
) -> dict[int, Floats]:
    """Returns, by age, the factors (S + 1,) that are typed for ages that the triangle has not reached."""
    beyond: dict[int, Floats] = {}
    for _, level in groupby(factors, key=lambda typed: len(typed.segment)):
        before = judged.ldf.copy()
        # One that is typed for a step of today's triangle stands as typed, so it is laid last.
        for typed in sorted(level, key=lambda typed: _position(experience, typed) is not None):
            rows, position = _rows(experience, typed.segment), _position(experience, typed)
            for segment in typed.except_segments:
                rows &= ~_rows(experience, segment)
            if typed.age >= experience.ages[-1]:
                beyond.setdefault(typed.age, np.full(len(rows), np.nan))[rows] = typed.factor
            elif position is None:
                _lay_between_ages(experience, judged, replace(measured, ldf=before), typed, rows)
            else:
                judged.ldf[rows, position], judged.source[rows, position] = typed.factor, "typed"
                if typed.factor > _UNLIKELY * measured.ldf[-1, position]:
                    message = (
                        f"The {typed.basis} factor of {typed.factor:g} is typed for age {typed.age}, where "
                        f"the line's own is {measured.ldf[-1, position]:.3f}. Check its decimal point."
                    )
                    judged.notes.append(Note("unlikely_factor", message))
    return beyond


def _position(experience: Experience, typed: TypedFactor) -> int | None:
    """None for an age at which a period closes, when this valuation's ages fall between those."""
    first, step = int(experience.ages[0]), experience.grid.step
    position, off_grid = divmod(typed.age - first, step)
    if position < 0 or (off_grid and typed.age % step and not typed.interpolate):
        raise Refusal(
            f"Line {experience.line!r}: a {typed.basis} factor is typed for age {typed.age}, but at this "
            f"valuation the ages are {first}, {first + step}, {first + 2 * step} and so on. Change its age, "
            "or add `interpolate = true` to share it between the two steps that it overlaps."
        )
    return None if off_grid else position


def _lay_between_ages(
    experience: Experience, judged: Judged, measured: Measured, typed: TypedFactor, rows: Flags
) -> None:
    """The two steps that the typed one overlaps are moved, so that its own stretch gives its factor."""
    ages = experience.ages
    at = int(np.searchsorted(ages, typed.age)) - 1
    months = np.minimum([typed.age, ages[at + 1], typed.age + experience.grid.step], ages[-1])
    parts = np.diff(np.log(np.maximum(measured.by_month(1 / to_ultimate(measured.ldf))[:, months], 1e-300)))
    first_share = divide(np.abs(parts[:, 0]), np.abs(parts).sum(axis=1), 0.5)
    change = np.log(typed.factor) - parts.sum(axis=1)
    judged.ldf[rows, at : at + 2] *= np.exp(change[:, None] * np.c_[first_share, 1 - first_share])[rows]
    judged.source[rows, at : at + 2] = "typed"
    message = (
        f"The {typed.basis} factor of {typed.factor:g} typed for age {typed.age} falls between this "
        f"valuation's ages. It is shared between the steps from {ages[at]} and from {ages[at + 1]}."
    )
    judged.notes.append(Note("factor_between_ages", message, "info"))


def _lay_benchmark(
    experience: Experience, judged: Judged, measured: Measured, benchmark: Benchmark, typed_tail: float
) -> None:
    ages, last = experience.ages, benchmark.ages[-1]
    covered = ages >= benchmark.ages[0]
    if not covered.any():
        raise Refusal(
            f"Line {experience.line!r}: the {benchmark.basis} benchmark starts at age {benchmark.ages[0]}, "
            f"but the triangle stops at {ages[-1]}. Add that age to the benchmark."
        )
    own = 1 / to_ultimate(measured.ldf)
    shares = np.broadcast_to(_benchmark_shares(experience, measured, benchmark, own), own.shape)
    factors = np.c_[shares[:, 1:], np.ones(len(own))] / shares
    at = int(np.searchsorted(ages, last))
    cells = np.outer(_rows(experience, benchmark.segment), covered)
    if measured.gaps.measured[at:].any():
        # The benchmark stops short of the triangle. What it leaves follows the line's own factors.
        own_then = measured.by_month(own)[:, [last]] if ages[at] > last else own[:, [at]]
        later = np.c_[own[:, [at]] / own_then, measured.ldf[:, at:]]
        open_ended = measured.last_year(experience.grid.steps_per_year) > STILL_DEVELOPING
        later = _scaled_to(later, benchmark.cdf[-1] / typed_tail, open_ended)
        factors[:, at:] = later[:, 1:]
        if at:
            factors[:, at - 1] *= later[:, 0]
        cells[:, -1] &= later[:, -1] != 1
        message = (
            f"The {benchmark.basis} benchmark stops at age {last}. Its CDF of {benchmark.cdf[-1]:g} there is "
            "shared among the later ages as the line's own factors are, so origins that have closed get none."
        )
        judged.notes.append(Note("benchmark_ends_early", message, "info"))
    blended = benchmark.weight * factors + (1 - benchmark.weight) * measured.ldf
    judged.ldf[cells], judged.source[cells] = blended[cells], "benchmark"


def _benchmark_shares(
    experience: Experience, measured: Measured, benchmark: Benchmark, own: Floats
) -> Floats:
    """(N or 1, A) straight between the benchmark's years, and along the line's own pattern within a year."""
    ages, given, shares = experience.ages, np.array(benchmark.ages), 1 / np.array(benchmark.cdf)
    knots = np.union1d(given, np.arange(given[0], given[-1], 12))
    straight = np.interp(ages, given, shares)
    inside = (ages > knots[0]) & (ages < knots[-1]) & ~np.isin(ages, knots)
    inside &= ages <= knots[knots <= ages[-1]].max()
    if not inside.any():
        return straight[None]
    later = np.searchsorted(knots, ages[inside])
    low, high, guide = knots[later - 1], knots[later], measured.by_month(own)
    along = divide(
        guide[:, ages[inside]] - guide[:, low],
        guide[:, high] - guide[:, low],
        (ages[inside] - low) / (high - low),
    )
    start, end = np.interp(low, given, shares), np.interp(high, given, shares)
    read = np.repeat(straight[None], len(own), axis=0)
    read[:, inside] = start + np.clip(along, 0, 1) * (end - start)
    return read


def _scaled_to(factors: Floats, cdf: float, open_ended: Flags) -> Floats:
    """`factors` (N, n), whose last is the tail, made to multiply to `cdf`.

    A row that is `open_ended` takes a shortfall in its tail. Otherwise its factors are raised to one power;
    if they show no development of that kind, the data have the last word and they stand.
    """
    logs, wanted = np.log(factors), np.log(cdf)
    total = logs.sum(axis=1)
    in_tail = open_ended & (wanted > total)
    # Factors that nearly cancel would have to be raised to an absurd power.
    shared = ~in_tail & (total * wanted >= 0) & (np.abs(total) > 0.5 * np.abs(logs).sum(axis=1) + 1e-9)
    logs[shared] *= (wanted / total[shared])[:, None]
    logs[in_tail, -1] += wanted - total[in_tail]
    return np.exp(logs)


def _lay_constant(
    experience: Experience, judged: Judged, measured: Measured, tail: float, from_age: int | None
) -> None:
    """A tail that attaches inside the triangle is the CDF at that age. Older origins have less left."""
    ages = experience.ages
    at = len(ages) - 1 if from_age is None else min(int(np.searchsorted(ages, from_age)), len(ages) - 1)
    judged.ldf[:, -1], judged.source[:, at:] = measured.growth[-1], "typed"
    if from_age is None or from_age >= ages[-1]:
        judged.ldf[:, -1] *= tail
        return
    own = 1 / to_ultimate(judged.ldf)
    to_next_age = own[:, [at]] / measured.by_month(own)[:, [from_age]]
    later = _scaled_to(np.c_[to_next_age, judged.ldf[:, at:]], tail, np.ones(len(own), bool))
    judged.ldf[:, at:] = later[:, 1:]
    if at:
        judged.ldf[:, [at - 1]] *= later[:, :1] / to_next_age


def _lay_curve(
    experience: Experience,
    basis: Basis,
    judged: Judged,
    measured: Measured,
    curve: Curve,
    settings: DevelopmentSettings,
) -> None:
    """The curve takes over at `tail_from`, or else after the last measured or typed factor."""
    ages, grid, size = experience.ages, experience.grid, len(experience.ages)
    factors = (judged.ldf / measured.growth)[:, :-1]
    evidence = measured.gaps.measured | np.isin(judged.source[:, :-1], ("typed", "benchmark"))
    chosen = (ages[:-1] >= (settings.tail_fit_from or 0)) & (ages[:-1] <= (settings.tail_fit_to or ages[-1]))
    chosen &= ~np.isin(ages[:-1], settings.tail_fit_without)
    if not grid.is_square and settings.tail_fit_from is None and (measured.growth == 1).sum() > 3:
        chosen &= measured.growth[:-1] == 1
    steps = ages[0] / grid.step + np.arange(size - 1 + settings.tail_periods)
    on_curve, left_out = np.full((len(factors), len(steps)), np.nan), np.zeros(factors.shape, bool)
    attached = (
        np.arange(len(steps)) > np.where(evidence, np.arange(size - 1), -1).max(axis=1, initial=-1)[:, None]
    )
    if settings.tail_from is not None:
        attached |= steps * grid.step >= settings.tail_from
    attached[:, : size - 1] &= judged.source[:, :-1] != "typed"
    for row, own in enumerate(factors):
        if has_finished(own[evidence[row] & ~attached[row, : size - 1]], grid.steps_per_year):
            on_curve[row] = 1.0
        elif fit := fit_tail(own, steps[: size - 1], chosen & evidence[row], curve, steps[attached[row]]):
            on_curve[row], left_out[row] = 1.0, fit.left_out
            on_curve[row, attached[row]] = fit.factors
    failed = ~(np.log(on_curve[:, size - 1 :]).sum(axis=1) <= np.log(LARGEST_FITTED_TAIL))
    on_curve[failed] = 1.0 if failed[-1] else on_curve[-1]
    inside = attached[:, : size - 1] & ~(failed & failed[-1])[:, None]
    judged.ldf[:, :-1][inside] = (on_curve[:, : size - 1] * measured.growth[:-1])[inside]
    judged.source[:, :-1][inside] = judged.source[:, -1] = curve
    judged.tail_factors = on_curve[:, size - 1 :]
    judged.ldf[:, -1] = judged.tail_factors.prod(axis=1) * measured.growth[-1]
    title = curve.replace("_", " ")
    if failed[:-1].any():
        message = (
            f"No {title} tail fits the {basis} factors of {named_segments(experience, failed[:-1])}: "
            f"it needs two factors above 1 that fall with age, and a tail up to {LARGEST_FITTED_TAIL:g}. "
            + (
                "The tail is 1; consider a constant."
                if failed[-1]
                else f"The line's {judged.ldf[-1, -1]:.4f} is used."
            )
        )
        judged.notes.append(Note("tail_not_fitted", message))
    if left_out.any():
        message = (
            f"The {basis} factor from age {listed_ages(experience, left_out.sum(axis=0) > 0)} is so near 1 "
            f"that it would decide the {title} tail, so the curve is fitted without it."
        )
        judged.notes.append(Note("tail_factor_left_out", message, "info"))
