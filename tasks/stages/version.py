"""The report stage: writes a whole new version of a valuation, and swaps it in."""

import json
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow

from reports_templates.content import StudyContent
from reports_templates.report import render_report
from reports_templates.workbook.study import write_workbook
from rssm_model.movement.position import position_of
from tasks.job import Job
from tasks.publish.approvals import latest_approval
from tasks.publish.carry_forward import write_positions
from tasks.publish.earlier_factors import read_earlier_factors
from tasks.publish.index_page import write_index
from tasks.publish.prior import Prior, find_prior
from tasks.publish.tables import output_tables, write_csv
from tasks.stages.line_stages import line_results
from tasks.stages.outcome import Outcome, Outcomes
from tasks.stages.processes import Processes
from tasks.stages.rebuild import keep_for_rebuilding
from tasks.stages.run_record import data_checksums, now, provenance
from tasks.store import checksums, durable
from tasks.store.output_folder import RECORD_VERSION, RUN_RECORD
from tasks.store.results import Recipe

_HEADLINE = ["line", "ultimate", "ibnr", "unpaid", "unpaid_change"]


def publish(
    job: Job, recipe: Recipe, running: Outcome, earlier: Outcomes, processes: Processes | None
) -> None:
    """An idle process writes the figures and this one the page. The first done writes the workbook."""
    prior, approval = find_prior(job), latest_approval(job.out, job.valuation)
    workbook_taken = threading.Lock()

    def beside_the_page(processes: Processes, folder: Path) -> None:
        processes.run(partial(_load_and_write, _write_figures, job, earlier, prior, folder))
        if workbook_taken.acquire(blocking=False):
            processes.run(partial(_load_and_write, _write_workbook, job, earlier, prior, folder))

    with job.out.publishing(job.valuation) as folder, ThreadPoolExecutor(1) as waiter:
        elsewhere = None
        if processes and processes.any_idle and not approval:  # the page compares the tables with an approval
            elsewhere = waiter.submit(beside_the_page, processes, folder)
        content = study_content(job, earlier, prior)
        if not elsewhere:
            _write_figures(content, folder)
        keep_for_rebuilding(job, earlier, prior, folder)
        if approval:
            content = replace(content, approval=approval.compared_with(folder, checksums.of_files_in(folder)))
        (folder / "report.html").write_text(
            render_report(content, job.templates), encoding="utf-8", newline="\n"
        )
        if workbook_taken.acquire(blocking=False):
            _write_workbook(content, folder)
        if elsewhere:
            elsewhere.result()
        published = now()
        record = {
            "format_version": RECORD_VERSION,
            "valuation_date": job.valuation,
            "status": "incomplete" if content.unfinished else "complete",
            "version": content.version,
            "published_at": published,
            "called_at": published,
            "stages": [*earlier.as_records(), running.as_record()],
            "unfinished_lines": content.unfinished,
            "headline": _headline(content),
            "warnings": sum(note.level == "warning" for note in content.notes),
            "compared_with": content.compared_with,
            **content.provenance,
            "data": data_checksums(earlier.of("ingest")),
            "files": checksums.of_files_in(folder),
            "report_ingredients": recipe.ingredients,
        }
        durable.write_json(folder / RUN_RECORD, record)
    write_index(job)


def _load_and_write(
    write: Callable[[StudyContent, Path], None],
    job: Job,
    earlier: Outcomes,
    prior: Prior | None,
    folder: Path,
) -> None:
    write(study_content(job, earlier, prior), folder)


def _write_workbook(content: StudyContent, folder: Path) -> None:
    write_workbook(content, folder / "study.xlsx")


def _write_figures(content: StudyContent, folder: Path) -> None:
    write_tables(content, folder)
    pyarrow.default_memory_pool().release_unused()
    write_positions({line: position_of(result) for line, result in content.results.items()}, folder)


def write_tables(content: StudyContent, folder: Path) -> None:
    for name, table in output_tables(content).items():
        write_csv(table, folder / "tables" / f"{name}.csv")


def study_content(job: Job, earlier: Outcomes, prior: Prior | None) -> StudyContent:
    pyarrow.default_memory_pool().release_unused()  # what earlier stages left; a run's memory peaks here
    extracts, validation = earlier.load("ingest"), earlier.load("validate")
    compared_with = None
    if prior:
        compared_with = {
            "valuation_date": prior.valuation,
            "version": prior.version,
            "approved": prior.approved,
        } | ({"obstacle": prior.obstacle} if prior.obstacle else {})
    return StudyContent(
        study=job.study,
        valuation=job.valuation,
        version=job.out.next_version(job.valuation),
        results=line_results(job, earlier),
        unfinished=earlier.unfinished_lines,
        review=earlier.load("review"),
        pricing=earlier.load("pricing"),
        reconciliation=extracts.reconciliation,
        checks=validation.checks,
        data_notes=(*extracts.notes, *validation.notes),
        claim_movements=earlier.load("ingest", output="claim_movements"),
        compared_with=compared_with,
        provenance=provenance(job, earlier),
        earlier_factors=_earlier_factors(job, prior),
    )


def _earlier_factors(job: Job, prior: Prior | None) -> dict[str, dict[str, pd.DataFrame]]:
    if prior is None or prior.obstacle:
        return {}
    levels, measures = job.study.study.segments, ("", *job.study.measures)
    return {measure: read_earlier_factors(prior.folder, levels, measure) for measure in measures}


def _headline(content: StudyContent) -> list[dict[str, Any]]:
    """A row for each line, then one with no line for the book."""
    rows = pd.concat([content.review.lines, content.review.book]).reindex(columns=_HEADLINE)
    return json.loads(rows.to_json(orient="records", double_precision=6))
