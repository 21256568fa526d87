"""The output folder: published valuations, the versions that they replaced, and one writer at a time.

OUT/<date>/                the current version
OUT/versions/<date>/<n>/   each version that a rerun replaced
OUT/approved/<date>/<n>/   a copy of each signed version, with its approval
OUT/logs/                  what each run said
OUT/.work/                 stage results and the record of the latest call; may be deleted at any time
OUT/.locks/                apart from .work, so that deleting that lets no second run in
"""

import re
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from schemas.refusal import Refusal
from tasks.store import durable

# Of run.json, approval.json and carry_forward/. Each version only adds, so an earlier is read as it stands.
RECORD_VERSION = 3
FORMAT_VERSION = 1  # of every other file of ours
RUN_RECORD = "run.json"
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# What Excel, LibreOffice and file managers leave beside the files that they show.
_LOCK_FILES = ("~$*", ".~lock.*#")
LITTER = (*_LOCK_FILES, ".DS_Store", "._*", "Thumbs.db", "desktop.ini")
# Windows allows a path 259 characters, unless long paths are switched on. Ours go this far below OUT.
_WINDOWS_PATH, LONGEST_BELOW = 259, 89


def _longest_path() -> int | None:
    if sys.platform != "win32":
        return None
    import winreg

    settings = r"SYSTEM\CurrentControlSet\Control\FileSystem"
    with suppress(OSError), winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, settings) as key:
        if winreg.QueryValueEx(key, "LongPathsEnabled")[0]:
            return None
    return _WINDOWS_PATH


def read_record(path: Path, newest: int = RECORD_VERSION) -> dict[str, Any] | None:
    """A versioned record that rssm wrote. One from a later rssm is refused, never half understood."""
    record = durable.read_json(path)
    if record and record.get("format_version", 1) > newest:
        raise Refusal(
            f"{path} was written by a later rssm (format {record['format_version']}). Upgrade rssm."
        )
    return record


def numbered_folders(parent: Path) -> list[Path]:
    return sorted(
        (path for path in parent.glob("*") if path.name.isdecimal()), key=lambda path: int(path.name)
    )


@dataclass(frozen=True)
class OutputFolder:
    root: Path

    def current(self, valuation: date) -> Path:
        return self.root / valuation.isoformat()

    def versions(self, valuation: date) -> Path:
        return self.root / "versions" / valuation.isoformat()

    def approved(self, valuation: date) -> Path:
        return self.root / "approved" / valuation.isoformat()

    def work(self, valuation: date) -> Path:
        return self.root / ".work" / valuation.isoformat()

    @property
    def logs(self) -> Path:
        return self.root / "logs"

    def waiting_note(self, valuation: date) -> Path:
        return self.root / ".locks" / f"waiting-{valuation}.json"

    def awaited(self) -> list[date]:
        """The valuations for whose extracts a run waits, or was waiting when it was killed."""
        names = (path.stem.removeprefix("waiting-") for path in self.root.glob(".locks/waiting-*.json"))
        return [date.fromisoformat(name) for name in names if _DATE.fullmatch(name)]

    def record(self, valuation: date) -> dict[str, Any] | None:
        return read_record(self.current(valuation) / RUN_RECORD)

    def valuations(self) -> list[date]:
        """Every valuation that was published, approved or attempted."""
        parents = (self.root, self.root / ".work", self.root / "approved")
        names = {path.name for parent in parents for path in parent.glob("*") if path.is_dir()}
        return sorted(date.fromisoformat(name) for name in names if _DATE.fullmatch(name))

    def refuse_long_path(self) -> None:
        if (longest := _longest_path()) and len(str(self.root)) > longest - LONGEST_BELOW:
            raise Refusal(
                f"The output folder's path has {len(str(self.root))} characters, and on this Windows machine "
                f"it may have {longest - LONGEST_BELOW}: {self.root}. Choose a shorter folder, with output "
                "under [study] or with --out, or have long paths switched on."
            )

    def lock(self, name: str = "lock") -> FileLock:
        """Held by the operating system, so a killed run leaves nothing to clear."""
        (self.root / ".locks").mkdir(parents=True, exist_ok=True)
        return FileLock(self.root / ".locks" / name)

    def is_busy(self, name: str = "lock") -> bool | None:
        """Whether a run holds the lock; None if this user may not write here, and so cannot tell."""
        try:
            with self.lock(name).acquire(timeout=0):
                return False
        except Timeout:
            return True
        except OSError:
            return None

    def is_open_in_excel(self, valuation: date) -> bool:
        return any(any(self.current(valuation).glob(pattern)) for pattern in _LOCK_FILES)

    @contextmanager
    def writing(self, say: Callable[[str], None]) -> Iterator[None]:
        if self.is_busy():
            say(f"Waiting for another run that is using {self.root}")
        with self.lock():
            for valuation in self.valuations():
                self._finish_swap(valuation)
            yield

    def next_version(self, valuation: date) -> int:
        kept = numbered_folders(self.versions(valuation)) + numbered_folders(self.approved(valuation))
        highest = max((int(path.name) for path in kept), default=0)
        return max(highest, self._current_version(valuation)) + 1

    @contextmanager
    def publishing(self, valuation: date) -> Iterator[Path]:
        """A folder to fill. It becomes the current version whole, or not at all."""
        draft, ready = self.work(valuation) / "draft", self.work(valuation) / "ready"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        try:
            yield draft
            durable.flush_folder(draft)
            durable.rename(draft, ready)
            if number := self._current_version(valuation):
                self._set_aside(valuation, number)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
            self._finish_swap(valuation)

    def _set_aside(self, valuation: date, number: int) -> None:
        current = self.current(valuation)
        try:
            durable.rename(current, self.versions(valuation) / str(number))
        except PermissionError as error:
            if not (self.is_open_in_excel(valuation) or hasattr(error, "winerror")):
                raise
            # Windows moves no folder while a file in it is open.
            raise durable.FileInUse(
                f"{current / 'study.xlsx'}, or another file in that folder, is open in Excel or another "
                "program. Close it and run again. Nothing is lost, and only the report will be redone."
            ) from error

    def _current_version(self, valuation: date) -> int:
        """The number under which the current folder would be kept; 0 if there is none."""
        if not self.current(valuation).exists():
            return 0
        highest = max((int(path.name) for path in numbered_folders(self.versions(valuation))), default=0)
        return max((self.record(valuation) or {}).get("version", 0), highest + 1)

    def _finish_swap(self, valuation: date) -> None:
        """Two folders cannot be swapped in one step. Whoever finds the swap half done completes it."""
        ready = self.work(valuation) / "ready"
        if ready.exists() and not self.current(valuation).exists():
            durable.rename(ready, self.current(valuation))
        shutil.rmtree(ready, ignore_errors=True)
