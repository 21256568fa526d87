"""What the terminal shows."""

import os
import re
import shlex
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

from tasks.future import future_valuation
from tasks.job import Job
from tasks.publish.approvals import latest_approval
from tasks.publish.prior import overtaken
from tasks.stages.outcome import Outcome, Outcomes
from tasks.store.output_folder import OutputFolder

_HEADLINE = {"ultimate": "Ultimate", "ibnr": "IBNR", "unpaid": "Unpaid", "unpaid_change": "Change"}
_copies: list[Callable[[str], None]] = []
_one_at_a_time = threading.RLock()


def say(text: str = "") -> None:
    text = printable(text)
    with _one_at_a_time:
        for copy in _copies:
            copy(text)
        print(text, flush=True)


def warn(text: str) -> None:
    """Says nothing if there is no text."""
    if text:
        say(f"Warning: {text}")


@contextmanager
def copied_to(copy: Callable[[str], None]) -> Iterator[None]:
    """All that is said meanwhile, on any thread, also goes to `copy`."""
    _copies.append(copy)
    try:
        yield
    finally:
        _copies.remove(copy)


def printable(text: str) -> str:
    """Names come from users' files; a control character in one must not drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def describe(outcome: Outcome) -> str:
    return f"{outcome.name}{f' of {outcome.line}' if outcome.line else ''} {outcome.state}: {outcome.reason}"


def stage_row(name: str, line: str | None, state: str, detail: str = "", seconds: float | None = None) -> str:
    time = "" if seconds is None else f"{seconds:.1f} s"
    return f"  {name:<12}{line or '':<26} {state:<10}{time:>8}  {detail}".rstrip()


def show_stage(outcome: Outcome) -> None:
    seconds = outcome.seconds if outcome.state in ("ran", "failed") else None
    say(
        stage_row(
            outcome.name, outcome.line, outcome.state, "" if outcome.refused else outcome.reason, seconds
        )
    )


def show_result(job: Job, outcomes: Outcomes) -> None:
    say()
    record = job.out.record(job.valuation) if outcomes.of("report").done else None
    if record:
        rows = headline_rows(record)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for name, *figures in rows:
            say("  ".join(["", name.ljust(widths[0]), *map(str.rjust, figures, widths[1:])]).rstrip())
        say()
        if record["warnings"]:
            say(f"Warnings in the report: {record['warnings']}.")
        warn(future_valuation(job.valuation))
        if record["unfinished_lines"]:
            say(f"INCOMPLETE: no result for {', '.join(record['unfinished_lines'])}, and so no book total.")
        if obstacle := (record.get("compared_with") or {}).get("obstacle"):
            say(f"Nothing is compared with {record['compared_with']['valuation_date']}, because {obstacle}.")
        if approval := latest_approval(job.out, job.valuation):
            say(approval.compared_with(job.out.current(job.valuation), record["files"]))
            if alteration := approval.alteration():
                say(alteration)
        for later in (day for day in job.out.valuations() if day > job.valuation):
            if why := overtaken(job.out, later, job.out.record(later) or {}):
                warn(
                    f"{later} is out of date: {why}. To renew it: {command('run', job.path, job.out, later)}"
                )
    else:
        say("Nothing was published; any earlier results are as they were.")
    for outcome in outcomes.failures:
        say(describe(outcome))
    if outcomes.failures or outcomes.unfinished_lines:
        say(f"To continue: {command('run', job.path, job.out, job.valuation)}")
    if record:
        say(f"Report: {job.out.current(job.valuation) / 'report.html'}")


def headline_rows(record: dict[str, Any]) -> list[list[str]]:
    entries = record["headline"]
    columns = [column for column in _HEADLINE if any(entry.get(column) is not None for entry in entries)]
    rows = [["Line", *(_HEADLINE[column] for column in columns)]]
    for entry in entries:
        figures = ["" if entry.get(column) is None else f"{entry[column]:z,.0f}" for column in columns]
        rows.append([entry["line"] or "Book total", *figures])
    return rows


def command(verb: str, study: Path, out: OutputFolder | None, valuation: date | None = None) -> str:
    words = ["rssm", verb, str(study), *(["--out", str(out.root)] if out else [])]
    if valuation:
        words += ["--as-of", valuation.isoformat()]
    return shell_words(words)


def shell_words(words: list[str]) -> str:
    return " ".join(map(_for_windows, words)) if os.name == "nt" else shlex.join(words)


def _for_windows(word: str) -> str:
    """Outside double quotes, cmd.exe and PowerShell take & ( ) ; , and other marks as their own."""
    if re.fullmatch(r"[\w.-]+", word):
        return word
    return '"' + re.sub(r"\\+$", lambda ending: ending[0] * 2, word) + '"'
