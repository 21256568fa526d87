"""Local copies of what a run fetches or unpacks, so that a query runs once and a file is fetched once."""

import hashlib
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import RLock
from uuid import uuid4


@dataclass
class _Spool:
    folder: tempfile.TemporaryDirectory[str] | None = None  # only its owner can read it
    readings: int = 0  # `one_reading` blocks that are open
    copies: dict[str, Path] = field(default_factory=dict)
    refused_logins: dict[str, str] = field(default_factory=dict)


_SPOOL, _LOCK = _Spool(), RLock()


@contextmanager
def one_reading() -> Iterator[None]:
    """Within this block, on any thread, every reader of a query or a remote file sees one copy of it.

    The copies are deleted when the outermost block ends; without a block, when the process does.
    """
    with _LOCK:
        _SPOOL.readings += 1
    try:
        yield
    finally:
        with _LOCK:
            _SPOOL.readings -= 1
            if not _SPOOL.readings:
                _SPOOL.copies.clear()
                _SPOOL.refused_logins.clear()
                if _SPOOL.folder:
                    _SPOOL.folder.cleanup()
                _SPOOL.folder = None


def local_copy(key: str, name: str, write: Callable[[Path], None]) -> Path:
    """The file, ending in `name`, that `write` fills. Within `one_reading` it is written once for a key."""
    with _LOCK:
        if key in _SPOOL.copies:
            return _SPOOL.copies[key]
        _SPOOL.folder = _SPOOL.folder or tempfile.TemporaryDirectory(
            prefix="rssm-", ignore_cleanup_errors=True
        )
        suffixes = "".join(suffix for suffix in Path(name).suffixes[-2:] if suffix[1:].isalnum())
        path = Path(_SPOOL.folder.name) / (hashlib.sha256(key.encode()).hexdigest()[:24] + suffixes)
        unfinished = path.with_name(uuid4().hex)
        try:
            write(unfinished)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
        if _SPOOL.readings:
            _SPOOL.copies[key] = path
        return path


def refused_logins() -> dict[str, str]:
    """Why each database turned us away during this reading. Trying again could lock the account."""
    return _SPOOL.refused_logins if _SPOOL.readings else {}
