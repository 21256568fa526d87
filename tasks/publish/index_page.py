"""OUT/index.html: every published valuation."""

from contextlib import suppress
from typing import Any

from schemas.refusal import Refusal
from tasks.job import Job
from tasks.publish.approvals import latest_approval
from tasks.publish.prior import overtaken
from tasks.store import checksums, durable
from tasks.store.output_folder import numbered_folders


def write_index(job: Job) -> str:
    """A warning if the page cannot be written, or "". By then the version or the signature stands."""
    try:
        quarters = _quarters(job)
        durable.write_text(job.out.root / "index.html", _page(job, quarters) + _stamp(job, quarters))
    except (OSError, Refusal) as error:
        return f"The index was not renewed; the next run will try again. {error}"
    return ""


def renew_index(job: Job) -> str:
    """As `write_index`, but only if the page is missing or out of date."""
    with suppress(OSError, ValueError):
        if not (quarters := _quarters(job)):
            return ""
        if (job.out.root / "index.html").read_text(encoding="utf-8").endswith(_stamp(job, quarters)):
            return ""
    return write_index(job)


def _quarters(job: Job) -> list[dict[str, Any]]:
    return [
        {
            "valuation": valuation,
            "record": record,
            "book": next((row for row in record["headline"] if row["line"] is None), {}),
            "approval": latest_approval(job.out, valuation),
            "replaced": [folder.name for folder in numbered_folders(job.out.versions(valuation))],
            "out_of_date": overtaken(job.out, valuation, record),
        }
        for valuation in reversed(job.out.valuations())
        if (record := job.out.record(valuation))
    ]


def _stamp(job: Job, quarters: list[dict[str, Any]]) -> str:
    """A checksum of what the page shows, by which a run with nothing to do can tell that it is current."""
    shown = [
        each
        | {
            "record": each["record"].get("published_at"),
            "approval": each["approval"] and each["approval"].signed,
        }
        for each in quarters
    ]
    return f"\n<!-- {checksums.of_value([job.study.study.name, shown])} -->\n"


def _page(job: Job, quarters: list[dict[str, Any]]) -> str:
    from reports_templates.environment import render  # a run with nothing to do must not pay for pandas
    from reports_templates.formats import Formats

    shown = [
        each | {"altered": bool(each["approval"] and each["approval"].altered_files())} for each in quarters
    ]
    size = max((abs(quarter["book"].get("ultimate") or 0) for quarter in quarters), default=0)
    units = Formats.for_size(job.study.report, size)
    return render("index.html", {"study": job.study, "quarters": shown}, units, job.templates)
