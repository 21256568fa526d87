"""Which files or rows an extract consists of. Imports nothing slow."""

import glob
import hashlib
import re
from datetime import date
from pathlib import Path

from schemas.file_names import suggestion
from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.limits import MAX_FILE_BYTES, file_too_large
from tasks.ingest.readers.database import query_batches
from tasks.ingest.readers.remote import RemoteFile, by_name, is_url, remote_files, shown
from tasks.ingest.readers.sql_text import names_the_valuation

_PLACEHOLDER = re.compile(r"\{(valuation_date|year|quarter|month)(?::([^{}]+))?\}")
_DATE_CODE = re.compile(r"%([-#^]?)(.?)")


def named_files(source: Source, folder: Path, valuation: date) -> dict[Path, str]:
    """The source's files, sorted, each with the name to show for it; none for a query.

    Globs and placeholders are resolved. A file at a URL is fetched, and its copy's path is given.
    """
    found = _found(source, folder, valuation)
    for name, file in found.items():  # before anything fetches it, or reads it for its checksum
        if (file.stat().st_size if isinstance(file, Path) else file.size) > MAX_FILE_BYTES:
            raise Refusal(file_too_large(name))
    return {file if isinstance(file, Path) else file.fetch(): name for name, file in found.items()}


def extract_stamps(source: Source, folder: Path, valuation: date) -> list[tuple[str, int, float]]:
    """The name, size and time of last change (0 if unknown) of each file, without fetching any."""
    return [
        (name, file.stat().st_size, file.stat().st_mtime)
        if isinstance(file, Path)
        else (name, file.size, file.modified)
        for name, file in _found(source, folder, valuation).items()
    ]


def _found(source: Source, folder: Path, valuation: date) -> dict[str, Path | RemoteFile]:
    local: set[Path] = set()
    remote: list[RemoteFile] = []
    problems = []
    for written in _patterns(source) if source.frame is None else ():
        pattern = _PLACEHOLDER.sub(lambda match: _filled(match, valuation), written).replace("\\", "/")
        if is_url(pattern):
            remote += (stored := remote_files(pattern))
            problems += [] if stored else [f"No file matches {shown(pattern)}."]
        else:
            local.update(files := _matching(pattern, folder))
            problems += [] if files else [_not_found(pattern, folder)]
    if problems:
        raise Refusal(problems)
    names = {
        (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix(): path
        for path in sorted(local)
    }
    return {**names, **by_name(remote)}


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
    return in_path or names_the_valuation(source.query or "")


def _patterns(source: Source) -> tuple[str, ...]:
    return (source.path,) if isinstance(source.path, str) else source.path or ()


def _filled(match: re.Match[str], valuation: date) -> str:
    if match[1] == "valuation_date":
        return _DATE_CODE.sub(lambda code: _date_part(code, valuation), match[2] or "%Y-%m-%d")
    parts = {"year": valuation.year, "quarter": (valuation.month + 2) // 3, "month": f"{valuation:%m}"}
    return str(parts[match[1]])


def _date_part(code: re.Match[str], valuation: date) -> str:
    """The same on every system: their own ways to drop a leading zero, %-m and %#m, differ."""
    flag, letter = code[1], code[2]
    text = valuation.isoformat() if letter == "F" else ""
    if letter and letter in "aAbBdjmUwWyYGuVHMS%":
        text = valuation.strftime(f"%{letter}")
    if not text:
        raise Refusal(
            f"{code[0]!r} in {{valuation_date:{code.string}}} is not a part of a date. Use %Y or %y for the "
            "year, %m, %b or %B for the month and %d for the day; %-m and %-d have no leading zero."
        )
    return text.upper() if flag == "^" else (text.lstrip("0") or "0") if flag else text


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
    hint = hint or suggestion(folder / pattern)
    return f"No file matches {folder / pattern}; paths are relative to the study file.{hint}"
