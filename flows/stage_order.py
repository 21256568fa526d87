"""The order of the stages, whether they are run or only looked up.

ingest → validate → (each line) triangles → development → fit → methods → reserves → ranges
→ review → pricing → report

A line's stage waits only for that line's stage before it. The review waits for every line.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from tasks.job import Job
from tasks.stages import runner as stages
from tasks.stages.outcome import LINE_STAGES, STAGES, Outcome, Outcomes, Step

# Carries out one stage, for the given lines or for the book ([None]), and yields each outcome.
Performer = Callable[[str, Sequence[str | None], Outcomes], Iterable[Outcome]]


def upstream_of(step: Step, outcomes: Outcomes) -> list[Step]:
    """The steps that this one follows: its edges in the graph. `STAGES` alone decides them."""
    stage, line = step
    if not (place := STAGES.index(stage)):
        return []
    before = STAGES[place - 1]
    if before not in LINE_STAGES:
        return [(before, None)]
    if line is not None:
        return [(before, line)]
    return [(before, each) for each in outcomes.lines] or [("validate", None)]


def next_steps(outcomes: Outcomes) -> list[Step]:
    """The steps without an outcome whose turn has come, earliest stage first."""
    known = outcomes.by_stage
    if ("ingest", None) not in known:
        return [("ingest", None)]
    lines = outcomes.lines
    steps = [(stage, line) for stage in STAGES for line in (lines if stage in LINE_STAGES else [None])]
    return [
        step
        for step in steps
        if step not in known and all(each in known for each in upstream_of(step, outcomes))
    ]


def without_running(job: Job, stage: str, line: str | None, outcomes: Outcomes) -> Outcome | None:
    """The outcome of a step that is not to be run: an earlier one stopped, or --line leaves it out."""
    if line is None:
        stopped = [
            done
            for done in outcomes.in_order().by_stage.values()
            if done.refused or done.stops_run or (done.line is None and not done.done)
        ]
        return Outcome(stage, None, "skipped", reason=f"waits for {stopped[0].name}") if stopped else None
    before = outcomes.by_stage[upstream_of((stage, line), outcomes)[0]]
    if not before.done:
        return Outcome(stage, line, "skipped", reason=f"waits for {before.name}")
    if job.only_lines and line not in job.only_lines:
        found = stages.look_up(job, stage, line, outcomes)
        return found if found.done else replace(found, reason=f"left out by --line ({found.reason})")
    return None


def run_in_order(
    job: Job, perform: Performer, outcomes: Outcomes, last: str = STAGES[-1]
) -> Iterator[Outcome]:
    """One step at a time. Adds each outcome to `outcomes` and yields it."""
    while (steps := next_steps(outcomes)) and STAGES.index(steps[0][0]) <= STAGES.index(last):
        stage, line = steps[0]
        settled = without_running(job, stage, line, outcomes)
        for outcome in [settled] if settled else perform(stage, [line], outcomes):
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
