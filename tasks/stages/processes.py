"""Further processes for the lines and tables of a large book. In one process, threads mostly take turns.

A stage goes to a process only if one is ready and idle, and otherwise runs on the calling thread. So
no stage waits for a process to start, and none is lost if one dies. Results pass through the store;
only the call and its outcome go down the pipes.
"""

import gc
import os
import pickle
import queue
import subprocess
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar

from tasks import helper_process
from tasks.threads import limit_threads

Result = TypeVar("Result")

_LOST = (EOFError, OSError, ValueError, pickle.UnpicklingError)


class Processes:
    def __init__(self) -> None:
        self._all: list[subprocess.Popen[bytes]] = []
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

    def start(self, count: int) -> None:
        """Brings their number up to `count`, and returns at once."""
        while len(self._all) < count:
            process = helper_process.start(__name__)  # it finishes its stage after a Ctrl-C, as a thread does
            self._all.append(process)
            threading.Thread(target=self._await_ready, args=[process], daemon=True).start()

    def share(self, works: Sequence[Callable[[], Result]]) -> list[Result]:
        """Each of the `works`, as for `run`, done by the idle processes and this one between them."""
        with ThreadPoolExecutor(1 + self._idle.qsize(), initializer=limit_threads) as threads:
            return list(threads.map(self.run, works))

    @property
    def any_idle(self) -> bool:
        return not self._idle.empty()

    def run(self, work: Callable[[], Result]) -> Result:
        """`work` must be something that can be pickled, and safe to do twice."""
        try:
            process = self._idle.get_nowait()
            assert process.stdin is not None and process.stdout is not None
            pickle.dump(work, process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (queue.Empty, *_LOST):
            answer = None
        if answer is None:
            return work()
        self._idle.put(process)
        result, error = answer
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        for process in self._all:
            process.kill()
            with suppress(OSError), process:
                pass

    def _await_ready(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout is not None
        with suppress(*_LOST):
            pickle.load(process.stdout)
            self._idle.put(process)


def main() -> None:
    """The body of each process. It ends the moment that its parent does, even in the middle of a stage."""
    questions, answers = helper_process.pipes_of_parent()
    calls: queue.SimpleQueue[Callable[[], Any]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                calls.put(pickle.load(questions))
        finally:
            os._exit(0)

    def send(answer: tuple[Any, Exception | None]) -> None:
        answers.write(pickle.dumps(answer))
        answers.flush()

    gc.disable()
    import_module("tasks.stages.work")
    import_module("tasks.stages.version")
    limit_threads()
    gc.freeze()
    gc.set_threshold(50_000)
    gc.enable()
    threading.Thread(target=listen, daemon=True).start()
    send((None, None))
    while True:
        try:
            send((calls.get()(), None))
        except Exception as error:
            error.add_note("".join(traceback.format_exception(error)))
            pickle.loads(pickle.dumps(error))  # if it cannot travel, end here: the parent then runs the stage
            send((None, error))
