"""Word to the terminal while something takes long."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from flows import terminal

_FIRST_SECONDS = 10  # of work, before it is mentioned; then at twice that, four times that, and so on
_LONGEST_SILENCE = 120


class Progress:
    """Says now and then which pieces of work are still running."""

    def __init__(self) -> None:
        self._started: dict[Future[Any], float] = {}
        self._due: dict[Future[Any], float] = {}

    def show(self, running: dict[Future[Any], tuple[str, str | None]]) -> None:
        """`running` gives the name and the line of each piece of work."""
        for future, (name, line) in running.items():
            if future.running():
                seconds = time.monotonic() - self._started.setdefault(future, time.monotonic())
                if seconds >= self._due.get(future, _FIRST_SECONDS):
                    terminal.say(terminal.stage_row(name, line, "running", seconds=seconds))
                    self._due[future] = seconds + min(seconds, _LONGEST_SILENCE)

    def started(self, future: Future[Any]) -> float:
        """By `time.monotonic`."""
        return self._started.get(future, time.monotonic())


@contextmanager
def compilation_announced() -> Iterator[None]:
    """numba compiles the solvers on their first use, and keeps the result for later runs."""
    from numba.core import event

    once = threading.Lock()

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            if once.acquire(blocking=False):
                terminal.say(
                    "  Compiling the solvers. This happens once after installing, and takes up to a minute."
                )

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
