"""What each version keeps so that it can be rebuilt once the extracts are gone.

rebuild/study.toml, overrides.toml   the files as the run read them
rebuild/data/, data.json             the data as read and validated, whatever kind of extract it came from
rebuild/earlier/<date>/              what the run took from the valuation before it, and the last year-end
"""

import shutil
from datetime import date
from pathlib import Path

from rssm_model.movement.roll_forward import Published
from schemas.refusal import Refusal
from schemas.study_file import load_study
from tasks.job import OVERRIDES_COPY, STUDY_COPY, Job
from tasks.judgement import with_judgement
from tasks.publish.prior import Prior
from tasks.stages.earlier_dates import is_upgrade, year_end_prior
from tasks.stages.outcome import Outcome, Outcomes
from tasks.store import checksums, durable
from tasks.store.output_folder import RUN_RECORD, OutputFolder, read_record
from tasks.store.results import Stored

_FOLDER, _LIST = "rebuild", "data.json"
_KEPT_STAGES = ("ingest", "validate")
_VERSION = 2  # adds the policies and the rate history to the data; version 1 is read as it stands


def keep_for_rebuilding(job: Job, earlier: Outcomes, prior: Prior | None, version: Path) -> None:
    kept = version / _FOLDER
    kept.mkdir()
    for name, content in job.files.items():
        (kept / name).write_bytes(content)
    for stage in _KEPT_STAGES:
        for number, stored in enumerate(earlier.of(stage).outputs.values()):
            shutil.copytree(stored.folder, kept / "data" / f"{stage}-{number}")
    outputs = {stage: list(earlier.of(stage).outputs) for stage in _KEPT_STAGES}
    durable.write_json(kept / _LIST, {"format_version": _VERSION, "outputs": outputs})
    for used in filter(None, (year_end_prior(job), prior)):
        folder = kept / "earlier" / used.valuation.isoformat()
        if used.obstacle:
            durable.write_text(folder / "not-compared.txt", f"Not compared, because {used.obstacle}.\n")
            continue
        tables = [f"tables/{name}.csv" for name in Published.TABLES if used is prior]
        if used is prior and is_upgrade(used):  # it is valued again from what it kept
            tables += kept_files(used)
        for name in (RUN_RECORD, *used.files, *(name for name in tables if (used.folder / name).exists())):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(used.folder / name, folder / name)


def kept_files(prior: Prior) -> dict[str, str]:
    """The checksums of the study and the data that a version kept, by their paths within it."""
    files = prior.record["files"].items()
    return {
        name: digest for name, digest in files if name.startswith(f"{_FOLDER}/") and "/earlier/" not in name
    }


def reopen(version: Path, valuation: date, scratch: Path) -> tuple[Job, Outcomes]:
    """The version's job, with `scratch` as its output folder, and the stages that it need not run."""
    if (earlier := version / _FOLDER / "earlier").exists():
        shutil.copytree(earlier, scratch, dirs_exist_ok=True)
    return kept_run(version, valuation, OutputFolder(scratch))


def kept_run(version: Path, valuation: date, out: OutputFolder) -> tuple[Job, Outcomes]:
    """The version's job, and its stages of ingest and validation."""
    kept = version / _FOLDER
    listed = read_record(kept / _LIST, _VERSION)
    if listed is None:
        raise Refusal(
            f"{version} was written by rssm 0.1, which kept nothing to rebuild from. Restore the extracts "
            f"whose checksums are in its {RUN_RECORD}, and run the study with another --out."
        )
    study = load_study(kept / STUDY_COPY)
    named = OVERRIDES_COPY if (kept / OVERRIDES_COPY).exists() else None
    study = study.model_copy(update={"study": study.study.model_copy(update={"overrides": named})})
    study, overrides = with_judgement(study, kept, valuation)
    job = Job(study, kept / STUDY_COPY, valuation, out, overrides, None, (), checksums.model_code())
    outcomes = Outcomes()
    for stage, names in listed["outputs"].items():
        folders = {name: kept / "data" / f"{stage}-{number}" for number, name in enumerate(names)}
        outputs = {name: Stored(folder, checksums.of_files_in(folder)) for name, folder in folders.items()}
        outcomes.add(Outcome(stage, None, "reused", outputs=outputs))
    return job, outcomes
