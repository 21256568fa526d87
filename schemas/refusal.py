"""The one error that means "your input was refused"."""

from collections.abc import Iterable


class Refusal(ValueError):
    """Bad input. Each problem names its cause and its fix. Never retried; the command exits 2."""

    def __init__(self, problems: str | Iterable[str]) -> None:
        self.problems = (problems,) if isinstance(problems, str) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)
