"""`rssm status`: every valuation, its stages, and the command that continues."""

from datetime import date
from pathlib import Path
from typing import Any

from flows import terminal
from schemas.study_file import load_study
from tasks.job import output_folder
from tasks.publish.approvals import latest_approval
from tasks.publish.output_folder import OutputFolder
from tasks.publish.run_record import latest_call
from tasks.store import checksums


def show_status(path: Path, out_option: Path | None) -> None:
    out = output_folder(load_study(path), path, out_option)
    if not out.valuations():
        terminal.say(f"No valuation has been run in {out.root}.")
    for valuation in out.valuations():
        record = out.record(valuation)
        call = latest_call(out, valuation) or record or {"status": "not run", "stages": []}
        status = call["status"]
        if status == "running" and not out.is_busy():
            status = "interrupted"
        terminal.say(f"{valuation}: {status}")
        for stage in call["stages"]:
            detail = stage.get("error") or stage.get("reason", "")
            terminal.say(terminal.stage_row(stage["name"], stage["line"], stage["state"], detail))
        for line in _published(out, valuation, record):
            terminal.say(f"  {line}")
        if status not in ("complete", "running") or record is None:
            terminal.say(f"  To continue: {terminal.command('run', path, out, valuation)}")


def _published(out: OutputFolder, valuation: date, record: dict[str, Any] | None) -> list[str]:
    if record is None:
        return ["Nothing is published."]
    folder = out.current(valuation)
    lines = [f"Published: version {record['version']}, {record['status']}: {folder / 'report.html'}"]
    if changed := checksums.changed_files(folder, record["files"]):
        lines.append(f"Changed since the run: {', '.join(changed)}.")
    if approval := latest_approval(out, valuation):
        lines.append(approval.compared_with(folder, record["files"]))
        if altered := approval.altered_files():
            lines.append(f"The approved copy was altered: {', '.join(altered)}. Restore it from a backup.")
    return lines
