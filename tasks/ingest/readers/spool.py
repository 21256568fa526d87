"""Local copies of what a run fetches or unpacks, so that a query runs once and a file is fetched once."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event, RLock
from uuid import uuid4

from schemas.refusal import Refusal
from tasks.store.scratch import Scratch


class LoginRefused(Refusal):
    """A database or a store turned the credentials down. Trying them again could lock the account."""


@dataclass
class _Spool:
    folder: Scratch | None = None
    readings: int = 0  # `one_reading` blocks that are open
    copies: dict[str, Path] = field(default_factory=dict)
    lasting_errors: dict[str, Exception] = field(default_factory=dict)


_SPOOL, _LOCK = _Spool(), RLock()
# Set when a run is stopped, so that it need not wait for a query on another thread to end.
stopping = Event()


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
                stopping.clear()
                _SPOOL.copies.clear()
                _SPOOL.lasting_errors.clear()
                if _SPOOL.folder:
                    _SPOOL.folder.remove()
                _SPOOL.folder = None


def local_copy(key: str, name: str, write: Callable[[Path], None]) -> Path:
    """The file, ending in `name`, that `write` fills. Within `one_reading` it is written once for a key."""
    with _LOCK:
        if key in _SPOOL.copies:
            return _SPOOL.copies[key]
        _SPOOL.folder = _SPOOL.folder or Scratch()
        suffixes = "".join(suffix for suffix in Path(name).suffixes[-2:] if suffix[1:].isalnum())
        path = _SPOOL.folder.path / (hashlib.sha256(key.encode()).hexdigest()[:24] + suffixes)
        unfinished = path.with_name(uuid4().hex)
        try:
            write(unfinished)
            unfinished.replace(path)
        finally:
            with suppress(OSError):
                unfinished.unlink()
        if _SPOOL.readings:
            _SPOOL.copies[key] = path
        return path


@contextmanager
def not_again(key: str, *kinds: type[Exception]) -> Iterator[None]:
    """Once the block has raised one of these, it raises that at once for the rest of the reading."""
    if key in _SPOOL.lasting_errors:
        raise _SPOOL.lasting_errors[key]
    try:
        yield
    except kinds as error:
        if _SPOOL.readings:
            _SPOOL.lasting_errors[key] = error
        raise
