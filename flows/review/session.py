"""One review of one valuation: the judgement on the page, the figures that follow, and the files.

Callers hold `lock`. Refits and reruns go on in the background, and take it only to hand in their results.
"""

import getpass
import threading
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

from flows.approval import approve
from flows.review import saving
from flows.review.book import open_book
from flows.review.draft import Draft, History, Step
from flows.review.edits import Edit, edited
from flows.review.news import News, told_of_step
from flows.review.publication import Publication
from flows.review.rerun import Rerun
from flows.review.valuing import Valued
from reports_templates.review.rates import years_of
from reports_templates.review.shown import Change, Movement, Scope, Shown
from reports_templates.review.words import Wording
from rssm_model.grid.periods import last_day, month_of
from rssm_model.pricing.result import LinePricing
from schemas.overrides import Override
from schemas.refusal import Refusal
from tasks.job import Job, open_job
from tasks.judgement import every_override, overrides_file_notes, overrides_path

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
        self._history, self._news = History(), News()
        self._listed: list[tuple[int, tuple[Change, ...]]] = []  # the unsaved changes from each revision on
        self._files_revision = 0  # the revision at which the files last changed under the page
        self._trouble, self._study_date = "", job.study.study.valuation_date
        self._later: int | None = None  # the next valuation that is there already
        self._refit_failed: dict[tuple[Override, ...], str] = {}
        self._run: Rerun | None = None
        self._edited_at, self._closed, self._wake = 0.0, False, threading.Event()
        self._seen, self._is_writable = self._files(), self._can_write()
        self._load(say)
        self._look_at_outputs()
        self._changed()
        self._refitter = threading.Thread(target=self._refit_for_ever, daemon=True)
        self._refitter.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self._closed = True
            self._wake.set()
        self._refitter.join()
        if self._run:
            self._run.wait()

    def shown(self, scope: Scope, window: str = "") -> Shown:
        """All that one browser window shows of one line."""
        scope, lines = self._settled(scope), {line: self._valued(line) for line in self.book.valuers}
        valuer = self.book.valuers[scope.line]
        ultimates = {line: float(valued.result.selection.ultimate.sum()) for line, valued in lines.items()}
        published = self._publication.beside(ultimates)
        problems = [note.message for note in overrides_file_notes(self.book.study, self.job.folder)]
        problems += [self._trouble, self._refit_failed.get(self._overrides(scope.line), "")]
        problems += [self._moved_date(), *self._collisions(), "" if self._is_writable else self._read_only()]
        problems += [published.fault if published else "", *self._news.unheard_by(window)]
        pricing = None
        try:
            pricing = self._priced(scope.line, self.draft) if scope.tab == "rates" else None
        except Refusal as refusal:
            problems.append(f"There is no indication, and a run would be refused. {refusal}")
        return Shown(
            scope=scope,
            report=self.book.study.report,
            results={line: valued.result for line, valued in lines.items()},
            waiting={line: valued.waiting for line, valued in lines.items() if valued.waiting is not None},
            model=valuer.value(()).result if valuer.is_fitted(()) else None,
            pricing=pricing,
            earlier=self.book.earlier(scope.line, ""),
            earlier_measure=self.book.earlier(scope.line, scope.measure),
            entries=list(self.draft.entries),
            valued=[each for each in self.draft.valued if each.line == scope.line],
            changes=list(self.draft.changes),
            can_undo=self._history.next(window, "undo", self.draft) is not None,
            can_redo=self._history.next(window, "redo", self.draft) is not None,
            file_name=overrides_path(self.book.study, self.job.folder).name,
            later=None if self._later is None else last_day(self._later),
            save_obstacle=self._save_obstacle(),
            is_troubled=bool(self._trouble),
            published=published,
            problems=[problem for problem in problems if problem],
            run_lines=list(self._run.lines) if self._run else [],
            run_status=self._run.status if self._run else 0,
        )

    def edit(self, scope: Scope, edit: Edit, window: str = "") -> str:
        """Apply an edit, and say what the window cannot see of it. One that is refused changes nothing."""
        scope, is_own = self._settled(scope), edit.action not in ("undo", "redo")
        if is_own:
            part = scope.part_of(self._valued(scope.line).result)
            years = (
                years_of(self._priced(scope.line, self.draft), chosen=True) if edit.action == "year" else []
            )
            step = edited(self.draft, part, scope, edit, self.book.study.report.amounts_in, years)
        else:
            step = self._history.next(window, edit.action, self.draft) or Step()
            # An entry that a save has ended starts again.
            ended = {each: self.draft.unsaved(each) for each in step.added if each not in self.draft.saved}
            self._history.rename(ended)
            step = step.renamed(ended)
        self._news.mark_heard(window)
        self._changed()
        if not step.entries:
            return ""
        before, after = self.draft, self.draft.after(step)
        self._check(after)
        for line in {each.line for each in step.added if each.is_pricing}:
            self._priced(line, after)
        self.draft, self._edited_at = after, time.monotonic()
        self._history.record(window, step) if is_own else self._history.took(window, edit.action, step)
        done, overruled = told_of_step(step, before, after, self._wording())
        self._news.add(window, f"In another window: {done} {overruled}")
        self._changed()
        return overruled if is_own else f"{edit.action.capitalize()}: {done} {overruled}".strip()

    def save(self, author: str, reason: str, revision: int, window: str = "") -> str:
        """Write the changes that the page listed at `revision` to the overrides file, and no others."""
        if obstacle := self._save_obstacle():
            raise Refusal(obstacle)
        self._require_seen(revision, "nothing was saved")
        changes = self._listed[bisect_right(self._listed, revision, key=lambda pair: pair[0]) - 1][1]
        wording = self._wording()
        if gone := [change for change in changes if change not in self.draft.changes]:
            raise Refusal(
                f"Another window has saved or taken back: {wording.changes(gone)}. Nothing was saved here. "
                "Check the list, and save again."
            )
        if not changes:
            raise Refusal("There is nothing to save.")
        if not author.strip() or not reason.strip():
            raise Refusal("A pick is saved with its reason and its author. Give both.")
        later = self._next_valuation()
        if later != self._later:
            self._later = later
            self._changed()
            raise Refusal("Another valuation was run just now, so nothing was saved. Check, and save again.")
        signature = saving.Signature(author.strip(), reason.strip(), self.draft.valuation, later)
        path, seen = overrides_path(self.book.study, self.job.folder), self._seen[1]
        text = saving.rewritten(seen, changes, signature, self.book.study)
        with self.job.out.lock("overrides.lock"):
            saving.replace_unless_edited(path, seen, text)
        self._seen, self.author, self.job = (self._seen[0], text.encode()), signature.author, self._job_now()
        self._history.rename({change.entry: signature.after(change) for change in changes})
        self.draft = self.draft.following(self.job.overrides, changes)
        self._news.mark_heard(window)
        self._news.add(window, f"Saved in another window, by {self.author}: {wording.changes(changes)}.")
        self._look_at_outputs()
        self._changed()
        left = f" {len(self.draft.changes)} more, from another window, are unsaved." * bool(
            self.draft.changes
        )
        return f"Saved {len(changes)} change(s) to {path.name}. Rerun to publish them.{left}"

    def rerun(self) -> None:
        if self.draft.changes and not self._trouble:
            raise Refusal("Save or undo your changes first: a run reads only the overrides file.")
        if self._run is None or self._run.status is not None:
            self._run = Rerun(self.job, self._changed, self._after_run)
            self._changed()

    def approve(self, name: str, note: str, revision: int) -> str:
        """Sign the published version, provided that it is what the page shows."""
        if obstacle := self.shown(Scope()).approval_obstacle:
            raise Refusal(obstacle)
        self._require_seen(revision, "nothing was approved")
        if not name.strip():
            raise Refusal("An approval needs a name.")
        if self.job.out.is_busy():
            raise Refusal("A run is writing to the output folder. Approve when it has ended.")
        try:
            approval = approve(self._job_now(), name, note, self._publication.version)
        finally:  # a query's rows can change with no sign on the disk
            self._look_at_outputs()
            self._changed()
        return f"Version {approval.version} is approved by {approval.signed}."

    def movement(self, scope: Scope, origin: int, age: int) -> Movement:
        """The claims that moved an origin in the step that ends at the age with this index."""
        from flows.review.movers import movers

        with self.lock:
            scope, book = self._settled(scope), self.book
            line = self._valued(scope.line).result
        experience = scope.part_of(line).experience
        if not (0 <= origin < len(experience.origins) and 0 <= age < len(experience.ages)):
            raise Refusal("That cell is not in this triangle. Reload the page.")
        history = book.claims.get(scope.line)
        claims = None if history is None else movers(history, line, scope, origin, age)
        return Movement(scope, book.study.report, experience, origin, age, claims)

    def follow_files(self) -> None:
        """Take in any edit to the study or overrides file, and any change of the extracts or the outputs."""
        files, is_running = self._files(), self._run is not None and self._run.status is None
        if self._is_writable != self._can_write():
            self._is_writable = not self._is_writable
            self._changed()
        if files == self._seen and (is_running or not self._publication.is_stale(self.job)):
            return
        version = (self.job.out.record(self.job.valuation) or {}).get("version")
        if files == self._seen and version == self._publication.version and not self._trouble:
            self._look_at_outputs()
            self._changed()
        else:
            self._reload(whole=files[0] != self._seen[0] or version != self._publication.version)

    def _reload(self, whole: bool) -> None:
        before, study_was, self._seen = self.draft, self._seen[0], self._files()
        try:
            if whole or self._trouble:
                self._load(lambda text: None)
            else:
                job = self._job_now()
                job.refuse_unknown_lines(list(self.book.valuers))
                self._check(draft := self.draft.following(job.overrides))
                self.job, self.draft = job, draft
            self._trouble = ""
        except (Refusal, OSError) as refusal:
            self._trouble = (
                f"The files cannot be used as they stand, so the page shows their last good state. {refusal}"
            )
        if study_was != self._seen[0] and not self._trouble:
            self._news.add(None, f"{self.job.path.name} changed outside this page, and was read again.")
        self._news.of_file(
            overrides_path(self.job.study, self.job.folder).name, before, self.draft, self._wording()
        )
        self._look_at_outputs()
        self._changed()
        self._files_revision = self.revision

    def _load(self, say: Callable[[str], None]) -> None:
        job = self._job_now()
        if job.calendar != self.draft.calendar:
            raise Refusal("The study's periods have changed. Stop `rssm review` and start it again.")
        book, draft = open_book(job, say), self.draft.following(job.overrides)
        for line, valuer in book.valuers.items():
            valuer.value(self._overrides(line, draft.valued))
        self.job, self.book, self.draft, self._refit_failed = job, book, draft, {}

    def _look_at_outputs(self) -> None:
        self._publication = Publication(self.job)
        with suppress(Refusal):  # an overrides file that cannot be read is told of already
            self._later = self._next_valuation()

    def _next_valuation(self) -> int | None:
        out, entries = self.job.out, every_override(self.job.study, self.job.folder)
        run = [day for day in out.valuations() if out.current(day).exists() or out.approved(day).exists()]
        return saving.next_valuation(entries, map(month_of, run), self.job.calendar, self.draft.valuation)

    def _after_run(self) -> None:
        with self.lock:
            self._reload(whole=True)

    def _job_now(self) -> Job:
        return open_job(self.job.path, self.job.valuation, self.job.out.root)

    def _files(self) -> tuple[bytes | None, bytes | None]:
        return saving.contents(self.job.path), saving.contents(
            overrides_path(self.job.study, self.job.folder)
        )

    def _can_write(self) -> bool:
        return saving.is_writable(overrides_path(self.job.study, self.job.folder))

    def _read_only(self) -> str:
        path = overrides_path(self.job.study, self.job.folder)
        return (
            f"{path.name} or its folder is read-only. You can try picks, but to save them, make {path} "
            "writable. The page will notice, and keeps your picks until then."
        )

    def _moved_date(self) -> str:
        now = self.job.study.study.valuation_date
        if now in (self._study_date, self.job.valuation, None):
            return ""
        return (
            f"{self.job.path.name} now has the valuation date {now}, but this page is still at "
            f"{self.job.valuation}. To review {now}, save your picks, stop `rssm review` and restart it."
        )

    def _collisions(self) -> list[str]:
        return [
            f"Two picks collide: your unsaved {self._wording().entry(mine)} and the file's "
            f"{self._wording().entry(theirs)}, by {theirs.author}. The figures use yours. Remove one of them."
            for mine, theirs in self.draft.collisions
        ]

    def _save_obstacle(self) -> str:
        if self._trouble:
            return "The files must be mended first. The page will notice, and keeps your picks until then."
        return next(iter(self._collisions()), "") if self._is_writable else self._read_only()

    def _require_seen(self, revision: int, outcome: str) -> None:
        if revision < max(self._files_revision, 1):
            raise Refusal(
                f"The files changed since you last saw them, so {outcome}. The page now includes that "
                "change: check it, and try again."
            )

    def _wording(self) -> Wording:
        experience = self._valued(next(iter(self.book.valuers))).result.experience
        return Wording.of(experience, self.book.study.report)

    def _settled(self, scope: Scope) -> Scope:
        """The scope, with the first choice in place of any that the book does not have."""
        line = scope.line if scope.line in self.book.valuers else next(iter(self.book.valuers))
        return scope.within(self._valued(line).result)

    def _overrides(self, line: str, entries: Sequence[Override] | None = None) -> tuple[Override, ...]:
        """Those that the line's reserves rest on."""
        entries = self.draft.valued if entries is None else entries
        return tuple(each for each in entries if each.line == line and not each.is_pricing)

    def _valued(self, line: str) -> Valued:
        return self.book.valuers[line].value(self._overrides(line))

    def _priced(self, line: str, draft: Draft) -> LinePricing:
        valuers = self.book.valuers.items()
        results = {name: valuer.value(self._overrides(name, draft.valued)).result for name, valuer in valuers}
        return self.book.pricing(line, results, draft.valued)

    def _check(self, draft: Draft) -> None:
        for line, valuer in self.book.valuers.items():
            valuer.value(self._overrides(line, draft.valued))

    def _changed(self) -> None:
        with self.lock:
            self.revision += 1
            if not self._listed or self._listed[-1][1] != self.draft.changes:
                self._listed.append((self.revision, self.draft.changes))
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
                    if not self._closed:  # or the call to stop would be lost, and the wait would never end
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
