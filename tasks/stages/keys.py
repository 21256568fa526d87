"""What each stage depends on. Light enough that a run with nothing to do imports no more than this."""

from typing import Any

from rssm_model.grid.periods import month_of
from schemas.line import LineSettings
from tasks.ingest.readers.sources import extract_files, query_digest
from tasks.job import Job
from tasks.publish.prior import Prior, find_prior
from tasks.stages.outcome import LINE_STAGES, Outcomes
from tasks.store import checksums
from tasks.store.results import Recipe

_MODEL_TABLES = ("adjustments", "development", "rssm", "cape_cod", "kalman", "glm", "shrinkage", "reserves")

# For each stage of a line: the stages whose results it reads, and the tables of the study file.
LINE_NEEDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "triangles": ((), ()),
    "development": (("triangles",), ("adjustments", "development")),
    "fit": (("triangles", "development"), ("rssm",)),
    "methods": (("triangles", "development", "fit"), _MODEL_TABLES),
    "reserves": (("triangles", "development", "fit", "methods"), _MODEL_TABLES),
    "ranges": (("triangles", "development", "fit", "reserves"), (*_MODEL_TABLES, "ranges", "discount")),
}


def settings_for(job: Job, stage: str, line: str) -> LineSettings:
    """Only the tables in the stage's recipe: reading another is an error, not a stale result."""
    settings = job.study.for_line(line).model_copy()
    for table in LineSettings.model_fields.keys() - LINE_NEEDS[stage][1]:
        del settings.__dict__[table]
    return settings


def describe_inputs(job: Job) -> tuple[dict[str, Any], ...]:
    """Each extract's files, or its query's rows, with their checksums."""
    inputs: list[dict[str, Any]] = []
    for extract, source in (("claims", job.study.claims), ("premium", job.study.premium)):
        if digest := query_digest(source, job.valuation):
            inputs.append({"extract": extract, "path": "SQL query", "sha256": digest})
        for path in extract_files(source, job.folder, job.valuation):
            name = path.relative_to(job.folder) if path.is_relative_to(job.folder) else path
            inputs.append({"extract": extract, "path": name.as_posix(), "sha256": checksums.of_file(path)})
    return tuple(inputs)


def needs_second_reading(job: Job, prior: Prior | None) -> bool:
    """Whether the earlier valuation falls between today's diagonals, or inside a period."""
    if prior is None or prior.obstacle:
        return False
    months = (month_of(prior.valuation) + 1, month_of(job.valuation) + 1)
    return any(job.calendar.origin_of(month) != month for month in months)


def ingest_recipe(job: Job, inputs: tuple[dict[str, Any], ...]) -> Recipe:
    study, prior = job.study, find_prior(job)
    shared = study.adjustments.claim_cap
    own = {line: study.for_line(line).adjustments.claim_cap for line in study.lines}
    caps = [shared, {line: cap for line, cap in own.items() if cap != shared}]
    ingredients: dict[str, object] = {"claim caps": caps, "study.valuation_date": study.study.valuation_date}
    for extract, source in (("claims", study.claims), ("premium", study.premium)):
        ingredients[f"the {extract} extract"] = [entry for entry in inputs if entry["extract"] == extract]
        ingredients[f"[{extract}]"] = source.model_dump(mode="json", exclude_defaults=True)
    if prior and needs_second_reading(job, prior):
        ingredients["the earlier valuation"] = prior.valuation
    return _recipe(job, "ingest", None, ingredients)


def recipe_for(job: Job, stage: str, line: str | None, earlier: Outcomes) -> Recipe:
    if line is not None:
        return _recipe(job, stage, line, _line_ingredients(job, stage, line, earlier))
    prior = find_prior(job)
    ingredients: dict[str, object] = {
        "the data": {name: output.digest for name, output in earlier.of("ingest").outputs.items()},
        "the earlier valuation": prior and prior.digest,
    }
    if stage == "validate":
        checks = {line: job.study.for_line(line).checks.model_dump() for line in earlier.lines}
        ingredients["[checks]"] = [job.study.checks.model_dump(), checks, job.study.claims, job.study.premium]
        return _recipe(job, stage, None, ingredients)
    ingredients |= {
        "validation": earlier.digest("validate"),
        "the lines' results": {
            line: [earlier.digest(name, line) for name in LINE_STAGES] for line in earlier.finished_lines
        },
        "the unfinished lines": earlier.unfinished_lines,
        "the settings": job.study.model_dump(include={"lines", *LineSettings.model_fields}),
    }
    if stage == "report":
        ingredients |= {
            "the review": earlier.digest("review"),
            "the extracts": earlier.of("ingest").inputs,
            "the study file": job.study.model_dump(exclude={"schedule", "execution", "notify"}),
            "the overrides": [override.model_dump() for override in job.overrides],
            "the templates": [
                checksums.report_code(),
                job.templates and checksums.of_files_in(job.templates),
            ],
        }
    return _recipe(job, stage, None, ingredients)


def _line_ingredients(job: Job, stage: str, line: str, earlier: Outcomes) -> dict[str, object]:
    stages, tables = LINE_NEEDS[stage]
    settings = job.study.for_line(line)
    ingredients: dict[str, object] = {name: earlier.digest(name, line) for name in stages}
    # Which keys were given counts too: some defaults give way to another key that the user set.
    ingredients |= {f"[{table}]": getattr(settings, table).model_dump(exclude_unset=True) for table in tables}
    if stage == "triangles":
        ingredients["the line's data"] = earlier.digest("ingest", output=f"line:{line}")
    if stage == "reserves":
        ingredients["the overrides"] = [override.model_dump() for override in job.overrides_of(line)]
    return ingredients


def _recipe(job: Job, stage: str, line: str | None, ingredients: dict[str, object]) -> Recipe:
    grid = [job.valuation, job.study.study.model_dump(include={"grain", "year_end", "segments"})]
    everything = {"the code": job.code, "[study]": grid, **ingredients}
    return Recipe(stage, line, {name: checksums.of_value(value) for name, value in everything.items()})
