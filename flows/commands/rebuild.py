"""`rssm rebuild`."""

from datetime import date
from pathlib import Path

from flows import terminal
from flows.stage_order import run_in_order
from schemas.refusal import Refusal
from tasks.publish import approvals
from tasks.publish.figures import differing_tables, figure_tables
from tasks.publish.prior import find_prior
from tasks.stages import runner as stages
from tasks.stages.rebuild import reopen
from tasks.store import checksums
from tasks.store.output_folder import RUN_RECORD, OutputFolder, read_record
from tasks.store.scratch import Scratch


def rebuild(out: OutputFolder, valuation: date, version: int | None) -> int:
    """The exit status: 0 if the rebuilt figures are the version's own. Writes nothing to `out`."""
    folder = _intact_version(out, valuation, version)
    record = read_record(folder / RUN_RECORD) or {}
    terminal.say(f"Rebuilding version {record['version']} at {valuation} from {folder}")
    made_with = ""
    if record["code"] != checksums.model_code():
        made_with = (
            f" The version was made with rssm {record['versions'].get('rssm')}, and the code or a library "
            f"has changed since. Install the versions listed in its {RUN_RECORD} to rebuild it exactly."
        )
    with Scratch() as scratch:
        rebuilt = scratch / "rebuilt"
        try:
            _write_tables(folder, valuation, scratch / "out", rebuilt)
        except Exception as error:
            if not made_with:
                raise
            raise Refusal(
                f"This rssm cannot rebuild it ({type(error).__name__}: {error}).{made_with}"
            ) from None
        files, published = checksums.of_files_in(rebuilt), figure_tables(record["files"])
        differing = differing_tables(rebuilt, files, folder, record["files"])
    differing += [name.removeprefix("tables/") for name in published if name not in files]
    if differing:
        terminal.say(f"The rebuilt figures differ in {', '.join(differing)}.{made_with}")
        return 1
    terminal.say(f"The rebuilt figures are the same, in all {len(published)} tables.")
    return 0


def _intact_version(out: OutputFolder, valuation: date, version: int | None) -> Path:
    for approval in reversed(approvals.all_approvals(out, valuation)):
        if version in (None, approval.version):
            if alteration := approval.alteration():
                raise Refusal(alteration)
            return approval.folder
    for folder in (out.current(valuation), out.versions(valuation) / str(version)):
        record = read_record(folder / RUN_RECORD)
        if record and version in (None, record["version"]):
            if record["status"] != "complete":
                raise Refusal(f"Version {record['version']} is incomplete, and cannot be rebuilt.")
            if changed := checksums.changed_files(folder, record["files"]):
                raise Refusal(f"{', '.join(changed)} in {folder} changed after the run. Restore the folder.")
            return folder
    wanted = "results" if version is None else f"version {version}"
    raise Refusal(f"{out.root} has no {wanted} at {valuation}. Check --as-of, --version and --out.")


def _write_tables(version: Path, valuation: date, scratch: Path, target: Path) -> None:
    from tasks.stages.version import study_content, write_tables
    from tasks.threads import limit_threads, limits_restored

    job, outcomes = reopen(version, valuation, scratch)
    with limits_restored():
        limit_threads()
        for outcome in run_in_order(job, stages.one_by_one(job), outcomes, last="pricing"):
            terminal.show_stage(outcome)
        write_tables(study_content(job, outcomes, find_prior(job)), target)
