"""What became of one stage in one call."""

from dataclasses import dataclass, field
from typing import Any, Literal

from tasks.store.results import Outputs

LINE_STAGES = ("triangles", "development", "fit", "methods", "reserves", "ranges")
STAGES = ("ingest", "validate", *LINE_STAGES, "review", "pricing", "report")

State = Literal["ran", "reused", "failed", "skipped"]
Step = tuple[str, str | None]  # a stage and its line; None for a stage of the whole book


@dataclass(frozen=True)
class Outcome:
    name: str
    line: str | None
    state: State
    seconds: float = 0.0
    reason: str = ""  # why it ran or was skipped; the error if it failed
    refused: bool = False
    outputs: Outputs = field(default_factory=dict)
    inputs: tuple[dict[str, Any], ...] = ()  # the extracts that ingest read
    stops_run: bool = False  # the failure is no fault of this line, so nothing is to be published

    @property
    def done(self) -> bool:
        return self.state in ("ran", "reused")

    def as_record(self) -> dict[str, Any]:
        record = {
            "name": self.name,
            "line": self.line,
            "state": self.state,
            "seconds": round(self.seconds, 3),
        }
        return record | {"error" if self.state == "failed" else "reason": self.reason}


@dataclass(frozen=True)
class Outcomes:
    """The stages so far, by name and line."""

    by_stage: dict[Step, Outcome] = field(default_factory=dict)

    def add(self, outcome: Outcome) -> None:
        self.by_stage[outcome.name, outcome.line] = outcome

    def of(self, stage: str, line: str | None = None) -> Outcome:
        return self.by_stage[stage, line if stage in LINE_STAGES else None]

    def load(self, stage: str, line: str | None = None, output: str = "result") -> Any:
        return self.of(stage, line).outputs[output].load()

    def digest(self, stage: str, line: str | None = None, output: str = "result") -> str:
        return self.of(stage, line).outputs[output].digest

    def in_order(self) -> "Outcomes":
        """By stage and then by line, whichever finished first."""
        steps = sorted(self.by_stage, key=lambda step: (STAGES.index(step[0]), step[1] or ""))
        return Outcomes({step: self.by_stage[step] for step in steps})

    def for_line(self, line: str) -> "Outcomes":
        return Outcomes({key: outcome for key, outcome in self.by_stage.items() if key[1] in (None, line)})

    @property
    def lines(self) -> list[str]:
        names = self.of("ingest").outputs
        return [name.removeprefix("line:") for name in names if name.startswith("line:")]

    @property
    def finished_lines(self) -> list[str]:
        return [line for line in self.lines if self.of(LINE_STAGES[-1], line).done]

    @property
    def unfinished_lines(self) -> dict[str, str]:
        """Each line without a result, and why."""
        stopped = [
            outcome for outcome in self.by_stage.values() if outcome.line is not None and not outcome.done
        ]
        return {
            str(outcome.line): f"{outcome.name} {outcome.state}: {outcome.reason}"
            for outcome in reversed(stopped)
        }

    @property
    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.by_stage.values() if outcome.state == "failed"]

    def as_records(self) -> list[dict[str, Any]]:
        return [outcome.as_record() for outcome in self.by_stage.values()]
