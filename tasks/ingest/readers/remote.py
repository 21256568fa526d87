"""Extracts at URLs such as s3://bucket/claims.csv, through fsspec. No message holds a credential."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from schemas.refusal import Refusal
from tasks.ingest.limits import MAX_FILE_BYTES, file_too_large
from tasks.ingest.readers.spool import local_copy

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)  # two letters at least, unlike a Windows drive
_TIME_KEYS = ("mtime", "LastModified", "last_modified", "updated", "created")


@dataclass(frozen=True)
class RemoteFile:
    name: str  # its URL, fit to be shown
    size: int
    modified: float  # 0 if the store does not say
    store: Any
    path: str

    def fetch(self) -> Path:
        """A local copy."""
        if self.size > MAX_FILE_BYTES:
            raise Refusal(file_too_large(self.name))

        def write(target: Path) -> None:
            with (
                target.open("wb") as copy,
                _plain_errors(self.name),
                self.store.open(self.path, "rb") as file,
            ):
                shutil.copyfileobj(file, copy)

        return local_copy(self.name, self.name, write)


def is_url(pattern: str) -> bool:
    return bool(_URL.match(pattern))


def shown(url: str) -> str:
    """Without the user, the password and a signed URL's token."""
    return re.sub(r"\?[^/]*=.*$", "", re.sub(r"(?<=://)[^/@:]*:[^/]*@", "", url))


def remote_files(pattern: str) -> list[RemoteFile]:
    """The files that match, without fetching them."""
    import fsspec

    protocol = pattern.partition("://")[0]
    try:
        fsspec.get_filesystem_class(protocol)
    except (ImportError, ValueError) as error:
        raise Refusal(f"{shown(pattern)} cannot be read: {str(error).rstrip('.')}.") from None
    with _plain_errors(shown(pattern)):
        store, path = fsspec.core.url_to_fs(pattern)
        store.invalidate_cache()  # a waiting run must see files that have arrived since it last looked
        if store.isfile(path):
            found = {path: (shown(pattern), store.info(path))}
        else:
            matches = store.glob(path, detail=True).items()
            found = {each: (shown(store.unstrip_protocol(each)), facts) for each, facts in matches}
    return [
        RemoteFile(name, int(facts.get("size") or 0), _modified(facts), store, each)
        for each, (name, facts) in found.items()
        if facts.get("type") == "file" and not each.rpartition("/")[2].startswith(("~$", "."))
    ]


def _modified(facts: dict[str, Any]) -> float:
    time = next((facts[key] for key in _TIME_KEYS if facts.get(key)), 0)
    try:
        time = datetime.fromisoformat(time) if isinstance(time, str) else time
    except ValueError:
        return 0.0
    return time.timestamp() if isinstance(time, datetime) else float(time)


@contextmanager
def _plain_errors(name: str) -> Iterator[None]:
    """A store's own message may quote the whole URL, so only the kind of its error is passed on."""
    try:
        yield
    except Exception as error:  # each store raises errors of its own
        kind = type(error).__name__
        if isinstance(error, PermissionError) or re.search(r"(?i)credential|auth", kind):
            raise Refusal(f"{name}: the store refused access ({kind}). Check its credentials.") from None
        if isinstance(error, FileNotFoundError):
            raise Refusal(f"No file matches {name}.") from None
        raise ConnectionError(f"The store that holds {name} did not answer ({kind}).") from None
