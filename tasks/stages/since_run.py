"""What has changed since a version was published: its extracts, its settings or its overrides."""

from collections.abc import Iterable, Iterator
from typing import Any

from schemas.overrides import Override
from schemas.refusal import Refusal
from tasks.job import Job
from tasks.judgement import current
from tasks.stages.keys import describe_inputs
from tasks.stages.run_record import recorded_settings

_SHOWN = 5


def changes_since_run(job: Job, record: dict[str, Any]) -> list[str]:
    """Each change as a phrase, such as "the claims extract has changed". `record` is the run.json."""
    try:
        changes = [f"the {name} extract has changed" for name in changed_extracts(job, record)]
    except Refusal as refusal:
        changes = [f"the extracts can no longer be read ({refusal})"]
    lines = list(record["settings"]["lines"])
    keys = list(
        _changed_keys(
            record["settings"], recorded_settings(job, lines), recorded_settings(job, lines, typed_only=True)
        )
    )
    if keys := [key for key in keys if key != "study.output"]:
        more = f" and {len(keys) - _SHOWN} more" if len(keys) > _SHOWN else ""
        changes.append(f"the settings have changed ({', '.join(keys[:_SHOWN])}{more})")
    if overrides_changed(job, record):
        changes.append("the overrides have changed")
    return changes


def overrides_changed(job: Job, record: dict[str, Any]) -> bool:
    """A withdrawal or a confirmation at a later valuation is no change to this one."""
    then = [Override.model_validate(entry) for entry in record["overrides"]]
    return current(then, job.study, job.valuation) != job.overrides


def changed_extracts(job: Job, record: dict[str, Any]) -> list[str]:
    """The extracts whose content is not what the version was made from."""
    then, now = _checksums(record["inputs"]), _checksums(describe_inputs(job))
    return [name for name in then | now if then.get(name) != now.get(name)]


def _checksums(inputs: Iterable[dict[str, Any]]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in inputs:
        found.setdefault(entry["extract"], []).append(entry["sha256"])
    return found


def _changed_keys(then: dict[str, Any], now: dict[str, Any], typed: dict[str, Any]) -> Iterator[str]:
    """A key that an earlier rssm did not know is a change only if the study file gives it a value."""
    for key in then | now:
        before, after = then.get(key), now.get(key)
        if key not in then:
            if key in typed:
                yield key
        elif isinstance(before, dict) and isinstance(after, dict):
            yield from (f"{key}.{inner}" for inner in _changed_keys(before, after, typed.get(key) or {}))
        elif before != after:
            yield key
