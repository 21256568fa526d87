"""`rssm status`: every valuation, its stages, why it failed, and the command that continues."""

import json
from dataclasses import asdict
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from flows import terminal
from flows.contacts import Contacts, find_contacts
from flows.failures import KILLED, Failure, read_failures, read_unsent
from flows.schedule import timetable
from flows.schedule.arrival import waiting_lock, waiting_note
from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import load_study
from tasks.job import output_folder
from tasks.publish.approvals import all_approvals
from tasks.publish.prior import overtaken
from tasks.stages.run_record import latest_call
from tasks.store import checksums
from tasks.store.output_folder import FORMAT_VERSION, OutputFolder


def show_status(path: Path, out_option: Path | None, *, as_json: bool = False) -> int:
    """The exit status is 1 if an approved copy was altered. A refused study file is raised at the end."""
    path, refusal = path.resolve(), None
    contacts, overdue = find_contacts(path, out_option), {}
    try:
        study = load_study(path)
        overdue = _overdue(study, output_folder(study, path, out_option))
    except Refusal as error:
        refusal = error
    status = _status(contacts, refusal, overdue)
    if as_json:
        print(json.dumps(status, indent=1, default=str))
    else:
        _show(status)
    if refusal:
        raise refusal
    return int(any(entry["alterations"] for entry in status["valuations"]))


def _overdue(study: Study, out: OutputFolder) -> dict[date, datetime]:
    """Each quarter whose scheduled run has not been completed by its deadline, with that deadline."""
    now = datetime.now(UTC)
    days = {*out.awaited(), *(timetable.due(study, out, now) if "schedule" in study.model_fields_set else ())}
    return {day: deadline for day in days if (deadline := timetable.deadline_of(study, day)) < now}


def _status(contacts: Contacts, refusal: Refusal | None, overdue: dict[date, datetime]) -> dict[str, Any]:
    out, failures = contacts.out, read_failures(contacts)
    valuations = []
    if out:
        days = sorted({*out.valuations(), *out.awaited(), *filter(None, failures), *overdue})
        valuations = [
            _valuation(contacts.path, out, day, failures.get(day), overdue.get(day)) for day in days
        ]
    failure = asdict(failures[None]) if None in failures else None
    unsent = [{"valuation_date": day, **asdict(each)} for day, each in read_unsent(contacts).items()]
    healthy = all(
        entry["status"] in ("complete", "running", "waiting")
        and not (entry["alterations"] or entry["overdue"])
        for entry in valuations
    )
    return {
        "format_version": FORMAT_VERSION,
        "study": contacts.name,
        "output": out and out.root,
        "ok": healthy and not (failure or refusal or unsent),
        "refusal": refusal and str(refusal),
        "failure": failure,
        "unsent": unsent,
        "valuations": valuations,
    }


def _valuation(
    path: Path, out: OutputFolder, valuation: date, failure: Failure | None, overdue: datetime | None
) -> dict[str, Any]:
    record = out.record(valuation)
    call = latest_call(out, valuation) or record or {"status": "not run", "stages": []}
    status, cause, at = call["status"], None, call.get("called_at", "")
    waiting = waiting_note(out, valuation)
    if status == "running" and out.is_busy() is not False:
        failure = None
    elif waiting and out.is_busy(waiting_lock(valuation)) is not False:
        status, cause, at, failure = "waiting", waiting["reason"], waiting["at"], None
    elif failure and failure.at >= at:
        status = "incomplete" if status == "incomplete" and failure.status == "failed" else failure.status
        cause, at = failure.cause, failure.at
    elif status in ("running", "interrupted") or (waiting and waiting["at"] > at):
        status, cause, failure = "interrupted", KILLED, None
    else:
        failure = None
    out_of_date = record and overtaken(out, valuation, record)
    to_redo = status == "complete" and (not record or overdue or out_of_date)
    unfinished = status not in ("complete", "running", "waiting") or to_redo
    return {
        "valuation_date": valuation,
        "status": status,
        "at": at or None,
        "cause": cause,
        "overdue": overdue and overdue.isoformat(),
        "out_of_date": out_of_date or None,
        "log": failure and failure.log,
        "stages": call["stages"],
        "published": record and _published(out, valuation, record),
        **_approvals(out, valuation, record),
        "continue": terminal.command("run", path, out, valuation) if unfinished else None,
    }


def _published(out: OutputFolder, valuation: date, record: dict[str, Any]) -> dict[str, Any]:
    folder = out.current(valuation)
    return {key: record.get(key) for key in ("version", "status", "published_at", "warnings")} | {
        "report": folder / "report.html",
        "changed_files": checksums.changed_files(folder, record["files"]),
    }


def _approvals(out: OutputFolder, valuation: date, record: dict[str, Any] | None) -> dict[str, Any]:
    try:
        approvals = all_approvals(out, valuation)
    except Refusal as damage:
        return {"approvals": [], "comparison": None, "alterations": list(damage.problems)}
    compared = None
    if approvals and record:
        compared = approvals[-1].compared_with(out.current(valuation), record["files"])
    return {
        "approvals": [{"version": each.version, "signatures": each.signatures} for each in approvals],
        "comparison": compared,
        "alterations": [text for each in approvals if (text := each.alteration())],
    }


def _show(status: dict[str, Any]) -> None:
    if status["output"] and not status["valuations"]:
        terminal.say(f"No valuation has been run in {status['output']}.")
    for entry in status["valuations"]:
        terminal.say(f"{entry['valuation_date']}: {entry['status']}")
        for stage in entry["stages"] if entry["status"] != "waiting" else ():
            detail = stage.get("error") or stage.get("reason", "")
            terminal.say(terminal.stage_row(stage["name"], stage["line"], stage["state"], detail))
        for line in filter(None, _sentences(entry)):
            terminal.say(f"  {line}")
    if failure := status["failure"]:
        terminal.say(f"At {failure['at']}, before any valuation had begun: {failure['status']}")
        terminal.say(f"  Cause: {failure['cause']}")
    for each in status["unsent"]:
        run = f"the run at {each['valuation_date']}" if each["valuation_date"] else "the run"
        terminal.say(
            f"The message that {run} {'is done' if each['ending'] == 'done' else 'failed'} was not sent "
            f"through {', '.join(each['blocks'])}. The next run tries again."
        )


def _sentences(entry: dict[str, Any]) -> list[str | None]:
    lines = [
        entry["cause"] if entry["status"] == "waiting" else entry["cause"] and f"Cause: {entry['cause']}"
    ]
    lines.append(entry["overdue"] and f"Overdue: its scheduled run was to be complete by {entry['overdue']}.")
    lines.append(entry["out_of_date"] and f"Out of date: since its run, {entry['out_of_date']}.")
    lines.append(entry["log"] and f"Log: {entry['log']}")
    if published := entry["published"]:
        lines.append(
            f"Published: version {published['version']}, {published['status']}: {published['report']}"
        )
        if published["changed_files"]:
            lines.append(f"Changed since the run: {', '.join(published['changed_files'])}.")
    else:
        lines.append("Nothing is published.")
    lines += [entry["comparison"], *entry["alterations"]]
    return [*lines, entry["continue"] and f"To continue: {entry['continue']}"]
