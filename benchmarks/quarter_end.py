"""The cost of a usual book, against an empty Prefect flow on its temporary server.

    python -m benchmarks.quarter_end

Six lines of 20 subsegments and 40 quarters, a million transactions, every default (ranges too). Each
command is a fresh process, timed by the wall clock. Prefect's database and the compiled code are
warmed first, for the peer as for us. Memory is the peak of the process and its children together.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

import flows
from rssm_model.simulation import simulate_book

EMPTY_FLOW = "from prefect import flow\n@flow\ndef empty():\n    pass\nempty()"
RSSM = Path(sys.executable).with_name("rssm")


def measure(command, environment):
    """Seconds, and peak gigabytes."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(
                peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
            )
        time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - started, peak / 1e9


def write_study(folder, **size):
    book = simulate_book(**size)
    (folder / "extracts").mkdir(parents=True)
    book.claims.to_csv(folder / "extracts" / "claims.csv", index=False)
    book.premium.to_csv(folder / "extracts" / "premium.csv", index=False)
    (folder / "study.toml").write_bytes(
        (Path(flows.__file__).parent / "commands" / "example_study.toml").read_bytes()
    )
    return [RSSM, "run", folder / "study.toml"], len(book.claims)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"} | {
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
            "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
        }
        small, _ = write_study(folder / "small", lines=1, subsegments=4, quarters=12, claims=2000)
        usual, transactions = write_study(folder / "usual", lines=6, subsegments=20, claims=275_000)
        measure(small, environment)

        peer = [measure([sys.executable, "-c", EMPTY_FLOW], environment)[0] for _ in range(2)]
        seconds, gigabytes = measure(usual, environment)
        by_stage = Counter()
        for stage in json.loads((folder / "usual/out/2025-12-31/run.json").read_text(encoding="utf-8"))[
            "stages"
        ]:
            by_stage[stage["name"]] += stage["seconds"]
        again, _ = measure(usual, environment)
        peer.append(measure([sys.executable, "-c", EMPTY_FLOW], environment)[0])
        empty = statistics.median(peer)

    print(f"empty flow (median of 3)  {empty:6.1f} s")
    print(f"usual book                {seconds:6.1f} s  {seconds / empty:.2f}× (target 5)")
    print(f"its peak memory           {gigabytes:6.2f} GB (target 2)")
    print(f"nothing to do             {again:6.1f} s  {again / empty:.2f}× (target 0.3)")
    print(
        f"{transactions:,} transactions; seconds summed over lines:",
        {n: round(s, 1) for n, s in by_stage.items()},
    )


if __name__ == "__main__":
    main()
