"""The exhibits as output tables, keyed by `segment_index` (-1 for the line) and `origin_index`."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from rssm_model.exhibits.diagnostics import link_residuals, ratio_triangles
from rssm_model.exhibits.link_ratios import all_link_ratios
from rssm_model.exhibits.methods import by_year, methods_by_origin
from rssm_model.exhibits.sensitivities import sensitivities
from rssm_model.grid.periods import last_day
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult
from schemas.base import Basis


def exhibit_tables(result: LineResult) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each table with its name. A name comes once for each basis."""
    experience = result.experience
    for basis in experience.bases:
        yield from _link_tables(result, basis)
        if len((found := link_residuals(experience, basis)).residual):
            ends = {month: last_day(month).isoformat() for month in set(found.evaluation.tolist())}
            columns = {
                "origin_index": found.origin_index,
                "basis": basis,
                "age": experience.ages[found.age_index],
                "evaluation": [ends[month] for month in found.evaluation.tolist()],
                "residual": found.residual,
            }
            yield "line_residuals", pd.DataFrame(columns)
    if ratios := ratio_triangles(experience):
        yield "line_diagnostics", _diagnostics(experience, ratios)
    methods = methods_by_origin(result)
    adjusted = " ".join(f"{each.method}_{each.basis}" for each in result.estimates if each.adjusted)
    yield "line_methods_by_origin", methods.assign(adjusted_factors=adjusted)
    yield "line_methods_by_year", by_year(methods, result).assign(adjusted_factors=adjusted)
    yield "line_sensitivities", sensitivities(result)


def _link_tables(result: LineResult, basis: Basis) -> Iterator[tuple[str, pd.DataFrame]]:
    """A line without segments is its own one segment, and has no rows of its own besides."""
    experience = result.experience
    links = all_link_ratios(experience, basis, result.settings.development)
    segments = np.array([*range(len(experience.segments)), *([-1] if experience.levels else [])])
    row, origin, age = at = np.nonzero(~np.isnan(links.ratio[: len(segments)]))
    keys = {"segment_index": segments[row], "origin_index": origin, "basis": basis}
    yield (
        "link_ratios",
        pd.DataFrame(keys | {"age": links.ages[age], "ratio": links.ratio[at], "used": links.used[at]}),
    )
    row, age = np.indices((len(segments), len(links.ages) - 1)).reshape(2, -1)
    keys = {"segment_index": segments[row], "basis": basis, "age": links.ages[age]}
    yield (
        "link_averages",
        pd.DataFrame(keys | {name: each[row, age] for name, each in links.averages.items()}),
    )


def _diagnostics(experience: Experience, ratios: dict[str, np.ndarray]) -> pd.DataFrame:
    origin, age = at = np.nonzero(np.any([~np.isnan(cells) for cells in ratios.values()], axis=0))
    columns = {name: cells[at] for name, cells in ratios.items()}
    return pd.DataFrame({"origin_index": origin, "age": experience.ages[age], **columns})
