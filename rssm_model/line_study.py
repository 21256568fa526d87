"""The order of the steps that take one set of triangles to its selected reserve.

    development → fit → methods → reserves

The stages, the notebook, the backtest and the ranges' hindcast all go through `run_steps`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

from rssm_model.development import Developed, develop
from rssm_model.method import Estimate
from rssm_model.notes import Note
from rssm_model.selection.indications import MODEL
from rssm_model.selection.methods import estimate_all
from rssm_model.selection.notes import is_material
from rssm_model.selection.result import Selection
from rssm_model.selection.select import select
from rssm_model.state_space import fit_line
from rssm_model.state_space.line_fit import LineFit
from rssm_model.triangles import Experience
from schemas.base import Basis
from schemas.development import Exclusion
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.refusal import Refusal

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
    weigh_links: bool = True,
) -> dict[str, Any]:
    """The result of each step up to `through`, by the step's name.

    A step whose result is in `done` is not run again. `fit` stands in for the RSSM. Without
    `weigh_links`, or with a stand-in, the money at stake on a link ratio is left as a rough figure.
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
            if step == "reserves" and fit is None and weigh_links:
                found[step] = _with_links_weighed(experience, settings, overrides, found)
    return found


def _with_links_weighed(
    experience: Experience, settings: LineSettings, overrides: Sequence[Override], found: Mapping[str, Any]
) -> Selection:
    """Each link ratio that is warned of is left out, as the warning suggests, to see what is at stake."""
    selection: Selection = found["reserves"]
    links = {
        note.code: pattern.heaviest_link
        for pattern in found["development"].values()
        for note in pattern.effects
    }
    own_method = settings.reserves.method == MODEL and not any(
        each.method or each.weights for each in overrides
    )

    @cache
    def at_stake(origin: str, age: int) -> float:
        exclude = (*settings.development.exclude, Exclusion(origin=origin, age=age))
        without = settings.model_copy(
            update={
                "development": settings.development.model_copy(update={"exclude": exclude}),
                "rssm": settings.rssm.model_copy(update={"confirm": False}),
            }
        )
        done = {"methods": NO_METHODS} if own_method else {}
        again = run_steps(experience, without, overrides, done=done, weigh_links=False)["reserves"]
        return float((selection.ultimate - again.ultimate).sum())

    notes = []
    for note in selection.notes:
        if "link_ratio" in note.code and (link := links.get(note.code)):
            try:
                note = replace(note, amount=at_stake(*link))
            except Refusal:  # the study cannot be valued without it, so there is nothing to suggest
                continue
            if not is_material(note, experience, selection.ultimate):
                continue
        notes.append(note)
    return replace(selection, notes=tuple(notes))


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
