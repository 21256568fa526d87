"""The validate stage: what its key covers, and its work."""

from dataclasses import replace
from typing import Any

from tasks.future import future_valuation
from tasks.job import Job
from tasks.judgement import overrides_file_notes
from tasks.stages.outcome import Outcomes
from tasks.store import checksums
from tasks.validation.suites import suite_files


def key(job: Job, earlier: Outcomes) -> dict[str, object]:
    study = job.study
    of_lines = {line: study.for_line(line).checks.model_dump() for line in earlier.lines}
    suites = [checksums.of_file(path) for path in suite_files(study, job.folder)]
    return {
        "[checks]": [study.checks.model_dump(), of_lines, study.claims, study.premium],
        # A company's own suites also see the columns that the study does not use.
        "the expectation suites": suites and [suites, earlier.of("ingest").inputs],
        "[[reinsurance]]": [treaty.model_dump() for treaty in study.reinsurance],
        "[booked]": [
            study.booked,
            [each for each in earlier.of("ingest").inputs if each["extract"] == "booked"],
        ],
        "today's date": future_valuation(job.valuation),
        "the files beside the overrides": [note.message for note in overrides_file_notes(study, job.folder)],
    }


def work(job: Job, earlier: Outcomes) -> dict[str, Any]:
    from tasks.booked import read_booked
    from tasks.line_data import check_reinsurance
    from tasks.stages.history import compare_history
    from tasks.validation.checks import validate

    lines = {line: earlier.load("ingest", output=f"line:{line}") for line in earlier.lines}
    validation = validate(replace(earlier.load("ingest"), lines=lines), job.study, job.valuation, job.folder)
    validation = replace(validation, notes=(*validation.notes, *overrides_file_notes(job.study, job.folder)))
    check_reinsurance(job.study, lines)
    booked = read_booked(job.study, job.folder, job.valuation, list(lines))
    as_of_prior = earlier.load("ingest", output="as_of_prior")
    validation, histories = compare_history(job, validation, lines, as_of_prior)
    return {"result": validation, "histories": histories, "booked": booked}
