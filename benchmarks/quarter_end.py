"""The cost of a usual book, against an empty Prefect flow on its temporary server.

    python -m benchmarks.quarter_end [--large]

Six lines of 20 subsegments and 40 quarters, a million transactions, every default (ranges too). It is
run, run again with nothing to do, run after a change of the indication's trend, and run after one
override. `--large` adds a book with ten times the subsegments and the transactions.

Each command is a fresh process, timed by the wall clock. Prefect's database and the compiled code
are warmed first, for the peer as for us. Memory is the peak of the process and its children together.
"""

import argparse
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

from rssm_model.simulation import simulate_book

EMPTY_FLOW = "from prefect import flow\n@flow\ndef empty():\n    pass\nempty()"
RSSM = Path(sys.executable).with_name("rssm")
STUDY = """
[study]
valuation_date = 2025-12-31
grain = "quarter"
segments = ["segment", "subsegment"]

[claims]
path = "extracts/claims.csv"
layout = "transactions"

[premium]
path = "extracts/premium.csv"
layout = "earned"

[profitability]
variable_expense_ratio = 0.18
fixed_expense_ratio = 0.09
target_combined_ratio = 0.95
"""
TREND = """
[indication]
loss_trend = 0.04
"""
OVERRIDE = """
[[override]]
line = "{line}"
origin = "2025Q4"
apriori_loss_ratio = 0.8
reason = "Benchmark"
author = "Benchmark"
"""


def measure(command, environment):
    """Seconds, and peak gigabytes."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while True:
        with suppress(psutil.NoSuchProcess):
            peak = max(
                peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
            )
        with suppress(psutil.TimeoutExpired):
            status = process.wait(0.25)
            break
    if status:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - started, peak / 1e9


def write_study(folder, **size):
    book = simulate_book(**size)
    (folder / "extracts").mkdir(parents=True)
    book.claims.to_csv(folder / "extracts" / "claims.csv", index=False)
    book.premium.to_csv(folder / "extracts" / "premium.csv", index=False)
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    return len(book.claims)


def stages_of(folder):
    return json.loads((folder / "out/2025-12-31/run.json").read_text(encoding="utf-8"))["stages"]


def seconds_by_stage(folder):
    total = Counter()
    for stage in stages_of(folder):
        total[stage["name"]] += stage["seconds"]
    return ", ".join(f"{name} {seconds:.1f}" for name, seconds in total.items() if seconds >= 0.05)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="add the ten-times book")
    large = parser.parse_args().large
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"} | {
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_SERVER_EPHEMERAL_ENABLED": "true",
            "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "120",
        }
        peer, rows = [], []

        def run(name, target, book):
            """An empty flow is timed before each run, so that both meet the same machine."""
            peer.append(measure([sys.executable, "-c", EMPTY_FLOW], environment)[0])
            seconds, gigabytes = measure([RSSM, "run", book / "study.toml"], environment)
            rows.append((name, target, seconds, gigabytes, seconds_by_stage(book)))

        write_study(folder / "small", lines=1, subsegments=4, quarters=12, claims=2000)
        measure([RSSM, "run", folder / "small" / "study.toml"], environment)
        usual = folder / "usual"
        transactions = write_study(usual, lines=6, subsegments=20, claims=275_000)
        run(f"usual book, {transactions:,} transactions", "2.4×, 2 GB", usual)
        run("nothing to do", "0.3×", usual)
        (usual / "study.toml").write_text(STUDY + TREND, encoding="utf-8")
        run("after a change of trend", "1.2×", usual)
        line = next(stage["line"] for stage in stages_of(usual) if stage["line"])
        (usual / "overrides.toml").write_text(OVERRIDE.format(line=line), encoding="utf-8")
        run("after one override", "1.5×", usual)
        if large:
            transactions = write_study(folder / "large", lines=6, subsegments=200, claims=2_750_000)
            run(f"ten times, {transactions:,} transactions", "6×, 4 GB", folder / "large")

    empty = statistics.median(peer)
    print(f"{f'empty flow (median of {len(peer)})':<38}{empty:6.1f} s")
    for name, target, seconds, gigabytes, by_stage in rows:
        print(f"{name:<38}{seconds:6.1f} s {seconds / empty:6.2f}× {gigabytes:5.2f} GB  (target {target})")
        print(f"    seconds summed over lines: {by_stage}")


if __name__ == "__main__":
    main()
