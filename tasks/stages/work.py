"""The work of each stage: load what came before, call the library, return what to store."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rssm_model.cash_flows import cash_flows
from rssm_model.development import develop
from rssm_model.review.book import Review, review_book
from rssm_model.review.line_result import LineResult
from rssm_model.selection.methods import estimate_all
from rssm_model.selection.select import select
from rssm_model.state_space import fit_line
from rssm_model.uncertainty import estimate_ranges
from schemas.refusal import Refusal
from tasks.extracts import Extracts
from tasks.ingest import read_extracts
from tasks.job import Job
from tasks.stages.experience import experience_of
from tasks.stages.history import compare_history, earlier_book, read_as_of_prior
from tasks.stages.keys import settings_for
from tasks.stages.outcome import Outcomes


def ingest(job: Job) -> dict[str, Any]:
    """Each line is an output of its own, so that a change to one line leaves the others' checksums alone."""
    extracts = read_extracts(job.study, job.folder, job.valuation)
    if not extracts.lines:
        raise Refusal(f"The extracts have nothing on or before {job.valuation}. Check the valuation date.")
    lines = dict(sorted(extracts.lines.items()))
    return {
        "result": replace(extracts, lines={}),
        "claim_movements": {line: extract.claim_movements for line, extract in lines.items()},
        "as_of_prior": read_as_of_prior(job),
        **{f"line:{line}": replace(extract, claim_movements=None) for line, extract in lines.items()},
    }


def line_results(job: Job, earlier: Outcomes) -> dict[str, LineResult]:
    results = {}
    for line in earlier.finished_lines:
        experience, developed, fits = _fitted(line, earlier)
        estimates, notes = earlier.load("methods", line)
        ranges, payments = earlier.load("ranges", line)
        selection, settings = earlier.load("reserves", line), job.study.for_line(line)
        results[line] = LineResult(
            settings, experience, developed, fits, estimates, notes, selection, ranges, payments
        )
    return results


def _validate(job: Job, earlier: Outcomes) -> dict[str, Any]:
    from tasks.validation.checks import validate

    lines = {line: earlier.load("ingest", output=f"line:{line}") for line in earlier.lines}
    extracts: Extracts = replace(earlier.load("ingest"), lines=lines)
    validation = validate(extracts, job.study, job.valuation)
    validation, histories = compare_history(
        job, validation, lines, earlier.load("ingest", output="as_of_prior")
    )
    return {"result": validation, "histories": histories}


def _review(job: Job, earlier: Outcomes) -> dict[str, Review]:
    before = earlier_book(job, earlier.load("validate", output="histories"))
    return {
        "result": review_book(line_results(job, earlier), earlier.unfinished_lines, before, job.study.ranges)
    }


def _triangles(job: Job, line: str, earlier: Outcomes) -> Any:
    return experience_of(job, line, earlier.load("ingest", output=f"line:{line}"), job.valuation)


def _development(job: Job, line: str, earlier: Outcomes) -> Any:
    return develop(earlier.load("triangles", line), settings_for(job, "development", line))


def _fit(job: Job, line: str, earlier: Outcomes) -> Any:
    experience, settings = earlier.load("triangles", line), settings_for(job, "fit", line).rssm
    developed = earlier.load("development", line)
    return {basis: fit_line(experience, developed[basis], settings) for basis in developed}


def _methods(job: Job, line: str, earlier: Outcomes) -> Any:
    return estimate_all(*_fitted(line, earlier), settings_for(job, "methods", line))


def _reserves(job: Job, line: str, earlier: Outcomes) -> Any:
    estimates, _ = earlier.load("methods", line)
    return select(
        *_fitted(line, earlier), estimates, settings_for(job, "reserves", line), job.overrides_of(line)
    )


def _ranges(job: Job, line: str, earlier: Outcomes) -> Any:
    experience, developed, fits = _fitted(line, earlier)
    selection, settings = earlier.load("reserves", line), settings_for(job, "ranges", line)
    ranges = (
        estimate_ranges(experience, developed, fits, selection, settings) if settings.ranges.enabled else None
    )
    return ranges, cash_flows(experience, selection, settings.discount)


def _fitted(line: str, earlier: Outcomes) -> tuple[Any, Any, Any]:
    return earlier.load("triangles", line), earlier.load("development", line), earlier.load("fit", line)


BOOK_WORK: dict[str, Callable[[Job, Outcomes], dict[str, Any]]] = {"validate": _validate, "review": _review}
LINE_WORK: dict[str, Callable[[Job, str, Outcomes], Any]] = {
    "triangles": _triangles,
    "development": _development,
    "fit": _fit,
    "methods": _methods,
    "reserves": _reserves,
    "ranges": _ranges,
}
