"""What rssm keeps for one user, beside Prefect's own files and readable by that user alone."""

import os
from pathlib import Path
from typing import Any

from tasks.store import checksums, durable


def folder() -> Path:
    home = _home()
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    (home / "rssm").mkdir(mode=0o700, exist_ok=True)
    return home / "rssm"


def read(study: Path, subject: str) -> dict[str, Any]:
    """What was kept on a subject for the study file at this path; empty if nothing was."""
    try:
        return durable.read_json(_home() / "rssm" / _name(study, subject)) or {}
    except OSError:
        return {}


def write(study: Path, subject: str, value: dict[str, Any]) -> None:
    if read(study, subject) != value:
        durable.write_json(folder() / _name(study, subject), value)


def _home() -> Path:
    return Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser().resolve()


def _name(study: Path, subject: str) -> str:
    return f"{subject}-{checksums.of_value(study)[:16]}.json"
