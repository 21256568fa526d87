"""A small process that reports a run which was killed too abruptly to report itself.

The run writes a line of JSON to it whenever it has something new to say, and `null` when it ends. If
the pipe closes without that, the run was killed.
"""

import json
import signal
import subprocess
import sys
from contextlib import suppress
from typing import Any


class Watcher:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )

    def tell(self, message: dict[str, Any] | None) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.write(json.dumps(message, default=str).encode() + b"\n")
            self._process.stdin.flush()

    def dismiss(self) -> None:
        self.tell(None)
        self._process.communicate()


def main() -> None:
    # A service manager sends this to every process of the run at once.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    latest = None
    for line in sys.stdin:
        if (latest := json.loads(line)) is None:
            return
    if latest:
        from flows.attempt import report_killed

        report_killed(latest)


if __name__ == "__main__":
    main()
