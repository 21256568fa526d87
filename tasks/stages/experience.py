"""One line's extract, laid on the study's grid."""

from datetime import date

from rssm_model.grid.periods import month_of
from rssm_model.triangles import Experience, build_experience
from tasks.extracts import LineExtract
from tasks.job import Job


def experience_of(job: Job, line: str, extract: LineExtract, valuation: date) -> Experience:
    return build_experience(
        line,
        extract.cells,
        extract.premium,
        levels=job.study.study.segments,
        calendar=job.calendar,
        valuation=month_of(valuation),
    )
