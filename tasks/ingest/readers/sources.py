"""Which files or rows an extract consists of. Imports nothing slow."""

import glob
import hashlib
import re
from datetime import date
from pathlib import Path

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.readers.database import query_batches

_PLACEHOLDER = re.compile(r"\{(valuation_date|year|quarter|month)(?::([^{}]+))?\}")


def extract_files(source: Source, folder: Path, valuation: date) -> list[Path]:
    """The source's files, sorted, with globs and placeholders resolved; none for a query."""
    found: set[Path] = set()
    problems = []
    for written in _patterns(source):
        pattern = _PLACEHOLDER.sub(lambda match: _filled(match, valuation), written).replace("\\", "/")
        files = _matching(pattern, folder)
        found.update(files)
        if not files:
            problems.append(_not_found(pattern, folder))
    if problems:
        raise Refusal(problems)
    return sorted(found)


def query_digest(source: Source, valuation: date) -> str | None:
    """A checksum of a query's column names and rows, whatever their order; None for files."""
    if not source.query:
        return None
    batches = query_batches(source, valuation)
    names, total = next(batches)[0], 0
    for _, rows in batches:
        total += sum(int.from_bytes(hashlib.sha256(repr(row).encode()).digest()) for row in rows)
    return hashlib.sha256(repr((names, total)).encode()).hexdigest()


def names_valuation(source: Source) -> bool:
    """Whether each valuation has an extract of its own."""
    in_path = any(_PLACEHOLDER.search(pattern) for pattern in _patterns(source))
    return in_path or "valuation_date" in (source.query or "")


def _patterns(source: Source) -> tuple[str, ...]:
    return (source.path,) if isinstance(source.path, str) else source.path or ()


def _filled(match: re.Match[str], valuation: date) -> str:
    if match[1] == "valuation_date":
        return valuation.strftime(match[2] or "%Y-%m-%d")
    parts = {"year": valuation.year, "quarter": (valuation.month + 2) // 3, "month": f"{valuation:%m}"}
    return str(parts[match[1]])


def _matching(pattern: str, folder: Path) -> list[Path]:
    if (literal := folder / pattern).is_file():
        return [literal]
    # Unlike Path.glob, this takes absolute patterns and leaves hidden files out.
    matches = (folder / name for name in glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
    return [path for path in matches if path.is_file() and not path.name.startswith("~$")]


def _not_found(pattern: str, folder: Path) -> str:
    if (folder / pattern).is_dir():
        return f'{folder / pattern} is a folder; to read its files write path = "{pattern}/*.csv".'
    hint = " The placeholders are {valuation_date}, {year}, {quarter} and {month}." if "{" in pattern else ""
    return f"No file matches {folder / pattern}; paths are relative to the study file.{hint}"
