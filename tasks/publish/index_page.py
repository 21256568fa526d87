"""OUT/index.html: every published valuation."""

from typing import Any

from reports_templates.environment import render
from reports_templates.formats import Formats
from tasks.job import Job
from tasks.publish.approvals import latest_approval
from tasks.store import durable
from tasks.store.output_folder import numbered_folders


def write_index(job: Job) -> None:
    out = job.out
    quarters: list[dict[str, Any]] = []
    for valuation in reversed(out.valuations()):
        if record := out.record(valuation):
            approval = latest_approval(out, valuation)
            quarters.append(
                {
                    "valuation": valuation,
                    "record": record,
                    "book": next((row for row in record["headline"] if row["line"] is None), {}),
                    "approval": approval,
                    "altered": bool(approval and approval.altered_files()),
                    "replaced": [folder.name for folder in numbered_folders(out.versions(valuation))],
                }
            )
    size = max((abs(quarter["book"].get("ultimate") or 0) for quarter in quarters), default=0)
    units = Formats.for_size(job.study.report, size)
    page = render("index.html", {"study": job.study, "quarters": quarters}, units, job.templates)
    durable.write_text(out.root / "index.html", page)
