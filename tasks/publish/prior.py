"""Finds the earlier valuation that this one is compared with."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from tasks.job import Job
from tasks.publish.approvals import latest_approval
from tasks.publish.output_folder import RUN_RECORD, read_record
from tasks.store import checksums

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
        if record is None:
            return Prior(valuation, folder, 0, False, (), {}, f"its {RUN_RECORD} is missing or damaged")
        files = {name: digest for name, digest in record["files"].items() if name.startswith(CARRY_FORWARD)}
        then, now = record["settings"]["study"], job.study.study.model_dump(mode="json")
        obstacle = None
        if changed := [key for key in ("grain", "year_end", "segments") if then[key] != now[key]]:
            obstacle = f"it was run with another setting of {' and '.join(changed)}"
        elif checksums.changed_files(folder, files):
            obstacle = f"its {CARRY_FORWARD} files are missing or were changed"
        unfinished = tuple(record["unfinished_lines"])
        return Prior(valuation, folder, record["version"], bool(approval), unfinished, files, obstacle)
    return None
