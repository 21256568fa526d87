"""One call of the study: what to value, where, and how much of it."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches
from pathlib import Path

from rssm_model.grid.periods import Calendar, last_day, month_of
from schemas.overrides import Override
from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import load_study
from tasks.judgement import overrides_path, with_judgement
from tasks.store import checksums, ownership
from tasks.store.output_folder import OutputFolder
from tasks.store.results import Store

STUDY_COPY, OVERRIDES_COPY = "study.toml", "overrides.toml"
# Two letters or more, unlike a Windows drive. A `Path` has already made one slash of the two.
_URL = re.compile(r"[a-zA-Z][a-zA-Z0-9+.-]+:[/\\]")


@dataclass(frozen=True)
class Job:
    study: Study
    path: Path
    valuation: date
    out: OutputFolder
    overrides: tuple[Override, ...]  # those in force at this valuation
    from_stage: str | None
    only_lines: tuple[str, ...]
    code: str  # so that a worker with other code can tell
    scratch: Path | None = None  # holds the stage results of a call that must leave none
    files: dict[str, bytes] = field(default_factory=dict)  # the study and overrides files, as read

    @property
    def folder(self) -> Path:
        return self.path.parent

    @property
    def calendar(self) -> Calendar:
        return calendar_of(self.study)

    @property
    def store(self) -> Store:
        return Store(self.scratch or self.out.work(self.valuation) / "stages")

    @property
    def templates(self) -> Path | None:
        return None if self.study.report.templates is None else self.folder / self.study.report.templates

    @contextmanager
    def writing(self, say: Callable[[str], None]) -> Iterator[None]:
        """Holds the output folder's lock, and makes a new folder this study's."""
        with self.out.writing(say):
            ownership.refuse_another_study(self.out, self.study, self.path)
            ownership.claim(self.out, self.study, self.path)
            yield

    def overrides_of(self, line: str) -> tuple[Override, ...]:
        """The line's overrides of its reserves. Those for its rates redo no reserve, so they are left out."""
        return tuple(each for each in self.overrides if each.line == line and not each.is_pricing)

    def refuse_unknown_lines(self, lines: list[str]) -> None:
        named = [("--line", line) for line in self.only_lines]
        named += [(f"[lines] in {self.path.name}", line) for line in self.study.lines]
        named += [("An override", override.line) for override in self.overrides]
        problems = [
            f"{who} names the line {line!r}, which the extracts do not have. "
            f"Did you mean {get_close_matches(line, lines, n=1, cutoff=0)[0]!r}?"
            for who, line in named
            if line not in lines
        ]
        if problems:
            raise Refusal(problems)


def calendar_of(study: Study) -> Calendar:
    return Calendar.of(study.study)


def output_folder(study: Study, path: Path, out: str | Path | None) -> OutputFolder:
    """The study's output folder. One that belongs to another study is refused."""
    folder = folder_at(path, study.study.output, out)
    ownership.refuse_another_study(folder, study, path)
    return folder


def folder_at(path: Path, output: str, out: str | Path | None) -> OutputFolder:
    """The folder that `--out` names, or else the one that the study file at `path` names as `output`."""
    if _URL.match(written := str(output if out is None else out)):
        raise Refusal(
            f"The output folder must be on a disk or a network drive, not at a {written.partition(':')[0]} "
            "address. Give a local folder, and copy it to the object store after the run."
        )
    root = (path.parent / output if out is None else Path(out)).resolve()
    if root.exists() and not root.is_dir():
        raise Refusal(f"{root} is a file. Give --out a folder.")
    return OutputFolder(root)


def month_end(day: date | None) -> date:
    if day is None:
        raise Refusal("No valuation date: set valuation_date under [study], or give --as-of.")
    if day != (end := last_day(month_of(day))):
        raise Refusal(f"The valuation date {day} is not the last day of a month. Did you mean {end}?")
    return day


def open_job(
    path: str | Path,
    as_of: date | None = None,
    out: str | Path | None = None,
    from_stage: str | None = None,
    only_lines: tuple[str, ...] = (),
) -> Job:
    path = Path(path).resolve()
    study = load_study(path)
    valuation = month_end(as_of or study.study.valuation_date)
    read = {STUDY_COPY: path, OVERRIDES_COPY: overrides_path(study, path.parent)}
    files = {name: file.read_bytes() for name, file in read.items() if file.is_file()}
    study, overrides = with_judgement(study, path.parent, valuation)
    folder = output_folder(study, path, out)
    folder.refuse_long_path()
    code = checksums.model_code()
    job = Job(study, path, valuation, folder, overrides, from_stage, only_lines, code, files=files)
    if job.templates and not job.templates.is_dir():
        raise Refusal(f"{path.name}: report.templates: {job.templates} is not a folder.")
    return job
