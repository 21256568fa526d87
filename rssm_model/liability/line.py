"""A line's steps, run for each of its measures, and then its ranges and cash flows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rssm_model.cash_flows import cash_flows
from rssm_model.line_study import STEPS, run_steps
from rssm_model.review.line_result import LineResult
from rssm_model.triangles import Experience
from rssm_model.uncertainty import estimate_ranges
from schemas.line import LineSettings
from schemas.overrides import Override

WHOLE = ""  # in place of a measure's name: all the measures together
LINE_STEPS = (*STEPS, "ranges")

Settings = Mapping[str, LineSettings]  # by measure
Done = Mapping[str, Any]  # by step, what `run_step` returned


@dataclass(frozen=True)
class LineData:
    experience: Experience


def value_line(data: LineData, settings: Settings, overrides: Sequence[Override] = ()) -> LineResult:
    """Every step of the line in turn, in memory."""
    done: dict[str, Any] = {}
    for step in LINE_STEPS:
        done[step] = run_step(step, data, done, settings, overrides)
    return line_result(data, done, settings)


def run_step(step: str, data: LineData, done: Done, settings: Settings, overrides: Sequence[Override]) -> Any:
    """One step's result, given those of the steps before it."""
    if step == "ranges":
        return _ranges(line_result(data, done, settings))
    earlier = {name: results[WHOLE] for name, results in done.items()}
    return {WHOLE: run_steps(data.experience, settings[WHOLE], overrides, done=earlier, through=step)[step]}


def line_result(data: LineData, done: Done, settings: Settings) -> LineResult:
    developed, fits, (estimates, notes), selection = (done[step][WHOLE] for step in STEPS)
    ranges, payments = done.get("ranges", (None, None))
    return LineResult(
        settings[WHOLE], data.experience, developed, fits, estimates, notes, selection, ranges, payments
    )


def _ranges(result: LineResult) -> Any:
    experience, selection, settings = result.experience, result.selection, result.settings
    ranges = None
    if settings.ranges.enabled:
        ranges = estimate_ranges(experience, result.developed, result.fits, selection, settings)
    return ranges, cash_flows(experience, selection, settings.discount)
