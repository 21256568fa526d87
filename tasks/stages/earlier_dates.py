"""How this valuation stands to earlier ones. Imports nothing slow."""

from dataclasses import replace

from rssm_model.grid.periods import Calendar, first_day, month_of
from tasks.job import Job
from tasks.publish.prior import Prior, find_prior
from tasks.store import checksums


def is_upgrade(prior: Prior) -> bool:
    """Whether another version of rssm made the earlier valuation."""
    older_format = not any(name.endswith("ahead.parquet") for name in prior.files)
    return older_format or prior.record["versions"].get("rssm") != checksums.versions().get("rssm")


def needs_second_reading(job: Job, prior: Prior | None) -> bool:
    """Whether the earlier date must be valued again, or is not one of today's diagonals."""
    if prior is None or prior.obstacle:
        return False
    months = (month_of(prior.valuation) + 1, month_of(job.valuation) + 1)
    return is_upgrade(prior) or any(job.calendar.origin_of(month) != month for month in months)


def year_end_prior(job: Job) -> Prior | None:
    """The valuation at the close of the last financial year, if there is one to compare with."""
    opens = Calendar("year", job.calendar.year_end).origin_of(month_of(job.valuation))
    prior = find_prior(replace(job, valuation=first_day(opens)))
    return prior if prior and not prior.obstacle and month_of(prior.valuation) == opens - 1 else None
