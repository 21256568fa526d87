"""The ingest stage: what its key covers, and its work."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from schemas.refusal import Refusal
from schemas.sources import Source
from schemas.study import Study
from tasks.ingest import read_extracts
from tasks.ingest.readers.sources import named_files, query_digest
from tasks.job import Job
from tasks.publish.prior import find_prior
from tasks.rate_sources import rate_sources
from tasks.stages.earlier_dates import needs_second_reading
from tasks.stages.outcome import Outcomes
from tasks.store import checksums

if TYPE_CHECKING:
    from rssm_model.portfolio.portfolio import Portfolio


def sources_of(study: Study) -> dict[str, Source]:
    """Each extract that the study reads, by name. A measure counts where it has files of its own."""
    sources: dict[str, Source | None] = {
        "claims": study.claims,
        "premium": study.premium,
        "peers": study.peers,
    }
    sources |= {f"claims ({name})": study.claims_of(name) for name, own in study.amounts.items() if own.path}
    sources |= {f"rate ({line})" if line else "rate": own for line, own in rate_sources(study).items()}
    return {name: source for name, source in sources.items() if source is not None}


def describe_inputs(job: Job) -> tuple[dict[str, Any], ...]:
    """Each extract's files, or its query's rows, with their checksums."""
    inputs: list[dict[str, Any]] = []
    booked = {"booked": job.study.booked.source} if job.study.booked and job.study.booked.path else {}
    for extract, source in (sources_of(job.study) | booked).items():
        if digest := query_digest(source, job.valuation):
            inputs.append({"extract": extract, "path": "SQL query", "sha256": digest})
        for path, name in named_files(source, job.folder, job.valuation).items():
            inputs.append({"extract": extract, "path": name, "sha256": checksums.of_file(path)})
    return tuple(inputs)


def key(job: Job, inputs: tuple[dict[str, Any], ...]) -> dict[str, object]:
    study, prior = job.study, find_prior(job)
    shared = _asked_of_ingest(study, "")
    own = {line: asked for line in study.lines if (asked := _asked_of_ingest(study, line)) != shared}
    covered: dict[str, object] = {
        "what is asked of the claims or the premium": [shared, own],
        "study.valuation_date": study.study.valuation_date,
        "[measures]": {name: study.claims_of(name).model_dump(mode="json") for name in study.amounts},
        "[ceded]": study.ceded and study.ceded.premium,
    }
    for extract, source in sources_of(study).items():
        covered[f"the {extract} extract"] = [entry for entry in inputs if entry["extract"] == extract]
        covered[f"[{extract}]"] = source.model_dump(mode="json", exclude_defaults=True)
    if prior and needs_second_reading(job, prior):
        covered["the earlier valuation"] = prior.valuation
    return covered


def _asked_of_ingest(study: Study, line: str) -> list[object]:
    """The settings of a line that change how its rows are read."""
    settings, wanted = study.by_measure(line), study.claims_wanted(line)
    return [
        {measure: own.adjustments.claim_cap for measure, own in settings.items()},
        wanted and [wanted.floor, sorted(wanted.ids), wanted.events],
        settings[""].adjustments.policy_months,
        settings[""].checks.model_dump(include={"accept"}),
        settings[""].profitability.by,
        # Whether rates are earned by the policies' dates, and what they are keyed on; not the changes.
        sorted({tuple(sorted(each.limited_to(study.study.segments).items())) for each in rates})
        if isinstance(rates := settings[""].adjustments.rate_changes, tuple)
        else "a file",
    ]


def work(job: Job) -> dict[str, Any]:
    """Each line is an output of its own, so that a change to one line leaves the others' checksums alone."""
    from tasks.stages.history import read_as_of_prior

    extracts = read_extracts(job.study, job.folder, job.valuation)
    if not extracts.lines:
        raise Refusal(f"The extracts have nothing on or before {job.valuation}. Check the valuation date.")
    lines = dict(sorted(extracts.lines.items()))
    return {
        "result": replace(extracts, lines={}),
        "claim_movements": {line: extract.claim_movements for line, extract in lines.items()},
        "as_of_prior": read_as_of_prior(job),
        **{f"line:{line}": replace(own, claim_movements=None, portfolio=None) for line, own in lines.items()},
        **{f"portfolio:{line}": own.portfolio for line, own in lines.items() if own.portfolio},
    }


def portfolio_of(earlier: Outcomes, line: str) -> "Portfolio | None":
    """The line's portfolio, which is stored apart so that no reserving stage depends on it."""
    stored = earlier.of("ingest").outputs.get(f"portfolio:{line}")
    return stored.load() if stored else None


def portfolio_digest(earlier: Outcomes, line: str) -> str | None:
    stored = earlier.of("ingest").outputs.get(f"portfolio:{line}")
    return stored.digest if stored else None
