"""Values one line again after each pick, by the same steps as a run.

The factors, the quick methods and the selection follow at once. The RSSM's fit and the slower methods
are borrowed from the last full valuation until `refit` has caught up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from rssm_model.valuation.line import LineData, line_result, run_step
from rssm_model.valuation.line_result import LineResult
from schemas.companions import ClassicalSettings, GlmSettings, KalmanSettings, ShrinkageSettings
from schemas.line import LineSettings
from schemas.overrides import Override
from schemas.study import Study
from tasks.judgement import laid_over

FITTED_STEPS = ("development", "fit", "methods")  # those that only a pick on the pattern can change
_KEPT = 6  # full valuations of a line, so that undoing a pick is instant
_WITHOUT_SLOW_METHODS = {
    "classical": ClassicalSettings(berquist_sherman=False, munich=False, clark=False),
    "kalman": KalmanSettings(enabled=False),
    "glm": GlmSettings(enabled=False),
    "shrinkage": ShrinkageSettings(),
}
Steps = dict[str, Any]


@dataclass(frozen=True)
class Valued:
    result: LineResult
    waiting: frozenset[str] | None  # the methods that await a refit, beside the a priori; None: final


class LineValuer:
    def __init__(self, study: Study, line: str, data: LineData, valuation: date) -> None:
        self._study, self._line, self._data, self._valuation = study, line, data, valuation
        self._fitted: dict[frozenset[str], Steps] = {}
        self._quick: dict[frozenset[str], Steps] = {}
        self._valued: dict[tuple[frozenset[str], bool], Valued] = {}

    def is_fitted(self, overrides: Sequence[Override]) -> bool:
        return _picks(overrides) in self._fitted

    def keep(self, overrides: Sequence[Override], steps: Steps) -> None:
        """Remember a full valuation. That with no picks is the model's, and is never forgotten."""
        self._fitted[_picks(overrides)] = steps
        for key in [key for key in self._fitted if key][:-_KEPT]:
            del self._fitted[key]

    def refit(self, overrides: Sequence[Override]) -> Steps:
        """The slow steps. This changes nothing, so it can run beside `value`; hand the result to `keep`."""
        settings, quick = self._settings(overrides), self._quick.get(_picks(overrides))
        steps = {"development": quick["development"]} if quick else {}
        for step in FITTED_STEPS[len(steps) :]:
            steps[step] = run_step(step, self._data, steps, settings, overrides)
        run_step("reserves", self._data, steps, settings, overrides)  # refuses a method that no longer fits
        return steps

    def value(self, overrides: Sequence[Override]) -> Valued:
        """The line under these overrides, as nearly as can be told at once."""
        key = (_keys(overrides), self.is_fitted(overrides))
        found = self._valued.pop(key, None) or self._value(overrides)
        self._valued = dict(list(self._valued.items())[-_KEPT:]) | {key: found}
        return found

    def _value(self, overrides: Sequence[Override]) -> Valued:
        settings, picks, waiting = self._settings(overrides), _picks(overrides), None
        if (steps := self._fitted.get(picks)) is None:
            last = list(self._fitted.values())[-1]
            if picks not in self._quick:
                self._quick = {picks: self._quick_steps(last, settings, overrides)}
            methods, waiting = _with_borrowed(self._quick[picks]["methods"], last["methods"])
            steps = self._quick[picks] | {"methods": methods}
        steps = steps | {"reserves": run_step("reserves", self._data, steps, settings, overrides)}
        return Valued(line_result(self._data, steps, settings), waiting)

    def _quick_steps(
        self, last: Steps, settings: Mapping[str, LineSettings], overrides: Sequence[Override]
    ) -> Steps:
        steps = {"development": run_step("development", self._data, {}, settings, overrides)}
        steps["fit"] = last["fit"]
        quick = {measure: own.model_copy(update=_WITHOUT_SLOW_METHODS) for measure, own in settings.items()}
        return steps | {"methods": run_step("methods", self._data, steps, quick, overrides)}

    def _settings(self, overrides: Sequence[Override]) -> dict[str, LineSettings]:
        return laid_over(self._study, overrides, self._valuation).by_measure(self._line)


def _with_borrowed(quick: Steps, last: Steps) -> tuple[Steps, frozenset[str]]:
    """Each measure's estimates: the quick ones, and the rest as they last were; and the names of the rest."""
    methods, borrowed = {}, set()
    for measure, (estimates, notes) in quick.items():
        fresh = {each.method for each in estimates}
        rest = [each for each in last[measure][0] if each.method not in fresh]
        methods[measure] = (*estimates, *rest), notes
        borrowed |= {each.method for each in rest}
    return methods, frozenset(borrowed)


def _picks(overrides: Sequence[Override]) -> frozenset[str]:
    return _keys([each for each in overrides if each.is_pick])


def _keys(overrides: Sequence[Override]) -> frozenset[str]:
    """A reason or an author changes no figure."""
    return frozenset(each.model_dump_json(exclude={"reason", "author"}) for each in overrides)
