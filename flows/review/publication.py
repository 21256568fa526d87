"""How the published version stands to the page: whether it is current, signed, and can be approved."""

import math
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from reports_templates.review.shown import Published
from schemas.overrides import Override
from schemas.refusal import Refusal
from tasks.job import Job
from tasks.judgement import current
from tasks.publish import approvals
from tasks.stages.since_run import changes_since_run

Stamp = tuple[tuple[str, int, int], ...]


class Publication:
    """Checksums are slow, so they are taken again only when a file's size or time has changed."""

    def __init__(self, job: Job) -> None:
        self.record: dict[str, Any] = job.out.record(job.valuation) or {}
        self._stamp = self._stamp_of(job)
        self._out_of_date = self._obstacle = self._signed = self._fault = ""
        if self.record:
            self._examine(job)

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
        told = (self._signed, self._out_of_date, self._obstacle, self._fault)
        return Published(self.record["version"], is_shown, *told)

    def _examine(self, job: Job) -> None:
        then = [Override.model_validate(entry) for entry in self.record["overrides"]]
        changed = current(then, job.study, job.valuation) != job.overrides
        self._out_of_date = ", and ".join(
            ["the picks have changed"] if changed else changes_since_run(job, self.record)
        )
        try:
            approvals.approvable(job.out, job.valuation, None)
        except Refusal as refusal:
            self._obstacle = str(refusal)
        try:
            approval = approvals.latest_approval(job.out, job.valuation)
        except Refusal as refusal:
            self._fault = str(refusal)
            self._obstacle = self._obstacle or self._fault
            return
        if approval is None:
            return
        self._fault = approval.alteration() or ""
        if approval.version == self.version:
            self._obstacle = self._obstacle or self._fault
            self._signed = "" if self._fault else f"approved by {approval.signed}"
        elif not self._fault:
            compared = approval.compared_with(job.out.current(job.valuation), self.record["files"])
            if "are the same" in compared or compared.startswith("This is"):
                self._signed = (
                    f"with the figures of version {approval.version}, approved by {approval.signed}"
                )

    def _stamp_of(self, job: Job) -> Stamp:
        out, day = job.out, job.valuation
        paths = [job.folder / each["path"] for each in self.record.get("inputs", ())]
        paths += [*out.current(day).glob("*.*"), *out.approved(day).rglob("*.*")]
        return stamp_of([*paths, *(path for path in job.folder.glob("*.*") if path.suffix != ".toml")])


def stamp_of(paths: list[Path]) -> Stamp:
    """The size and time of each file that is there."""
    found = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            found.append((str(path), status.st_size, status.st_mtime_ns))
    return tuple(sorted(found))
