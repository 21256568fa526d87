"""run.json, and the record of the latest call that `rssm status` reads."""

from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

from schemas.line import LineSettings
from tasks.job import Job
from tasks.stages.outcome import Outcome, Outcomes
from tasks.store import checksums, durable
from tasks.store.output_folder import FORMAT_VERSION, RUN_RECORD, OutputFolder
from tasks.store.results import Recipe

_CALL = "call.json"


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def provenance(job: Job, outcomes: Outcomes) -> dict[str, Any]:
    """All that is needed to reproduce the figures."""
    settings = recorded_settings(job, outcomes.lines)
    return {
        "inputs": outcomes.of("ingest").inputs,
        "settings": settings,
        "seeds": {
            line: {
                name: table["seed"]
                for name, table in tables.items()
                if isinstance(table, dict) and "seed" in table
            }
            for line, tables in settings["lines"].items()
        },
        "overrides": [override.model_dump(mode="json", exclude_none=True) for override in job.overrides],
        "versions": checksums.versions(),
        "code": job.code,
    }


def recorded_settings(job: Job, lines: list[str], *, typed_only: bool = False) -> dict[str, Any]:
    """The settings of the whole book, and those of each line in full. When and where it ran is left out."""
    apart = {"format_version", "schedule", "execution", "notify", "lines", *LineSettings.model_fields}
    of_lines = {
        line: job.study.for_line(line).model_dump(mode="json", exclude_unset=typed_only) for line in lines
    }
    return job.study.model_dump(mode="json", exclude=apart, exclude_unset=typed_only) | {"lines": of_lines}


def data_checksums(ingest: Outcome) -> dict[str, str]:
    """Of each line's data up to the valuation. Later rows in an extract do not change them."""
    return {name: stored.digest for name, stored in ingest.outputs.items() if name.startswith("line:")}


def published_files_problem(job: Job, recipe: Recipe) -> str | None:
    """Why the published version cannot stand for this recipe; None if it can."""
    record = job.out.record(job.valuation)
    if record is None:
        return "nothing is published"
    if record["report_ingredients"] != recipe.ingredients:
        return recipe.changes_since(record["report_ingredients"])
    changed = checksums.changed_files(job.out.current(job.valuation), record["files"])
    return f"{changed[0]} is missing or was changed" if changed else None


def record_call(job: Job, outcomes: Outcomes, status: str, flow_run: str | None = None) -> None:
    """Note how far this call has come. The published run.json follows only once the report stands."""
    stages = outcomes.in_order().as_records()
    call = {"status": status, "called_at": now(), "flow_run": flow_run, "stages": stages}
    durable.write_note(job.out.work(job.valuation) / _CALL, {"format_version": FORMAT_VERSION, **call})
    if status in ("complete", "incomplete") and (record := job.out.record(job.valuation)):
        latest = {"called_at": call["called_at"], "stages": stages}
        with suppress(durable.FileInUse):  # the version stands as it is, and `rssm status` reads the call
            durable.write_json(job.out.current(job.valuation) / RUN_RECORD, record | latest)


def close_killed_calls(out: OutputFolder) -> list[dict[str, Any]]:
    """The calls that were still noted as running. The caller holds the lock, so they were killed."""
    killed = []
    for valuation in out.valuations():
        if (call := latest_call(out, valuation)) and call["status"] == "running":
            durable.write_note(out.work(valuation) / _CALL, call | {"status": "interrupted"})
            killed.append(call | {"valuation": valuation})
    return killed


def latest_call(out: OutputFolder, valuation: date) -> dict[str, Any] | None:
    return durable.read_json(out.work(valuation) / _CALL)
