"""A small process that reports a run which was killed too abruptly to report itself.

The run writes a line of JSON to it whenever it has something new to say, and `null` when it ends. If
the pipe closes without that, the run was killed.
"""

import json
import subprocess
from contextlib import suppress
from typing import Any

from tasks import helper_process


class Watcher:
    def __init__(self) -> None:
        self._process = helper_process.start("flows.watcher_process", stdout=subprocess.DEVNULL)

    def tell(self, message: dict[str, Any] | None) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.write(json.dumps(message, default=str).encode() + b"\n")
            self._process.stdin.flush()

    def dismiss(self) -> None:
        self.tell(None)
        self._process.communicate()
