"""Writes that survive a crash: a reader finds the old content or the new, never a part."""

import json
import os
import time
from pathlib import Path
from typing import Any

_RENAME_ATTEMPTS = 10


class FileInUse(PermissionError):
    """A file is open in another program."""


def write_text(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    try:
        draft.write_text(text, encoding="utf-8", newline="\n")
        _flush(draft)
        try:
            rename(draft, path)
        except PermissionError as error:  # its own words would name the draft, which nobody has seen
            raise FileInUse(
                f"{path} is open in another program, or you may not change it. Nothing was saved to it. "
                "Close it, and try again."
            ) from error
    finally:
        draft.unlink(missing_ok=True)


def write_json(path: Path, value: object) -> None:
    write_text(path, _as_json(value))


def write_note(path: Path, value: object) -> None:
    """JSON that matters more than its being whole. Windows may let a file that is open be overwritten."""
    try:
        write_json(path, value)
    except FileInUse:
        path.write_text(_as_json(value), encoding="utf-8", newline="\n")


def read_json(path: Path) -> dict[str, Any] | None:
    """The object in a file, or None if the file is missing or damaged."""
    try:
        value = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    return value if isinstance(value, dict) else None


def flush_folder(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            _flush(path)


def rename(source: Path, target: Path) -> None:
    """Windows refuses a rename while a virus scanner or an indexer has a file open, so try for a moment."""
    target.parent.mkdir(parents=True, exist_ok=True)
    for _ in range(_RENAME_ATTEMPTS - 1):
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(0.1)
    source.replace(target)


def _as_json(value: object) -> str:
    return json.dumps(value, indent=1, ensure_ascii=False, default=str) + "\n"


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
