"""A method's name as people read it, which says so if its factors are not the plain averages."""

from collections.abc import Collection

from reports_templates.formats import label
from rssm_model.valuation.line_result import LineResult

ADJUSTED = "adjusted factors"


def method_name(result: LineResult, method: str, basis: str | None = None) -> str:
    """On one basis, or on any."""
    return label(method) + f" ({ADJUSTED})" * is_adjusted(result, method, basis)


def method_heading(results: Collection[LineResult], method: str, basis: str) -> str:
    """For a column that several lines share."""
    lines = [result.line for result in results if is_adjusted(result, method, basis)]
    where = "" if len(lines) == len(results) else f" in {', '.join(lines)}"
    return f"{label(method)}, {basis}" + f" ({ADJUSTED}{where})" * bool(lines)


def is_adjusted(result: LineResult, method: str, basis: str | None = None) -> bool:
    patterns = [pattern for each, pattern in result.developed.items() if basis in (None, each)]
    if method == "odp_bootstrap":
        centred = result.settings.ranges.bootstrap_factors == "selected"
        return centred and any(pattern.adjusted for pattern in patterns)
    if method == "rssm_bf":
        return any(pattern.adjusted for pattern in patterns)
    return any(
        each.adjusted for each in result.estimates if each.method == method and basis in (None, each.basis)
    )
