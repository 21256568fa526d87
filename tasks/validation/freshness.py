"""Whether each extract, each line and each file reaches the valuation, judged by its own rhythm."""

from collections.abc import Iterator
from datetime import date

from tasks.extracts import Extracts, Reach
from tasks.ingest.findings import counted


def reaches(extracts: Extracts) -> Iterator[Reach]:
    """Each extract as a whole, under the line "", and then the lines and files that end before it does."""
    ends = {"claims": extracts.claims_through, "premium": extracts.premium_through}
    for extract, through in ends.items():
        if through:
            yield Reach(extract, "", "", through, 0)
    yield from extracts.reach


def lateness(reach: Reach, valuation: date, least_days: int) -> str:
    """How it stops short, or "" if it does not. A silence of `least_days` is always allowed."""
    short = (valuation - date.fromisoformat(reach.through)).days
    if short <= max(least_days, reach.quiet_days):
        return ""
    what = f"the {reach.extract} extract" if not reach.file else reach.file
    usual = (
        f", where a silence of up to {counted(reach.quiet_days, 'day')} is usual" if reach.quiet_days else ""
    )
    of_line = f" for {reach.line!r}" if reach.line else ""
    return f"{what} ends at {reach.through}{of_line}, {counted(short, 'day')} before the valuation{usual}"


def shortfalls(extracts: Extracts, valuation: date, quiet_days: int) -> list[str]:
    """A sentence for each extract, line or file that stops short of the valuation; none if all are complete.

    It does not use `extracts.lines`. Where a whole extract is late, its lines are not listed too.
    """
    late = [(reach, said) for reach in reaches(extracts) if (said := lateness(reach, valuation, quiet_days))]
    whole = {reach.extract for reach, _ in late if not reach.line}
    return [
        f"{said if reach.file else said[0].upper() + said[1:]}; if that is right, raise schedule.quiet_days."
        for reach, said in late
        if not reach.line or reach.extract not in whole
    ]
