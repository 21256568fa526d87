"""The order of the steps that take one set of triangles to its selected reserve.

    development → fit → methods → reserves

The stages, the notebook, the backtest and the ranges' hindcast all go through `run_steps`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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

STEPS = ("development", "fit", "methods", "reserves")
NO_METHODS: tuple[tuple[Estimate, ...], tuple[Note, ...]] = ((), ())


@dataclass(frozen=True)
class LineStudy:
    """What each step found, up to the selected reserve. `study_line` returns it."""

    experience: Experience
    developed: dict[Basis, Developed]
    fits: dict[Basis, LineFit]
    estimates: tuple[Estimate, ...]
    selection: Selection
    notes: tuple[Note, ...]  # of every step, in order, each once


def run_steps(
    experience: Experience,
    settings: LineSettings,
    overrides: Sequence[Override] = (),
    *,
    done: Mapping[str, Any] | None = None,
    through: str = STEPS[-1],
    fit: Callable[[Experience, Developed], LineFit] | None = None,
) -> dict[str, Any]:
    """The result of each step up to `through`, by the step's name.

    A step whose result is in `done` is not run again. `fit` stands in for the RSSM.
    """
    found = dict(done or {})
    fit_basis = fit or (lambda experience, pattern: fit_line(experience, pattern, settings.rssm))
    steps: dict[str, Callable[[], Any]] = {
        "development": lambda: develop(experience, settings),
        "fit": lambda: {
            basis: fit_basis(experience, pattern) for basis, pattern in found["development"].items()
        },
        "methods": lambda: estimate_all(experience, found["development"], found["fit"], settings),
        "reserves": lambda: select(
            experience, found["development"], found["fit"], found["methods"][0], settings, overrides
        ),
    }
    for step in STEPS[: STEPS.index(through) + 1]:
        if step not in found:
            found[step] = steps[step]()
    return found


def notes_of(
    developed: Mapping[Basis, Developed],
    fits: Mapping[Basis, LineFit],
    estimates: Sequence[Estimate],
    method_notes: Sequence[Note],
    selection: Selection,
) -> tuple[Note, ...]:
    """The notes of every step, in order, each once."""
    earlier: list[Any] = [*developed.values(), *fits.values(), *estimates]
    notes = [*(note for result in earlier for note in result.notes), *method_notes, *selection.notes]
    return tuple(dict.fromkeys(notes))


def study_line(
    experience: Experience, settings: LineSettings | None = None, overrides: Sequence[Override] = ()
) -> LineStudy:
    """Develop the triangles, fit the RSSM, run every method and select the reserve.

    Parameters
    ----------
    experience
        The line's triangles and premium, as from `experience_from_arrays`.
    settings
        The tables of the study file; the defaults if left out.
    overrides
        The actuary's overrides for this line.

    Examples
    --------
    >>> from rssm_model.triangles import experience_from_arrays
    >>> paid = [[30, 54, 60], [30, 54, 0], [30, 0, 0]]
    >>> study = study_line(experience_from_arrays([100, 100, 100], paid=paid))
    >>> study.selection.ultimate.round().tolist()
    [[60.0, 60.0, 60.0]]
    """
    found = run_steps(experience, settings or LineSettings(), overrides)
    developed, fits, (estimates, method_notes), selection = (found[step] for step in STEPS)
    notes = notes_of(developed, fits, estimates, method_notes, selection)
    return LineStudy(experience, developed, fits, estimates, selection, notes)
