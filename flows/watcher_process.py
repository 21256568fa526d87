"""The process that `flows.watcher` starts. It loads next to nothing unless the run is killed."""

import json
import signal
import sys


def main() -> None:
    # A service manager sends this to every process of the run at once.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    latest = None
    for line in sys.stdin:
        if (latest := json.loads(line)) is None:
            return
    if latest:
        from flows.attempt import report_killed
        from tasks.store import scratch

        scratch.remove_abandoned()
        report_killed(latest)
