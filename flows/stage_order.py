"""The order of the stages, whether they are run or only looked up.

ingest → validate → (each line) triangles → development → fit → methods → reserves → ranges
→ review → report
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from tasks.job import Job
from tasks.stages import runner as stages
from tasks.stages.outcome import LINE_STAGES, STAGES, Outcome, Outcomes

# Carries out one stage, for the given lines or for the book ([None]), and yields each outcome.
Performer = Callable[[str, Sequence[str | None], Outcomes], Iterable[Outcome]]


def run_in_order(
    job: Job, perform: Performer, outcomes: Outcomes, last: str = STAGES[-1]
) -> Iterator[Outcome]:
    """Adds each outcome to `outcomes` and yields it. A line that stops does not stop the others."""
    for stage in STAGES[: STAGES.index(last) + 1]:
        if (stage, None) in outcomes.by_stage:
            continue
        for outcome in _stage(job, stage, perform, outcomes):
            outcomes.add(outcome)
            yield outcome
        if stage == "ingest" and outcomes.of(stage).done:
            job.refuse_unknown_lines(outcomes.lines)


def plan(job: Job) -> Outcomes:
    """What is reusable now. All else is `skipped`, with the reason why it would run."""

    def look_up(stage: str, lines: Sequence[str | None], earlier: Outcomes) -> Iterator[Outcome]:
        waiting = [
            outcome
            for outcome in earlier.by_stage.values()
            if not outcome.done and (not job.only_lines or outcome.line in job.only_lines)
        ]
        if stage == "review" and waiting:
            yield Outcome(stage, None, "skipped", reason="waits for the lines")
        else:
            yield from (stages.look_up(job, stage, line, earlier) for line in lines)

    outcomes = Outcomes()
    for _ in run_in_order(job, look_up, outcomes):
        pass
    return outcomes


def status_of(outcomes: Outcomes) -> str:
    if any(outcome.refused for outcome in outcomes.failures):
        return "refused"
    if not outcomes.of("report").done:
        return "failed"
    return "incomplete" if outcomes.unfinished_lines else "complete"


def _stage(job: Job, stage: str, perform: Performer, outcomes: Outcomes) -> Iterator[Outcome]:
    stopped = [
        done for done in outcomes.by_stage.values() if done.refused or (done.line is None and not done.done)
    ]
    if stage not in LINE_STAGES:
        if stopped:
            yield Outcome(stage, None, "skipped", reason=f"waits for {stopped[0].name}")
        else:
            yield from perform(stage, [None], outcomes)
        return
    ready = []
    for line in outcomes.lines:
        before = outcomes.of(STAGES[STAGES.index(stage) - 1], line)
        if not before.done:
            yield Outcome(stage, line, "skipped", reason=f"waits for {before.name}")
        elif job.only_lines and line not in job.only_lines:
            found = stages.look_up(job, stage, line, outcomes)
            yield found if found.done else replace(found, reason=f"left out by --line ({found.reason})")
        else:
            ready.append(line)
    yield from perform(stage, ready, outcomes)
