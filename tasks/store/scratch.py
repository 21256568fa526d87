"""Temporary folders for claims data. Only their owner can read them, and a killed run's are removed."""

import atexit
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock

_own: "list[Scratch]" = []


class Scratch:
    """A new folder. The lock beside it, which ends with the process, says that it is in use."""

    def __init__(self) -> None:
        self.path = Path(tempfile.gettempdir()) / f"rssm-{uuid4().hex}"
        self._lock = _lock_of(self.path)
        self._lock.acquire()
        _own.append(self)
        self.path.mkdir(mode=0o700)

    def __enter__(self) -> Path:
        return self.path

    def __exit__(self, *_: object) -> None:
        self.remove()

    def remove(self) -> None:
        with suppress(ValueError):
            _own.remove(self)
            _remove(self.path, self._lock)


@atexit.register
def remove_own() -> None:
    for each in list(_own):
        each.remove()


def remove_abandoned() -> None:
    """Those of runs that were killed. One that is in use, or is another user's, is left alone."""
    for path in Path(tempfile.gettempdir()).glob("rssm-" + "[0-9a-f]" * 32):
        with suppress(OSError):  # which a lock that is held raises too
            lock = _lock_of(path)
            lock.acquire(timeout=0)
            _remove(path, lock)


def _lock_of(path: Path) -> FileLock:
    return FileLock(path.with_suffix(".lock"), mode=0o600, thread_local=False)


def _remove(path: Path, lock: FileLock) -> None:
    shutil.rmtree(path, ignore_errors=True)
    lock.release()
    with suppress(OSError):
        Path(lock.lock_file).unlink()
