"""What the actuary lays over the averages: a benchmark, then typed factors, then the tail."""

from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Flags, Floats
from rssm_model.development.links import first_step_share
from rssm_model.development.tails import LARGEST_FITTED_TAIL, curve_tail
from rssm_model.notes import Note
from rssm_model.triangles import Experience
from rssm_model.triangles.wording import named_segments
from schemas.base import Basis
from schemas.development import Benchmark, Curve, DevelopmentSettings, TypedFactor
from schemas.refusal import Refusal


@dataclass(frozen=True)
class Judged:
    """(S + 1, A) for each segment, then the line. The last age holds the tail."""

    ldf: Floats
    source: np.ndarray  # "average", "benchmark", "typed", a curve's name, or "none" for no tail
    notes: list[Note]


def apply_judgement(
    experience: Experience, basis: Basis, averages: Floats, settings: DevelopmentSettings
) -> Judged:
    """`averages` (S + 1, A - 1) are for a whole period's exposure; the result is as the triangle runs."""
    share = first_step_share(experience)
    measured = np.hstack([averages, np.ones((len(averages), 1))]) / share
    ldf = measured.copy()
    source = np.full(ldf.shape, "average", object)
    source[:, -1] = "none"
    notes: list[Note] = []

    for benchmark in _general_first(settings.benchmarks, basis):
        covered = experience.ages >= benchmark.ages[0]
        if not covered.any():
            raise Refusal(
                f"Line {experience.line!r}: the {basis} benchmark starts at age {benchmark.ages[0]}, but the "
                f"triangle stops at {experience.ages[-1]}. Add that age to the benchmark."
            )
        cells = np.outer(_rows(experience, benchmark.segment), covered)
        blended = (
            benchmark.weight * _benchmark_factors(experience, benchmark) + (1 - benchmark.weight) * measured
        )
        ldf[cells], source[cells] = blended[cells], "benchmark"

    beyond: dict[int, Floats] = {}
    for typed in _general_first(settings.factors, basis):
        rows, position = _rows(experience, typed.segment), _position(experience, typed)
        if position < ldf.shape[1] - 1:
            ldf[rows, position], source[rows, position] = typed.factor, "typed"
        else:
            beyond.setdefault(position, np.full(len(ldf), np.nan))[rows] = typed.factor

    tail = settings.tail_for(basis)
    if isinstance(tail, str):
        ldf[:, -1], notes = _fitted_tails(experience, basis, (ldf * share)[:, :-1], tail, settings)
        ldf[:, -1] /= share[-1]
        source[:, -1] = tail
    elif tail is not None:
        ldf[:, -1], source[:, -1] = tail / share[-1], "typed"

    if beyond:
        # Factors typed for ages that the triangle has not reached come on top of a constant tail,
        # and in place of a curve's or a benchmark's, which cover the same ages.
        later = np.array(list(beyond.values()))
        rows = ~np.isnan(later).all(axis=0)
        ldf[rows, -1] = np.nanprod(later[:, rows], axis=0) * (tail if isinstance(tail, float) else 1.0)
        source[rows, -1] = "typed"
    return Judged(ldf, source, notes)


def _general_first(entries: tuple, basis: Basis) -> list:
    """The basis's entries, ordered so that one for a narrower segment has the last word."""
    return sorted((entry for entry in entries if entry.basis == basis), key=lambda entry: len(entry.segment))


def _rows(experience: Experience, segment: tuple[str, ...]) -> Flags:
    return np.append(experience.under(segment), not segment)


def _position(experience: Experience, typed: TypedFactor) -> int:
    first, step = int(experience.ages[0]), experience.calendar.step
    position, off_grid = divmod(typed.age - first, step)
    if off_grid or position < 0:
        raise Refusal(
            f"Line {experience.line!r}: a {typed.basis} factor is typed for age {typed.age}, but at this "
            f"valuation the ages are {first}, {first + step}, {first + 2 * step} and so on. Change its age, "
            "or give the pattern under `benchmarks`, which is interpolated."
        )
    return position


def _benchmark_factors(experience: Experience, benchmark: Benchmark) -> Floats:
    """The share developed runs straight between the benchmark's ages, and is level after the last."""
    developed = np.interp(experience.ages, benchmark.ages, 1 / np.array(benchmark.cdf))
    return np.append(developed[1:], 1.0) / developed


def _fitted_tails(
    experience: Experience, basis: Basis, factors: Floats, curve: Curve, settings: DevelopmentSettings
) -> tuple[Floats, list[Note]]:
    fitted_to = experience.ages[:-1] >= (settings.tail_fit_from or 0)
    per_year = experience.calendar.per_year
    tails = np.array([curve_tail(row, fitted_to, curve, settings.tail_periods, per_year) for row in factors])
    failed = np.isnan(tails)
    fallback = 1.0 if failed[-1] else tails[-1]
    notes = []
    if failed[:-1].any():
        message = (
            f"No {curve.replace('_', ' ')} tail fits the {basis} factors of "
            f"{named_segments(experience, failed[:-1])}: it needs two factors above 1 that fall with age, "
            f"and must come to at most {LARGEST_FITTED_TAIL:g}. "
            + ("The tail is 1; consider a constant." if failed[-1] else f"The line's {fallback:.4f} is used.")
        )
        notes.append(Note("tail_not_fitted", message))
    return np.where(failed, fallback, tails), notes
