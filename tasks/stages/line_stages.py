"""The stages of one line: what each one's key covers, and its work. Each result is kept by measure."""

from typing import TYPE_CHECKING, Any

from schemas.line import LineSettings
from schemas.pricing import PRICING_TABLES
from tasks.job import Job
from tasks.stages.outcome import LINE_STAGES, Outcomes

if TYPE_CHECKING:
    from rssm_model.valuation.line_result import LineResult

_OUTSIDE_THE_MODELS = ("checks", "ranges", "discount", "unallocated", *PRICING_TABLES)
_MODEL_TABLES = tuple(table for table in LineSettings.model_fields if table not in _OUTSIDE_THE_MODELS)
_PATTERN_TABLES = tuple(table for table in ("adjustments", "development", "change") if table in _MODEL_TABLES)

# The tables of the study file that each stage reads. It also reads the results of the stages before it.
TABLES: dict[str, tuple[str, ...]] = {
    "triangles": ("large_losses", "catastrophes"),
    "development": _PATTERN_TABLES,
    "fit": ("rssm",),
    "methods": _MODEL_TABLES,
    "reserves": _MODEL_TABLES,
    "ranges": (*_MODEL_TABLES, "ranges", "discount"),
}


def key(job: Job, stage: str, line: str, earlier: Outcomes) -> dict[str, object]:
    study, settings = job.study, job.study.by_measure(line)
    covered: dict[str, object] = {name: earlier.digest(name, line) for name in _before(stage)}
    # Which keys were given counts too: some defaults give way to another key that the user set.
    for table in TABLES[stage]:
        covered[f"[{table}]"] = {
            measure: getattr(own, table).model_dump(exclude_unset=True) for measure, own in settings.items()
        }
    if stage == "triangles":
        covered["the line's data"] = earlier.digest("ingest", output=f"line:{line}")
        covered["[measures]"] = {name: [own.ratio_to, own.recovery] for name, own in study.measures.items()}
        covered["[adjustments]"] = [
            own.adjustments.model_dump(include={"claim_cap", "policy_months"}) for own in settings.values()
        ]
    if stage == "reserves":
        covered["the overrides"] = [override.model_dump() for override in job.overrides_of(line)]
    return covered


def work(job: Job, stage: str, line: str, earlier: Outcomes) -> dict[str, Any]:
    """The last stage also keeps the steps from the textbook, which every report of the line would redo."""
    from rssm_model.valuation.line import TEXTBOOK, line_result, run_step
    from tasks.line_data import line_data

    if stage == "triangles":
        extract = earlier.load("ingest", output=f"line:{line}")
        return {"result": line_data(job.study, line, extract, job.valuation)}
    done = _results(earlier, line, _before(stage))
    data, settings = done.pop("triangles"), _settings_in_key(job, stage, line)
    values = {"result": run_step(stage, data, done, settings, job.overrides_of(line))}
    if stage == LINE_STAGES[-1]:
        modelled = line_result(data, done, settings).modelled
        values[TEXTBOOK] = {measure: own.textbook_steps for measure, _, own in modelled}
    return values


def line_results(job: Job, earlier: Outcomes) -> "dict[str, LineResult]":
    """The result of each line that has finished."""
    return {line: result_of(job, earlier, line) for line in earlier.finished_lines}


def result_of(job: Job, earlier: Outcomes, line: str) -> "LineResult":
    from rssm_model.valuation.line import TEXTBOOK, line_result

    done = _results(earlier, line, LINE_STAGES)
    done[TEXTBOOK] = earlier.of(LINE_STAGES[-1], line).outputs[TEXTBOOK].shared
    return line_result(done.pop("triangles"), done, job.study.by_measure(line))


def _results(earlier: Outcomes, line: str, stages: tuple[str, ...]) -> dict[str, Any]:
    return {stage: earlier.of(stage, line).outputs["result"].shared for stage in stages}


def _before(stage: str) -> tuple[str, ...]:
    return LINE_STAGES[: LINE_STAGES.index(stage)]


def _settings_in_key(job: Job, stage: str, line: str) -> dict[str, LineSettings]:
    """Only the tables in the stage's key, so that reading another is an error and not a stale result."""
    settings = job.study.by_measure(line)
    for own in settings.values():
        for table in LineSettings.model_fields.keys() - TABLES[stage]:
            del own.__dict__[table]
    return settings
