"""Which rate file each line of a study reads."""

from schemas.premium import RateSource
from schemas.study import Study


def rate_sources(study: Study) -> dict[str, RateSource | None]:
    """Under "" the study's own, and under each line's name whatever that line gives in its place."""
    given = {"": study.adjustments.rate_changes} | {
        line: study.for_line(line).adjustments.rate_changes
        for line, tables in study.lines.items()
        if "rate_changes" in tables.get("adjustments", {})
    }
    return {line: own if isinstance(own, RateSource) else None for line, own in given.items()}
