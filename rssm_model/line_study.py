"""One line's whole study, in memory."""

from collections.abc import Sequence
from dataclasses import dataclass

from rssm_model.development import Developed, develop
from rssm_model.method import Estimate
from rssm_model.notes import Note
from rssm_model.selection.methods import estimate_all
from rssm_model.selection.result import Selection
from rssm_model.selection.select import select
from rssm_model.state_space import fit_line
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.line import LineSettings
from schemas.overrides import Override

__all__ = ["LineStudy", "study_line"]


@dataclass(frozen=True)
class LineStudy:
    experience: Experience
    developed: dict[Basis, Developed]
    fits: dict[Basis, LineFit]
    estimates: tuple[Estimate, ...]
    selection: Selection
    notes: tuple[Note, ...]  # of every step, in order, each once


def study_line(
    experience: Experience, settings: LineSettings | None = None, overrides: Sequence[Override] = ()
) -> LineStudy:
    """Develop the triangles, fit the RSSM, run every method and select."""
    settings = settings or LineSettings()
    developed = develop(experience, settings)
    fits = {basis: fit_line(experience, pattern, settings.rssm) for basis, pattern in developed.items()}
    estimates, method_notes = estimate_all(experience, developed, fits, settings)
    selection = select(experience, developed, fits, estimates, settings, overrides)
    notes = [
        *(note for pattern in developed.values() for note in pattern.notes),
        *(note for fit in fits.values() for note in fit.notes),
        *(note for estimate in estimates for note in estimate.notes),
        *method_notes,
        *selection.notes,
    ]
    return LineStudy(experience, developed, fits, estimates, selection, tuple(dict.fromkeys(notes)))
