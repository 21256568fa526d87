"""One line's extract, as the triangles of each of its measures."""

from datetime import date

from rssm_model.grid.periods import Calendar, month_of
from rssm_model.liability.line import LineData
from rssm_model.triangles import build_experience
from schemas.study import Study
from tasks.extracts import LineExtract


def line_data(study: Study, line: str, extract: LineExtract, valuation: date) -> LineData:
    return LineData(
        build_experience(
            line,
            extract.cells,
            extract.premium,
            levels=study.study.segments,
            calendar=Calendar.of(study.study),
            valuation=month_of(valuation),
        )
    )
