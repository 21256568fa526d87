"""What has changed since a version was published: its data, settings, overrides or earlier valuation."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from schemas.overrides import Override
from schemas.refusal import Refusal
from tasks.ingest.readers.spool import one_reading
from tasks.job import Job
from tasks.judgement import current
from tasks.publish.prior import overtaken
from tasks.stages import runner as stages
from tasks.stages.ingest_stage import describe_inputs, sources_of
from tasks.stages.outcome import Outcome, Outcomes
from tasks.stages.run_record import recorded_settings
from tasks.store import checksums
from tasks.store.scratch import Scratch

_SHOWN = 5


def changes_since_run(job: Job, record: dict[str, Any]) -> list[str]:
    """Each change as a phrase, such as "the claims extract has changed". `record` is the run.json."""
    try:
        with one_reading():
            changed = changed_extracts(job, record)
            if changed and set(changed) <= sources_of(job.study).keys() and _same_up_to_valuation(job):
                changed = []
        changes = [f"the {name} extract has changed" for name in changed]
    except (Refusal, stages.ExtractChanged) as refusal:
        changes = [f"the extracts can no longer be read ({refusal})"]
    if keys := _changed_settings(job, record):
        more = f" and {len(keys) - _SHOWN} more" if len(keys) > _SHOWN else ""
        changes.append(f"the settings have changed ({', '.join(keys[:_SHOWN])}{more})")
    if overrides_changed(job, record):
        changes.append("the overrides have changed")
    return [*changes, earlier] if (earlier := overtaken(job.out, job.valuation, record)) else changes


def overrides_changed(job: Job, record: dict[str, Any]) -> bool:
    """A withdrawal or a confirmation at a later valuation is no change to this one."""
    then = [Override.model_validate(entry) for entry in record["overrides"]]
    return current(then, job.study, job.valuation) != job.overrides


def changed_extracts(job: Job, record: dict[str, Any]) -> list[str]:
    """The extracts whose content is not what the version was made from."""
    then, now = _checksums(record["inputs"]), _checksums(describe_inputs(job))
    return [name for name in then | now if then.get(name) != now.get(name)]


def _same_up_to_valuation(job: Job) -> bool:
    """Whether today's extracts give the data that the version kept: a live ledger gains later rows."""
    from tasks.stages.rebuild import reopen

    with Scratch() as scratch:
        try:
            kept = reopen(job.out.current(job.valuation), job.valuation, scratch / "out")[1].of("ingest")
        except Refusal:  # rssm 0.1 kept nothing
            return False
        today = stages.run(replace(job, scratch=scratch / "stages"), "ingest", None, Outcomes())
        return _data(kept) == _data(today)


def _data(ingest: Outcome) -> list[object]:
    """`result` also counts the rows that were set aside, and `as_of_prior` follows the earlier quarter."""
    from tasks.extracts import IN_STUDY  # a call with nothing due must not pay for pandas

    counts = ingest.outputs["result"].load().reconciliation
    digests = {
        name: each.digest for name, each in ingest.outputs.items() if name not in ("result", "as_of_prior")
    }
    return [digests, counts[counts["item"] == IN_STUDY].to_csv(index=False)]


def _checksums(inputs: Iterable[dict[str, Any]]) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in inputs:
        found.setdefault(entry["extract"], []).append(entry["sha256"])
    return found


def _changed_settings(job: Job, record: dict[str, Any]) -> list[str]:
    """After an upgrade, a default that has moved is no change: only what is typed, or was, counts."""
    lines = list(record["settings"]["lines"])
    typed = [recorded_settings(job, lines, typed_only=True)]
    keys = _changed_keys(record["settings"], recorded_settings(job, lines), typed[0])
    if record["versions"].get("rssm") != checksums.versions().get("rssm"):
        from tasks.stages.rebuild import reopen

        with Scratch() as scratch, suppress(Refusal):  # rssm 0.1 kept no study file
            then = reopen(job.out.current(job.valuation), job.valuation, scratch)[0]
            typed.append(recorded_settings(then, lines, typed_only=True))
        keys = (key for key in keys if any(_holds(each, key) for each in typed))
    return [".".join(key) for key in keys if key != ("study", "output")]


def _holds(tables: Any, key: tuple[str, ...]) -> bool:
    return not key or (isinstance(tables, dict) and key[0] in tables and _holds(tables[key[0]], key[1:]))


def _changed_keys(
    then: dict[str, Any], now: dict[str, Any], typed: dict[str, Any]
) -> Iterator[tuple[str, ...]]:
    """A key that an earlier rssm did not know is a change only if the study file gives it a value."""
    for key in then | now:
        before, after = then.get(key), now.get(key)
        if key not in then:
            if key in typed:
                yield (key,)
        elif isinstance(before, dict) and isinstance(after, dict):
            yield from ((key, *inner) for inner in _changed_keys(before, after, typed.get(key) or {}))
        elif before != after:
            yield (key,)
