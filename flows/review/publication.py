"""How the published version stands to the page: whether it is current, signed, and can be approved."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from flows import approval
from reports_templates.review.shown import Published
from tasks.job import Job
from tasks.stages.since_run import overrides_changed

Stamp = tuple[tuple[str, int, int], ...]


class Publication:
    """Checksums are slow, so they are taken again only when a file's size or time has changed."""

    def __init__(self, job: Job) -> None:
        self.record: dict[str, Any] = job.out.record(job.valuation) or {}
        self._stamp = self._stamp_of(job)
        self._signed = self._obstacle = self._fault = ""
        if self.record:
            self._signed, self._fault = approval.standing(job)
            # Looking at the picks first spares each save a reading of the extracts.
            is_picked = overrides_changed(job, self.record)
            self._obstacle = "The picks have changed. Rerun first." if is_picked else approval.obstacle(job)

    @property
    def version(self) -> int | None:
        return self.record.get("version")

    def is_stale(self, job: Job) -> bool:
        return self._stamp != self._stamp_of(job)

    def beside(self, ultimates: Mapping[str, float]) -> Published | None:
        """`ultimates` are those on the page, by line."""
        if not self.record:
            return None
        published = {row["line"]: row["ultimate"] for row in self.record["headline"] if row["line"]}
        is_shown = published.keys() == ultimates.keys() and all(
            math.isclose(published[line], shown, rel_tol=1e-9, abs_tol=1e-4)
            for line, shown in ultimates.items()
        )
        return Published(self.record["version"], is_shown, self._signed, self._obstacle, self._fault)

    def _stamp_of(self, job: Job) -> Stamp:
        out, day = job.out, job.valuation
        paths = [job.folder / each["path"] for each in self.record.get("inputs", ())]
        paths += [*out.current(day).glob("*.*"), *out.approved(day).rglob("*.*")]
        return _sizes_and_times(
            [*paths, *(path for path in job.folder.glob("*.*") if path.suffix != ".toml")]
        )


def _sizes_and_times(paths: list[Path]) -> Stamp:
    """Of each file that is there."""
    found = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            found.append((str(path), status.st_size, status.st_mtime_ns))
    return tuple(sorted(found))
