"""A study's name, its output folder and whom to notify: found even when its file has a mistake in it."""

import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flows import user_files
from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import load_study
from tasks.job import folder_at, output_folder
from tasks.store import ownership
from tasks.store.output_folder import OutputFolder


@dataclass(frozen=True)
class Contacts:
    path: Path  # of the study file
    name: str
    out: OutputFolder | None  # None if it cannot be found, or belongs to another study
    on_success: tuple[str, ...] = ()
    on_failure: tuple[str, ...] = ()

    @classmethod
    def of(cls, study: Study, path: Path, out: OutputFolder | None) -> "Contacts":
        return cls(path, study.study.name, out, study.notify.on_success, study.notify.on_failure)

    def blocks(self, ending: str) -> tuple[str, ...]:
        """Those that are told when a run is "done", or has "failed"."""
        return self.on_success if ending == "done" else self.on_failure

    def remember(self) -> None:
        """Keeps them for a day when the study file cannot be read."""
        kept = {"name": self.name, "out": self.out and str(self.out.root), "on_failure": [*self.on_failure]}
        with suppress(OSError):
            user_files.write(self.path, "contacts", kept)


def find_contacts(path: Path, out: str | Path | None) -> Contacts:
    """Never raises. `out` is the --out option."""
    try:
        study = load_study(path)
    except (Refusal, OSError):
        return _from_a_damaged_file(path, out)
    try:
        return Contacts.of(study, path, output_folder(study, path, out))
    except (Refusal, OSError):
        return Contacts.of(study, path, None)


def _from_a_damaged_file(path: Path, out: str | Path | None) -> Contacts:
    """Reads the keys one at a time. Where one cannot be found, the last good run's value stands."""
    kept, text, folder = user_files.read(path, "contacts"), "", None
    with suppress(OSError):
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    written = _value(text, "output", str)
    output = (written if written and written.isprintable() else kept.get("out")) or ("out" if text else None)
    if output:
        with suppress(Refusal, OSError):
            found = folder_at(path, output, out)
            folder = None if ownership.names_another_file(found, path) else found
    blocks = _value(text, "on_failure", list)
    blocks = kept.get("on_failure", []) if blocks is None else blocks
    name = _value(text, "name", str) or kept.get("name") or path.name
    return Contacts(path, name, folder, on_failure=tuple(map(str, blocks)))


def _value(text: str, key: str, kind: type) -> Any:
    if found := re.search(rf"^[ \t]*{key}[ \t]*=[ \t]*(\[[^\]]*\]|.*)", text, re.MULTILINE):
        with suppress(tomllib.TOMLDecodeError):
            value = tomllib.loads(found[0].strip())[key]
            return value if isinstance(value, kind) else None
    return None
