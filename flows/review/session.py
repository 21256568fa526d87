"""One review of one valuation: the judgement on the page, the figures that follow, and the files.

Callers hold `lock`. Refits and reruns go on in the background, and take it only to hand in their results.
"""

import getpass
import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from flows.review import saving
from flows.review.book import open_book
from flows.review.draft import Draft, Entries
from flows.review.edits import Edit, edited
from flows.review.rerun import Rerun
from flows.review.valuing import Valued
from reports_templates.review.shown import Movement, Published, Scope, Shown
from rssm_model.grid.periods import month_of
from schemas.overrides import Override
from schemas.refusal import Refusal
from tasks.job import Job, open_job
from tasks.judgement import overrides_file_notes, overrides_path
from tasks.publish.approvals import latest_approval

_PAUSE = 0.5  # seconds without a pick before a refit starts, so that it does not slow a run of clicks


class Session:
    def __init__(self, job: Job, say: Callable[[str], None] = lambda text: None) -> None:
        self.lock = threading.RLock()
        self.job = job
        self.draft = Draft(job.calendar, month_of(job.valuation))
        self.revision = 0  # counts everything that changes the page
        self.author = ""
        with suppress(OSError, KeyError):
            self.author = getpass.getuser()
        self._files_revision = 0  # the revision at which the files last changed under the page
        self._notice = self._trouble = ""
        self._refit_failed: dict[tuple[Override, ...], str] = {}
        self._run: Rerun | None = None
        self._edited_at, self._closed, self._wake = 0.0, False, threading.Event()
        self._seen, self._version = self._files(), self._published_version()
        self._load(say)
        self._refitter = threading.Thread(target=self._refit_for_ever, daemon=True)
        self._refitter.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed = True
        self._wake.set()
        self._refitter.join()
        if self._run:
            self._run.wait()

    def shown(self, scope: Scope) -> Shown:
        """All that the page shows of one line."""
        scope, lines = self._settled(scope), {line: self._valued(line) for line in self.book.valuers}
        valuer = self.book.valuers[scope.line]
        problems = [note.message for note in overrides_file_notes(self.book.study, self.job.folder)]
        problems += [self._trouble, self._notice, self._refit_failed.get(self._overrides(scope.line), "")]
        return Shown(
            scope=scope,
            report=self.book.study.report,
            results={line: valued.result for line, valued in lines.items()},
            waiting={line: valued.waiting for line, valued in lines.items() if valued.waiting is not None},
            model=valuer.value(()).result if valuer.is_fitted(()) else None,
            earlier=self.book.earlier(scope.line, ""),
            earlier_measure=self.book.earlier(scope.line, scope.measure),
            entries=list(self.draft.entries.values()),
            changes=self.draft.changes,
            can_undo=self.draft.can_undo,
            can_redo=self.draft.can_redo,
            file_name=overrides_path(self.book.study, self.job.folder).name,
            published=self._published(lines),
            problems=[problem for problem in problems if problem],
            run_lines=list(self._run.lines) if self._run else [],
            run_status=self._run.status if self._run else 0,
        )

    def edit(self, scope: Scope, edit: Edit) -> None:
        """Apply an edit. One that the models refuse changes nothing."""
        if edit.action in ("undo", "redo"):
            steps = -1 if edit.action == "undo" else 1
            self.draft.move(steps)
            try:
                self._check(self.draft.entries)
            except Refusal:
                self.draft.move(-steps)
                raise
        else:
            scope = self._settled(scope)
            part = scope.part_of(self._valued(scope.line).result)
            entries = edited(self.draft, part, scope, edit, self.book.study.report.amounts_in)
            self._check(entries)
            self.draft.push(entries)
        self._edited_at, self._notice = time.monotonic(), ""
        self._changed()

    def save(self, author: str, reason: str, revision: int) -> str:
        """Write the changes to the overrides file, unless it changed after the page's `revision`."""
        self._require_seen(revision, "nothing was saved")
        author, reason, changes = author.strip(), reason.strip(), self.draft.changes
        if not changes:
            raise Refusal("There is nothing to save.")
        if not author or not reason:
            raise Refusal("A pick is saved with its reason and its author. Give both.")
        # An entry that an undo brought back starts again, since the file has ended it.
        signature = {"author": author, "reason": reason, "since": self.job.valuation.isoformat()}
        signed = {
            new: new.model_copy(update=signature | {"valuation_date": None, "age": self.draft.age(new)})
            for _, new in changes
            if new
        }
        path, seen = overrides_path(self.book.study, self.job.folder), self._seen[1]
        text = saving.rewritten(
            seen,
            [old for old, _ in changes if old],
            list(signed.values()),
            f"Withdrawn at {self.job.valuation} by {author}: {reason}",
            self.book.study,
            self.draft.valuation,
        )
        with self.job.out.lock("overrides.lock"):
            saving.replace_unless_edited(path, seen, text)
        self.draft.mark_saved(signed)
        self._seen, self.author, self._notice = (self._seen[0], text.encode()), author, ""
        self._changed()
        return f"Saved {len(changes)} change(s) to {path.name}. Rerun to publish them."

    def rerun(self) -> None:
        if self.draft.changes:
            raise Refusal("Save or undo your changes first: a run reads only the overrides file.")
        if self._run is None or self._run.status is not None:
            self._run = Rerun(self.job, self._changed, self._after_run)
            self._changed()

    def approve(self, name: str, note: str, revision: int) -> str:
        """Sign the published version, provided that it is what the page shows."""
        from flows.approval import approve

        self._require_seen(revision, "nothing was approved")
        if obstacle := self.shown(Scope()).approval_obstacle:
            raise Refusal(obstacle)
        if not name.strip():
            raise Refusal("An approval needs a name.")
        if self.job.out.is_busy():
            raise Refusal("A run is writing to the output folder. Approve when it has ended.")
        approval = approve(self._job_now(), name, note, self._version)
        self._changed()
        return f"Version {approval.version} is approved by {approval.signed}."

    def movement(self, scope: Scope, origin: int, age: int) -> Movement:
        """The claims that moved an origin in the step that ends at the age with this index."""
        from tasks.ingest.layouts.claim_histories import claims_that_moved

        with self.lock:
            scope, book = self._settled(scope), self.book
            experience = scope.part_of(self._valued(scope.line).result).experience
        if not (0 <= origin < len(experience.origins) and 0 <= age < len(experience.ages)):
            raise Refusal("That cell is not in this triangle. Reload the page.")
        claims = None
        if (history := book.claims.get(scope.line)) is not None:
            start, until = int(experience.origins[origin]), int(experience.grid.evaluations[origin, age])
            claims = claims_that_moved(
                history,
                origin=start,
                since=until - experience.grid.step if age else start - 1,
                until=until,
                segment=dict(zip(experience.levels, scope.path(experience), strict=False)),
                basis=scope.basis,
                measure=scope.measure,
            )
        return Movement(scope, book.study.report, experience, origin, age, claims)

    def follow_files(self) -> None:
        """Take in any edit to the study file or the overrides file, and any version published elsewhere."""
        files, version = self._files(), self._published_version()
        is_running = self._run is not None and self._run.status is None
        if files == self._seen and (version == self._version or is_running):
            return
        names = (self.job.path.name, overrides_path(self.book.study, self.job.folder).name)
        changed = [name for name, old, new in zip(names, self._seen, files, strict=True) if old != new]
        self._reload(whole=files[0] != self._seen[0] or version != self._version)
        if changed and not self._trouble:
            self._notice = (
                f"{' and '.join(changed)} changed outside this page. The figures include that edit."
            )

    def _reload(self, whole: bool) -> None:
        self._seen, self._version = self._files(), self._published_version()
        try:
            if whole or self._trouble:
                self._load(lambda text: None)
            else:
                job = self._job_now()
                job.refuse_unknown_lines(list(self.book.valuers))
                self._check(self.draft.merged_with(job.overrides))
                self.draft.follow(job.overrides)
            self._trouble = ""
        except (Refusal, OSError) as refusal:
            self._trouble = (
                f"The files cannot be used as they stand, so the page shows their last good state. {refusal}"
            )
        self._changed()
        self._files_revision = self.revision

    def _load(self, say: Callable[[str], None]) -> None:
        job = self._job_now()
        if job.calendar != self.draft.calendar:
            raise Refusal("The study's periods have changed. Stop `rssm review` and start it again.")
        book = open_book(job, say)
        entries = self.draft.merged_with(job.overrides)
        for line, valuer in book.valuers.items():
            valuer.value(self._overrides(line, entries))
        self.draft.follow(job.overrides)
        self.job, self.book, self._refit_failed = job, book, {}
        self._changed()

    def _after_run(self) -> None:
        with self.lock:
            self._reload(whole=True)

    def _job_now(self) -> Job:
        return open_job(self.job.path, self.job.valuation, self.job.out.root)

    def _files(self) -> tuple[bytes | None, bytes | None]:
        return saving.contents(self.job.path), saving.contents(
            overrides_path(self.job.study, self.job.folder)
        )

    def _require_seen(self, revision: int, outcome: str) -> None:
        if self._trouble:
            raise Refusal(f"The files must be mended first, so {outcome}.")
        if revision < self._files_revision:
            raise Refusal(
                f"The files changed since you last saw them, so {outcome}. The page now includes that "
                "change: check it, and try again."
            )

    def _published_version(self) -> int | None:
        return (self.job.out.record(self.job.valuation) or {}).get("version")

    def _published(self, lines: dict[str, Valued]) -> Published | None:
        record = self.job.out.record(self.job.valuation)
        if record is None:
            return None
        ultimates = {row["line"]: row["ultimate"] for row in record["headline"] if row["line"]}
        is_shown = ultimates.keys() == lines.keys() and all(
            math.isclose(ultimates[line], valued.result.selection.ultimate.sum(), rel_tol=1e-9, abs_tol=1e-4)
            for line, valued in lines.items()
        )
        approval = latest_approval(self.job.out, self.job.valuation)
        signed = approval.signed if approval and approval.version == record["version"] else ""
        return Published(record["version"], is_shown, signed)

    def _settled(self, scope: Scope) -> Scope:
        """The scope, with the first choice in place of any that the book does not have."""
        line = scope.line if scope.line in self.book.valuers else next(iter(self.book.valuers))
        return scope.within(self._valued(line).result)

    def _overrides(self, line: str, entries: Entries | None = None) -> tuple[Override, ...]:
        entries = self.draft.entries if entries is None else entries
        return tuple(each for each in entries.values() if each.line == line)

    def _valued(self, line: str) -> Valued:
        return self.book.valuers[line].value(self._overrides(line))

    def _check(self, entries: Entries) -> None:
        for line, valuer in self.book.valuers.items():
            valuer.value(self._overrides(line, entries))

    def _changed(self) -> None:
        with self.lock:
            self.revision += 1
        self._wake.set()

    def _refit_for_ever(self) -> None:
        while self._wake.wait() and not self._closed:
            if (pause := self._edited_at + _PAUSE - time.monotonic()) > 0:
                time.sleep(pause)
                continue
            with self.lock:
                wanted = [
                    (valuer, overrides)
                    for as_shown in (True, False)  # the figures shown come before the model's own
                    for line, valuer in self.book.valuers.items()
                    if not valuer.is_fitted(overrides := self._overrides(line) if as_shown else ())
                    and overrides not in self._refit_failed
                ]
                if not wanted:
                    self._wake.clear()
                    continue
            valuer, overrides = wanted[0]
            try:
                steps = valuer.refit(overrides)
            except Exception as error:
                self._refit_failed[overrides] = f"The refit failed, so these figures are not final. {error}"
            else:
                with self.lock:
                    valuer.keep(overrides, steps)
            self._changed()
