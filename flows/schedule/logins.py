"""A refused login is kept in mind from one scheduled call to the next, or cron would lock the account."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

from flows import user_files
from tasks.ingest.readers.spool import LoginRefused
from tasks.job import Job
from tasks.stages.ingest_stage import sources_of
from tasks.stages.run_record import now

_PAUSE = timedelta(days=1)


@contextmanager
def once_a_day(job: Job) -> Iterator[None]:
    """Does not let the block try database URLs that were refused within the last day."""
    kept = user_files.read(job.path, "login")
    recent = kept and datetime.now(UTC) - datetime.fromisoformat(kept["at"]) < _PAUSE
    if recent and kept["urls"] == _fingerprint(job):
        raise LoginRefused(kept["cause"])
    try:
        yield
    except LoginRefused as refusal:
        if not (urls := _fingerprint(job)):
            raise
        cause = (
            f"{refusal} Scheduled runs try it once a day, or as soon as the URL changes or `rssm check` "
            "has got in."
        )
        with suppress(OSError):
            user_files.write(job.path, "login", {"urls": urls, "cause": cause, "at": now()})
        raise LoginRefused(cause) from None


def forget_refusal(job: Job) -> None:
    with suppress(OSError):
        user_files.write(job.path, "login", {})


def _fingerprint(job: Job) -> str:
    """A slow hash, as for any password; "" if the study has no query."""
    urls = [os.environ.get(source.url_env, "") for source in sources_of(job.study).values() if source.url_env]
    if not urls:
        return ""
    return hashlib.scrypt(repr(urls).encode(), salt=os.fsencode(job.path), n=2**14, r=8, p=1).hex()
