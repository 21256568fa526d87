"""Finds the earlier valuation that this one is compared with."""

from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from tasks.job import Job
from tasks.publish.approvals import latest_approval
from tasks.publish.figures import differing_tables
from tasks.store import checksums
from tasks.store.output_folder import RUN_RECORD, OutputFolder, numbered_folders, read_record

CARRY_FORWARD = "carry_forward"


@dataclass(frozen=True)
class Prior:
    valuation: date
    folder: Path
    version: int
    approved: bool
    unfinished_lines: tuple[str, ...]
    files: dict[str, str]
    obstacle: str | None  # why no comparison can be made
    # Its run.json: "versions" (of rssm and the libraries), "code", "settings" and "overrides" among others
    record: dict[str, Any] = field(default_factory=dict)

    @property
    def digest(self) -> str:
        described = [self.valuation, self.version, self.approved, self.unfinished_lines]
        return checksums.of_value([described, self.files, self.obstacle])


def find_prior(job: Job) -> Prior | None:
    """The latest earlier valuation: its approved version if it has one, or else its current one."""
    for valuation in reversed([day for day in job.out.valuations() if day < job.valuation]):
        approval = latest_approval(job.out, valuation)
        folder = approval.folder if approval else job.out.current(valuation)
        if not folder.exists():
            continue
        record = read_record(folder / RUN_RECORD)
        if approval and (altered := approval.altered_files()):
            why = f"its approved copy was altered ({', '.join(altered)}) and must be restored from a backup"
            return Prior(valuation, folder, approval.version, True, (), {}, why)
        if record is None:
            return Prior(valuation, folder, 0, False, (), {}, f"its {RUN_RECORD} is missing or damaged")
        files = {name: digest for name, digest in record["files"].items() if name.startswith(CARRY_FORWARD)}
        then, now = _grid(record["settings"]["study"]), _grid(job.study.study.model_dump(mode="json"))
        obstacle = None
        if changed := [key for key in now if then[key] != now[key]]:
            obstacle = f"it was run with another setting of {' and '.join(changed)}"
        elif checksums.changed_files(folder, files):
            obstacle = f"its {CARRY_FORWARD} files are missing or were changed"
        unfinished = tuple(record["unfinished_lines"])
        return Prior(
            valuation, folder, record["version"], bool(approval), unfinished, files, obstacle, record
        )
    return None


def overtaken(out: OutputFolder, valuation: date, record: dict[str, Any]) -> str:
    """A phrase if the version in `record` is compared with figures that have since been replaced, or ""."""
    if not (used := record.get("compared_with")):
        return ""
    then = date.fromisoformat(used["valuation_date"])
    for day in reversed([day for day in out.valuations() if then <= day < valuation]):
        signed = numbered_folders(out.approved(day))
        folder = signed[-1] if signed else out.current(day)
        if (standing := read_record(folder / RUN_RECORD)) is None:
            continue
        if day != then:
            return f"a valuation at {day} has been added"
        if standing["version"] == used["version"]:
            return ""
        for kept in (
            out.approved(day) / str(used["version"]),
            out.versions(day) / str(used["version"]),
            out.current(day),
        ):
            if (old := read_record(kept / RUN_RECORD)) and old["version"] == used["version"]:
                if not differing_tables(kept, old["files"], folder, standing["files"]):
                    return ""
                break
        return f"the figures at {day} have changed (version {standing['version']}, not {used['version']})"
    return ""


def _grid(header: dict[str, Any]) -> dict[str, Any]:
    """The keys of `[study]` that two valuations must share. rssm 0.1 had only accident origins."""
    shared = {key: header[key] for key in ("grain", "year_end", "segments")}
    return shared | {"origin_basis": header.get("origin_basis", "accident")}
