"""How much the page has room for, to stay under 10 MB. The tables and the workbook always have it all."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult

_MOST_PANELS, _MOST_ROWS = 1000, 15_000  # of segments, and of their reserves by origin
_MOST_SEGMENT_CELLS, _MOST_LINE_CELLS = 380_000, 120_000
_FACTOR_ROWS, _DIAGNOSTICS = 6, 4


@dataclass(frozen=True)
class Detail:
    most_panels: int  # for each line
    reserves: bool  # these three are of each segment
    triangles: bool
    links: bool
    diagonals: int | None  # the latest that a line's own triangles show; None: all

    def latest(self, cells: Floats, experience: Experience) -> Floats:
        """(O, A) or (O, A - 1) cells, without the diagonals for which there is no room."""
        if self.diagonals is None:
            return cells
        return np.where(experience.grid.steps_ago[:, -cells.shape[1] :] < self.diagonals, cells, np.nan)


def detail_for(results: Collection[LineResult]) -> Detail:
    split = [result for result in results if result.experience.levels]
    count = sum(len(result.experience.segments) for result in split)
    each = _MOST_PANELS if count <= _MOST_PANELS else _MOST_PANELS // len(split)
    rows = triangles = links = line_cells = line_rows = 0
    for result in results:
        experience, patterns = result.experience, len(result.experience.bases) * max(len(result.measures), 1)
        panels = min(len(experience.segments), each) * bool(experience.levels)
        cells, of_line = int(experience.grid.past.sum()), len(experience.bases) + patterns + _DIAGNOSTICS
        rows += panels * len(experience.origins)
        triangles += panels * (len(experience.bases) * cells + patterns * _FACTOR_ROWS * len(experience.ages))
        links += panels * patterns * cells
        line_cells += of_line * cells
        line_rows += of_line * len(experience.origins)
    return Detail(
        most_panels=each,
        reserves=rows <= _MOST_ROWS,
        triangles=triangles <= _MOST_SEGMENT_CELLS * 0.7,
        links=triangles + links <= _MOST_SEGMENT_CELLS,
        diagonals=None if line_cells <= _MOST_LINE_CELLS else max(_MOST_LINE_CELLS // (2 * line_rows), 2),
    )
