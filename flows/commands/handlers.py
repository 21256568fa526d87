"""One function for each command. Each imports what it needs, so that none pays for the others."""

import getpass
from argparse import Namespace
from datetime import UTC, datetime
from pathlib import Path

from flows import terminal
from schemas.refusal import Refusal
from schemas.study_file import load_study
from tasks.job import open_job, output_folder


def init(arguments: Namespace) -> int:
    from flows.commands import starters

    if bool(arguments.claims) != bool(arguments.premium):
        raise Refusal("Give both --claims and --premium, or neither for the example.")
    if arguments.claims:
        starters.write_draft(arguments.folder, arguments.claims, arguments.premium)
    else:
        starters.write_example(arguments.folder)
    return 0


def check(arguments: Namespace) -> int:
    from flows.commands import run as running

    return running.check(open_job(arguments.study, arguments.as_of, arguments.out))


def run(arguments: Namespace) -> int:
    from flows.commands import run as running
    from flows.commands import starters
    from flows.schedule import timetable

    path, out, valuations = arguments.study, arguments.out, [arguments.as_of]
    if path is None:
        out = out or Path("out")
        path = starters.built_in_example(out)
    study = load_study(path)
    if arguments.backfill:
        valuations = timetable.quarter_ends_between(study, *arguments.backfill)
    elif arguments.due:
        valuations = timetable.due(study, output_folder(study, path, out), datetime.now(UTC))
        if not valuations:
            terminal.say("Nothing is due.")
            return 0
    jobs = [open_job(path, day, out, arguments.from_stage, tuple(arguments.line)) for day in valuations]
    if arguments.study is None and valuations == [None]:
        jobs.insert(0, open_job(path, timetable.quarter_end_before(study, jobs[0].valuation), out))
    if arguments.dry_run:
        return max(running.dry_run(job) for job in jobs)
    return running.run_due(jobs) if arguments.due else running.run_all(jobs)


def status(arguments: Namespace) -> int:
    from flows.commands.status import show_status

    show_status(arguments.study, arguments.out)
    return 0


def schedule(arguments: Namespace) -> int:
    from flows.schedule import timetable

    path = arguments.study.resolve()
    study = load_study(path)
    out = output_folder(study, path, arguments.out)
    terminal.say("Next runs:")
    for valuation, slot in timetable.upcoming(study, datetime.now(UTC), 4):
        terminal.say(f"  {slot:%a %Y-%m-%d %H:%M %Z}  values {valuation}")
    if not arguments.dry_run:
        from flows.schedule.deployment import serve

        serve(study, path, out)
    return 0


def backtest(arguments: Namespace) -> int:
    from flows.backtest import run_backtest

    for as_of in sorted(set(arguments.as_of)):
        run_backtest(open_job(arguments.study, as_of, arguments.out), arguments.through)
    return 0


def approve(arguments: Namespace) -> int:
    from tasks.publish import approvals
    from tasks.publish.index_page import write_index

    job = open_job(arguments.study, arguments.as_of, arguments.out)
    by = getpass.getuser() if arguments.by is None else arguments.by
    with job.out.writing(terminal.say):
        approval = approvals.approve(job.out, job.valuation, by, arguments.note, arguments.version)
        write_index(job)
    terminal.say(f"Version {approval.version} at {job.valuation} is approved by {approval.signed}.")
    terminal.say(f"Its copy, which no run alters: {approval.folder}")
    return 0


def rate_account(arguments: Namespace) -> int:
    from flows.commands import rate_account as rating

    rating.rate_account(arguments)
    return 0
