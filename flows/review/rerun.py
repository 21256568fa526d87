"""`rssm run`, started from the page as a process of its own, with its progress."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable

from tasks.job import Job


class Rerun:
    """Calls `on_progress` for each line of output, and `on_end` once the process has ended."""

    def __init__(self, job: Job, on_progress: Callable[[], None], on_end: Callable[[], None]) -> None:
        self.lines: list[str] = ["Starting the run."]
        self.status: int | None = None  # the exit status, once it has ended
        words = ["run", str(job.path), "--out", str(job.out.root), "--as-of", job.valuation.isoformat()]
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "flows.cli", *words],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"},
            encoding="utf-8",
            errors="replace",
        )
        self._reader = threading.Thread(target=self._read, args=(on_progress, on_end), daemon=True)
        self._reader.start()

    def wait(self) -> None:
        """A run is left to finish, or to tidy up after Ctrl+C, which reaches it too."""
        self._reader.join()

    def _read(self, on_progress: Callable[[], None], on_end: Callable[[], None]) -> None:
        with self._process as process:
            for line in process.stdout or ():
                self.lines.append(line.rstrip())
                on_progress()
        try:
            on_end()
        finally:
            self.status = process.returncode
            on_progress()
