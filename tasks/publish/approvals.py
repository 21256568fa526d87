"""Who signed which exact version. A signed version is copied to where no run writes."""

import shutil
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from schemas.refusal import Refusal
from tasks.publish.figures import differing_tables, figure_tables
from tasks.store import checksums, durable
from tasks.store.output_folder import (
    LITTER,
    RECORD_VERSION,
    RUN_RECORD,
    OutputFolder,
    numbered_folders,
    read_record,
)

_APPROVAL = "approval.json"


@dataclass(frozen=True)
class Approval:
    folder: Path
    version: int
    signatures: list[dict[str, str]]  # by, at, note
    files: dict[str, str]
    record: str | None = None  # the checksum of its run.json, which rssm 0.1 did not note

    @property
    def signed(self) -> str:
        return " and ".join(f"{entry['by']} on {entry['at'][:10]}" for entry in self.signatures)

    def altered_files(self) -> list[str]:
        """The files that were changed, removed or added since the signature."""
        signed = self.files | ({RUN_RECORD: self.record} if self.record else {})
        altered = checksums.changed_files(self.folder, signed)
        if self.record is None:
            record = read_record(self.folder / RUN_RECORD) or {}
            if (record.get("version"), record.get("files")) != (self.version, self.files):
                altered.append(RUN_RECORD)
        present = [
            path.relative_to(self.folder).as_posix()
            for path in sorted(self.folder.rglob("*"))
            if path.is_file() and not any(fnmatch(path.name, pattern) for pattern in LITTER)
        ]
        return altered + [
            f"{name} (added)" for name in present if name not in {*signed, RUN_RECORD, _APPROVAL}
        ]

    def alteration(self) -> str | None:
        """A sentence that says what was altered and what to do, or None if the copy is intact."""
        if not (altered := self.altered_files()):
            return None
        return f"The approved copy was altered: {', '.join(altered)}. Restore {self.folder} from a backup."

    def compared_with(self, folder: Path, files: dict[str, str]) -> str:
        """How the version in `folder`, which has these files, stands to the approved one."""
        approved = f"version {self.version}, approved by {self.signed}"
        if files == self.files:
            return f"This is {approved}."
        if figure_tables(files) != figure_tables(self.files):
            if checksums.changed_files(self.folder, figure_tables(self.files)):
                return (
                    f"This version is not approved. It cannot be compared with {approved}, which was altered."
                )
            if differing := differing_tables(folder, files, self.folder, self.files):
                where = (
                    ""
                    if differing[0] == "reserves.csv"
                    else f", in {', '.join(differing)} but not in reserves.csv"
                )
                return f"This version is not approved. Its figures differ from {approved}{where}."
        return f"This version is not approved. Its figures are the same as in {approved}."


def all_approvals(out: OutputFolder, valuation: date) -> list[Approval]:
    """Each signed version of a valuation, oldest first."""
    return [_read(folder) for folder in numbered_folders(out.approved(valuation))]


def latest_approval(out: OutputFolder, valuation: date) -> Approval | None:
    folders = numbered_folders(out.approved(valuation))
    return _read(folders[-1]) if folders else None


def approve(out: OutputFolder, valuation: date, by: str, note: str, version: int | None) -> Approval:
    """Sign the current version. The caller holds the folder's lock."""
    record = approvable(out, valuation, version)
    if not by.strip():
        raise Refusal("An approval needs a name: give --by.")
    signature = {"by": by.strip(), "at": datetime.now(UTC).isoformat(timespec="seconds"), "note": note}
    folder = out.approved(valuation) / str(record["version"])
    if folder.exists():
        earlier = _read(folder)
        if alteration := earlier.alteration():
            raise Refusal(f"{alteration} Until then it takes no further signature.")
        if earlier.files != record["files"]:
            raise Refusal(f"{folder} is not a copy of the current version. Restore it from a backup.")
        for entry in earlier.signatures:
            if entry["by"].casefold() == signature["by"].casefold():
                if note and note != entry["note"]:
                    raise Refusal(f"{entry['by']} has already signed this version, with another note.")
                return earlier
        return _write(replace(earlier, signatures=[*earlier.signatures, signature]), valuation, folder)
    draft = out.work(valuation) / "approving"
    shutil.rmtree(draft, ignore_errors=True)
    for name in (*record["files"], RUN_RECORD):
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(out.current(valuation) / name, draft / name)
    approval = Approval(
        folder, record["version"], [signature], record["files"], checksums.of_file(draft / RUN_RECORD)
    )
    _write(approval, valuation, draft)
    durable.flush_folder(draft)
    durable.rename(draft, folder)
    return approval


def approvable(out: OutputFolder, valuation: date, version: int | None) -> dict[str, Any]:
    """The current version's run.json, if that version is complete and as the run left it."""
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


def _read(folder: Path) -> Approval:
    record = read_record(folder / _APPROVAL)
    if record is None or not record.keys() >= {"version", "signatures", "files"}:
        raise Refusal(f"{folder / _APPROVAL} is missing or damaged. Restore it from a backup.")
    return Approval(
        folder, record["version"], record["signatures"], record["files"], record.get("run_record")
    )


def _write(approval: Approval, valuation: date, folder: Path) -> Approval:
    written = {
        "format_version": RECORD_VERSION,
        "valuation_date": valuation,
        "version": approval.version,
        "signatures": approval.signatures,
        "files": approval.files,
        "run_record": approval.record,
    }
    durable.write_json(folder / _APPROVAL, written)
    return approval
