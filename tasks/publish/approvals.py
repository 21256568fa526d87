"""Who signed which exact version. A signed version is copied to where no run writes."""

import shutil
from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from schemas.refusal import Refusal
from tasks.publish.output_folder import FORMAT_VERSION, OutputFolder, numbered_folders, read_record
from tasks.store import checksums, durable

_APPROVAL = "approval.json"


@dataclass(frozen=True)
class Approval:
    folder: Path
    version: int
    signatures: list[dict[str, str]]  # by, at, note
    files: dict[str, str]

    @property
    def signed(self) -> str:
        return " and ".join(f"{entry['by']} on {entry['at'][:10]}" for entry in self.signatures)

    def altered_files(self) -> list[str]:
        return checksums.changed_files(self.folder, self.files)

    def compared_with(self, files: dict[str, str]) -> str:
        """How a version with these files stands to the approved one."""
        approved = f"version {self.version}, approved by {self.signed}"
        if files == self.files:
            return f"This is {approved}."
        if _tables(files) == _tables(self.files):
            return (
                f"This version is not approved. Its report differs from {approved}; its tables are the same."
            )
        return f"This version is not approved. Its figures differ from {approved}."


def latest_approval(out: OutputFolder, valuation: date) -> Approval | None:
    for folder in reversed(numbered_folders(out.approved(valuation))):
        record = read_record(folder / _APPROVAL)
        if record is None:
            raise Refusal(f"{folder / _APPROVAL} is missing or damaged. Restore it from a backup.")
        return Approval(folder, record["version"], record["signatures"], record["files"])
    return None


def approve(out: OutputFolder, valuation: date, by: str, note: str, version: int | None) -> Approval:
    """Sign the current version. The caller holds the folder's lock."""
    record = _approvable(out, valuation, version)
    if not by.strip():
        raise Refusal("An approval needs a name: give --by.")
    signature = {"by": by.strip(), "at": datetime.now(UTC).isoformat(timespec="seconds"), "note": note}
    folder = out.approved(valuation) / str(record["version"])
    earlier = read_record(folder / _APPROVAL) or {}
    approval = Approval(
        folder, record["version"], [*earlier.get("signatures", []), signature], record["files"]
    )
    written = {
        "format_version": FORMAT_VERSION,
        "valuation_date": valuation,
        "version": approval.version,
        "signatures": approval.signatures,
        "files": approval.files,
    }
    if earlier:
        durable.write_json(folder / _APPROVAL, written)
        return approval
    draft = out.work(valuation) / "approving"
    shutil.rmtree(draft, ignore_errors=True)
    shutil.copytree(out.current(valuation), draft)
    durable.write_json(draft / _APPROVAL, written)
    durable.flush_folder(draft)
    durable.rename(draft, folder)
    return approval


def _approvable(out: OutputFolder, valuation: date, version: int | None) -> dict[str, Any]:
    record = out.record(valuation)
    if record is None:
        raise Refusal(f"{out.root} has no results at {valuation}. Run the study, or check --as-of and --out.")
    if record["status"] != "complete":
        raise Refusal(f"The results at {valuation} are incomplete. Run the study to its end, then approve.")
    if version not in (None, record["version"]):
        raise Refusal(
            f"The current version is {record['version']}, not {version}. Review it, then approve it."
        )
    if altered := checksums.changed_files(out.current(valuation), record["files"]):
        raise Refusal(f"{', '.join(altered)} changed after the run. Run the study again, then approve.")
    return record


def _tables(files: dict[str, str]) -> dict[str, str]:
    return {name: digest for name, digest in files.items() if name.startswith("tables/")}
