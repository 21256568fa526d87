"""One function for each command. Each imports what it needs, so that none pays for the others."""

import getpass
from argparse import Namespace
from datetime import UTC, datetime
from pathlib import Path

from flows import terminal
from schemas.refusal import Refusal
from schemas.study import Study
from schemas.study_file import load_study
from tasks.job import Job, folder_at, month_end, open_job, output_folder
from tasks.store.output_folder import OutputFolder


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
    from flows.attempt import attempt
    from flows.commands import run as running
    from flows.commands import starters

    path, out = arguments.study, arguments.out
    if path is None:
        out = folder_at(Path("study.toml"), "out", out).root
        path = starters.built_in_example(out)
    if arguments.dry_run:
        jobs = _jobs(arguments, path, out)
        if not jobs:
            terminal.say("Nothing is due.")
        return max(map(running.dry_run, jobs), default=0)
    with attempt(path, out, repeated=arguments.due) as current:
        if arguments.due:
            study = load_study(path)
            folder = output_folder(study, path.resolve(), out)
            return running.run_due(current, study, folder, arguments.from_stage, arguments.line)
        return running.run_all(current, _jobs(arguments, path, out))


def _jobs(arguments: Namespace, path: Path, out: Path | None) -> list[Job]:
    from flows.commands.run import due_valuations
    from flows.schedule import timetable

    study, valuations = load_study(path), [arguments.as_of]
    if arguments.backfill:
        valuations = timetable.quarter_ends_between(study, *arguments.backfill)
    elif arguments.due:
        valuations = due_valuations(study, path, output_folder(study, path.resolve(), out), dry_run=True)
    jobs = [open_job(path, day, out, arguments.from_stage, tuple(arguments.line)) for day in valuations]
    if arguments.study is None and valuations == [None]:
        jobs.insert(0, open_job(path, timetable.quarter_end_before(study, jobs[0].valuation), out))
    return jobs


def status(arguments: Namespace) -> int:
    from flows.commands.status import show_status

    return show_status(arguments.study, arguments.out, as_json=arguments.json)


def schedule(arguments: Namespace) -> int:
    from flows.attempt import attempt

    path = arguments.study.resolve()
    if arguments.dry_run:
        _next_runs(path, arguments.out)
        return 0
    with attempt(path, arguments.out) as current:
        study, out = _next_runs(path, arguments.out)
        from flows.commands.schedule import serve

        serve(current, study, out, arguments.port)
    return 0


def _next_runs(path: Path, out_option: Path | None) -> tuple[Study, OutputFolder]:
    from flows.schedule import timetable

    study = load_study(path)
    out = output_folder(study, path, out_option)
    terminal.say("Next runs:")
    for valuation, slot in timetable.upcoming(study, datetime.now(UTC), 4):
        terminal.say(f"  {slot:%a %Y-%m-%d %H:%M %Z}  values {valuation}")
    return study, out


def backtest(arguments: Namespace) -> int:
    from flows.commands import run as running

    jobs = [open_job(arguments.study, as_of, arguments.out) for as_of in sorted(set(arguments.as_of))]
    return running.backtest(jobs, arguments.through)


def approve(arguments: Namespace) -> int:
    from flows.approval import approve as sign

    job = open_job(arguments.study, arguments.as_of, arguments.out)
    by = getpass.getuser() if arguments.by is None else arguments.by
    approval = sign(job, by, arguments.note, arguments.version)
    terminal.say(f"Version {approval.version} at {job.valuation} is approved by {approval.signed}.")
    terminal.say(f"Its copy, which no run alters: {approval.folder}")
    return 0


def rebuild(arguments: Namespace) -> int:
    from flows.commands import rebuild as rebuilding

    study = load_study(arguments.study)
    valuation = month_end(arguments.as_of or study.study.valuation_date)
    return rebuilding.rebuild(
        output_folder(study, arguments.study.resolve(), arguments.out), valuation, arguments.version
    )


def adopt(arguments: Namespace) -> int:
    from tasks.store import ownership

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
