"""How much the page has room for, to stay under 10 MB. The tables and the workbook always have it all."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from rssm_model.arrays import Floats
from rssm_model.triangles import Experience
from rssm_model.valuation.line_result import LineResult

_MOST_PANELS, _MOST_ROWS = 1000, 15_000  # of segments, and of their reserves by origin
_MOST_SEGMENT_CELLS, _MOST_LINE_CELLS = 380_000, 120_000
_MOST_WORKINGS = 10_000  # rows of them
_MOST_PRINTED = 60  # segments' panels, each of several pages
_FACTOR_ROWS, _DIAGNOSTICS = 8, 4


@dataclass(frozen=True)
class Detail:
    most_panels: int  # for each line
    reserves: bool  # these four are of each segment
    workings: bool
    triangles: bool
    links: bool
    diagonals: int | None  # the latest that a line's own triangles show; None: all
    panels: int
    without_panel: int  # segments

    @property
    def prints_panels(self) -> bool:
        return self.panels <= _MOST_PRINTED

    @property
    def left_out(self) -> list[str]:
        """What the printed report lacks, in sentences."""
        kept = {
            "reserves by origin": self.reserves,
            "workings": self.workings,
            "triangles and factors": self.triangles,
            "link ratios": self.links,
        }
        lacking = [name for name, is_kept in kept.items() if not is_kept]
        sentences = {
            f"The panels of the {self.panels:,} segments, with their charts, workings, triangles and "
            "factors, are only on the screen.": not self.prints_panels,
            f"The {self.without_panel:,} smallest segments have no panel.": self.without_panel,
            f"The segments' panels lack their {', and their '.join(lacking)}.": lacking,
            f"Each line's triangles have only their latest {self.diagonals} diagonals.": self.diagonals,
        }
        return [words for words, applies in sentences.items() if applies]

    def latest(self, cells: Floats, experience: Experience) -> Floats:
        """(O, A) or (O, A - 1) cells, without the diagonals for which there is no room."""
        if self.diagonals is None:
            return cells
        return np.where(experience.grid.steps_ago[:, -cells.shape[1] :] < self.diagonals, cells, np.nan)


def detail_for(results: Collection[LineResult]) -> Detail:
    split = [result for result in results if result.experience.levels]
    count = sum(len(result.experience.segments) for result in split)
    each = _MOST_PANELS if count <= _MOST_PANELS else _MOST_PANELS // len(split)
    rows = worked = shown = triangles = links = line_cells = line_rows = 0
    for result in results:
        experience, patterns = result.experience, len(result.experience.bases) * max(len(result.measures), 1)
        panels = min(len(experience.segments), each) * bool(experience.levels)
        cells, of_line = int(experience.grid.past.sum()), len(experience.bases) + 2 * patterns + _DIAGNOSTICS
        rows += panels * len(experience.origins)
        worked += panels * len(experience.origins) * max(len(result.measures), 1)
        shown += panels
        triangles += panels * (patterns * cells + patterns * _FACTOR_ROWS * len(experience.ages))
        links += panels * patterns * cells
        line_cells += of_line * cells
        line_rows += of_line * len(experience.origins)
    return Detail(
        most_panels=each,
        reserves=rows <= _MOST_ROWS,
        workings=worked <= _MOST_WORKINGS,
        triangles=triangles <= _MOST_SEGMENT_CELLS * 0.7,
        links=triangles + links <= _MOST_SEGMENT_CELLS,
        diagonals=None if line_cells <= _MOST_LINE_CELLS else max(_MOST_LINE_CELLS // (2 * line_rows), 2),
        panels=shown,
        without_panel=count - shown,
    )
