"""One function for each command. Each imports what it needs, so that none pays for the others."""

import getpass
from argparse import Namespace
from datetime import UTC, datetime
from pathlib import Path

from flows import terminal
from schemas.refusal import Refusal
from schemas.study_file import load_study
from tasks.job import folder_at, month_end, open_job, output_folder


def init(arguments: Namespace) -> int:
    from flows.commands import starters

    if arguments.premium and not arguments.claims:
        raise Refusal("Give --claims too, or neither extract for the example.")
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
    from flows.commands import signing

    job = open_job(arguments.study, arguments.as_of, arguments.out)
    by = getpass.getuser() if arguments.by is None else arguments.by
    approval = signing.approve(job, by, arguments.note, arguments.version)
    terminal.say(f"Version {approval.version} at {job.valuation} is approved by {approval.signed}.")
    terminal.say(f"Its copy, which no run alters: {approval.folder}")
    return 0


def rebuild(arguments: Namespace) -> int:
    from flows.commands import signing

    study = load_study(arguments.study)
    valuation = month_end(arguments.as_of or study.study.valuation_date)
    return signing.rebuild(
        output_folder(study, arguments.study.resolve(), arguments.out), valuation, arguments.version
    )


def adopt(arguments: Namespace) -> int:
    from tasks.publish import ownership

    path = arguments.study.resolve()
    study = load_study(path)
    out = folder_at(path, study.study.output, arguments.out)
    if not out.root.is_dir():
        raise Refusal(f"There is no output folder at {out.root}. Check --out.")
    with out.writing(terminal.say):
        other = ownership.other_owner(out, study, path)
        ownership.claim(out, study, path)
    terminal.say(f"{out.root} belongs to {path}{f', and no longer to {other}' if other else ''}.")
    return 0


def review(arguments: Namespace) -> int:
    from flows.review.server import serve

    serve(
        arguments.study,
        arguments.as_of,
        arguments.out,
        port=arguments.port or 0,
        browser=not arguments.no_browser,
    )
    return 0


def rate_account(arguments: Namespace) -> int:
    from flows.commands import rate_account as rating

    rating.rate_account(arguments)
    return 0
