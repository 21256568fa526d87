"""Checksums of data, settings and code: they decide what reruns."""

import hashlib
import json
import platform
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[2]
_NUMERICAL = ("numpy", "scipy", "pandas", "pyarrow", "numba", "glum", "scikit-learn")
_READING = ("python-calamine", "sqlalchemy", "pandera", "great-expectations")
_OPTIONAL = ("numpyro", "jax", "arviz")
_SHOWING = ("jinja2", "matplotlib", "xlsxwriter")


def of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def of_value(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def of_files_in(folder: Path, pattern: str = "*") -> dict[str, str]:
    """Each file below `folder`, by its relative path."""
    files = sorted(path for path in folder.rglob(pattern) if path.is_file())
    return {
        path.relative_to(folder).as_posix(): of_file(path)
        for path in files
        if "__pycache__" not in path.parts
    }


def changed_files(folder: Path, recorded: dict[str, str]) -> list[str]:
    """The recorded files that are gone or no longer match."""
    return [
        name
        for name, digest in recorded.items()
        if not (folder / name).is_file() or of_file(folder / name) != digest
    ]


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in ("rssm", "prefect", *_NUMERICAL, *_READING, *_OPTIONAL, *_SHOWING):
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found


@cache
def model_code() -> str:
    """Everything that can change a figure: our source, and the libraries that read and compute."""
    source = [of_files_in(_ROOT / package, "*.py") for package in ("rssm_model", "schemas", "tasks")]
    return of_value([source, [versions().get(name) for name in ("rssm", *_NUMERICAL, *_READING, *_OPTIONAL)]])


@cache
def report_code() -> str:
    return of_value([of_files_in(_ROOT / "reports_templates"), [versions().get(name) for name in _SHOWING]])
