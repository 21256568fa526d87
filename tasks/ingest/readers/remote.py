"""Extracts at URLs such as s3://bucket/claims.csv, through fsspec. No message holds a credential."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from schemas.refusal import Refusal
from tasks.ingest.limits import MAX_FILE_BYTES, file_too_large
from tasks.ingest.readers.spool import LoginRefused, local_copy, not_again

_URL = re.compile(r"[a-z][a-z0-9+.-]+://", re.IGNORECASE)  # two letters at least, unlike a Windows drive
_SILENCE_SECONDS = 300
_TIME_KEYS = ("mtime", "LastModified", "last_modified", "updated", "created")


@dataclass(frozen=True)
class RemoteFile:
    url: str  # whole, since two files may differ only in what is not shown
    size: int
    modified: float  # 0 if the store does not say
    store: Any
    path: str

    def fetch(self) -> Path:
        """A local copy."""
        name = shown(self.url)
        if self.size > MAX_FILE_BYTES:
            raise Refusal(file_too_large(name))

        def write(target: Path) -> None:
            with _plain_errors(self.url):
                self.store.get_file(self.path, str(target))

        return local_copy(self.url, name, write)


def is_url(pattern: str) -> bool:
    return bool(_URL.match(pattern))


def shown(url: str) -> str:
    """Without the user, the password and a signed URL's token."""
    return re.sub(r"\?[^/]*=.*$", "", re.sub(r"(?<=://)[^/@:]*:[^/]*@", "", url))


def by_name(files: list[RemoteFile]) -> dict[str, RemoteFile]:
    """Each file once. Those that would be shown alike are numbered, in the order given."""
    alike: dict[str, dict[str, RemoteFile]] = {}
    for file in files:
        alike.setdefault(shown(file.url), {})[file.url] = file
    return {
        name if len(own) == 1 else f"{name} ({number} of {len(own)})": file
        for name, own in sorted(alike.items())
        for number, file in enumerate(own.values(), 1)
    }


def remote_files(pattern: str) -> list[RemoteFile]:
    """The files that match, without fetching them."""
    import fsspec

    protocol = pattern.partition("://")[0]
    try:
        fsspec.get_filesystem_class(protocol)
    except (ImportError, ValueError) as error:
        raise Refusal(f"{shown(pattern)} cannot be read: {str(error).rstrip('.')}.") from None
    with _plain_errors(pattern):
        is_web = protocol.lower() in ("http", "https")
        store, path = fsspec.core.url_to_fs(pattern, **(_web_options() if is_web else {}))
        store.invalidate_cache()  # a waiting run must see files that have arrived since it last looked
        if re.search(r"[*?\[]", shown(pattern)) and not store.isfile(path):
            # A web server's folder that cannot be listed would be passed over.
            matches = store.glob(path, detail=True, **({"on_error": "raise"} if is_web else {})).items()
            found = {each: (store.unstrip_protocol(each), facts) for each, facts in matches}
        else:
            found = {path: (pattern, store.info(path))}  # `isfile` would take any error for "no"
    return [
        RemoteFile(url, int(facts.get("size") or 0), _modified(facts), store, each)
        for each, (url, facts) in found.items()
        if facts.get("type") == "file" and not shown(each).rpartition("/")[2].startswith(("~$", "."))
    ]


def _web_options() -> dict[str, Any]:
    """A download may take any time while data keeps coming. The user's own settings of fsspec come first."""
    from aiohttp import ClientTimeout
    from fsspec.config import conf

    options = {"timeout": ClientTimeout(sock_connect=_SILENCE_SECONDS, sock_read=_SILENCE_SECONDS)}
    for protocol in ("http", "https"):
        options |= conf.get(protocol, {}).get("client_kwargs", {})
    return {"client_kwargs": options}


def _modified(facts: dict[str, Any]) -> float:
    time = next((facts[key] for key in _TIME_KEYS if facts.get(key)), 0)
    try:
        time = datetime.fromisoformat(time) if isinstance(time, str) else time
    except ValueError:
        return 0.0
    return time.timestamp() if isinstance(time, datetime) else float(time)


def _status(error: BaseException) -> int | None:
    """The HTTP status behind an error, if there is one."""
    found = (getattr(each, "status", None) for each in (error, error.__cause__))
    return next((status for status in found if isinstance(status, int)), None)


def _is_absence(error: BaseException) -> bool:
    """Over HTTP, fsspec reports every failure as a missing file, with the real one as its cause."""
    if status := _status(error):
        return status in (404, 410)
    cause = error.__cause__
    unreachable = isinstance(cause, OSError) or type(cause).__module__.startswith("aiohttp")
    return isinstance(error, FileNotFoundError) and (isinstance(cause, FileNotFoundError) or not unreachable)


@contextmanager
def _plain_errors(url: str) -> Iterator[None]:
    """A store's own message may quote the whole URL, so only the kind of its error is passed on."""
    name = shown(url)
    with not_again(url, LoginRefused):
        try:
            yield
        except Exception as error:  # each store raises errors of its own
            if isinstance(error, OSError) and error.errno == errno.ENOSPC:
                raise
            real = (error.__cause__ or error) if isinstance(error, FileNotFoundError) else error
            kind = f"status {status}" if (status := _status(error)) else type(real).__name__
            refused = f"{name}: the store refused access ({kind}). Check its credentials."
            by_ftp = kind == "error_perm" and str(error).startswith("530")
            if status in (401, 407) or by_ftp or re.search(r"(?i)credential|auth", kind):
                raise LoginRefused(refused) from None
            # Some stores also say this of a file that has yet to arrive, so a scheduled run waits on.
            if status == 403 or isinstance(error, PermissionError):
                raise Refusal(refused) from None
            if _is_absence(error):
                raise Refusal(f"No file matches {name}.") from None
            raise ConnectionError(f"The store that holds {name} did not answer ({kind}).") from None
