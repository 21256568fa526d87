"""One line's extract, laid on the study's grid."""

from dataclasses import replace
from datetime import date
from typing import TYPE_CHECKING

from rssm_model.grid.periods import Calendar, month_of
from rssm_model.triangles import Experience, build_experience
from schemas.study import Study
from tasks.extracts import LineExtract

if TYPE_CHECKING:
    from tasks.job import Job


def experience_of(study: "Study | Job", line: str, extract: LineExtract, valuation: date) -> Experience:
    """The triangles of `extract.cells`, with the line's premium, its exposure and its peers."""
    study = study if isinstance(study, Study) else study.study
    calendar, term = Calendar.of(study.study), study.for_line(line).adjustments.policy_months

    def built(own: LineExtract, levels: tuple[str, ...], calendar: Calendar, month: int) -> Experience:
        return build_experience(
            line,
            own.cells,
            own.premium,
            levels=levels,
            calendar=calendar,
            valuation=month,
            earning=own.earning,
            prior_origin=own.prior_origin,
            history_from=own.history_from,
            premium_kind=own.premium_kind,
            policy_months=term,
            accident_months=own.accident_months,
        )

    experience = built(extract, study.study.segments, calendar, month_of(valuation))
    experience = replace(experience, rating=extract.rating, at_ultimate=extract.at_ultimate)
    if not (peers := extract.peers):
        return experience
    theirs = replace(calendar, grain=peers.grain, development_grain=None)
    return replace(experience, peers=built(peers.extract, peers.levels, theirs, peers.valuation))
