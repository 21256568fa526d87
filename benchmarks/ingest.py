"""From a CSV of transactions to validated triangles, beside a bare DuckDB group-by and chainladder-python.

    python -m benchmarks.ingest [ROWS ...] [--no-claim-ids] [--no-chainladder] [--repeats N]

Each contender runs in a process of its own, once on a small file so that start-up is left out and
then on the large one. The fastest repeat counts.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from datetime import date
from pathlib import Path

import psutil

VALUATION = date(2025, 12, 31)
KEYS = ["line", "segment", "subsegment"]


def write_extracts(folder, rows, claim_ids):
    """Six lines × 20 subsegments × 40 quarters, four transactions a claim, in no particular order."""
    import duckdb

    folder.mkdir()
    path = """'Line ' || (k % 6) AS line, 'Segment ' || (k // 6 % 4) AS segment,
        'Area ' || (k // 24) AS subsegment"""
    identifier = "'C' || lpad(claim::VARCHAR, 8, '0') AS claim_id," if claim_ids else ""
    duckdb.sql(f"""
        COPY (
            WITH drawn AS (SELECT i, hash(i, 1) % {rows // 4} AS claim FROM range({rows}) AS t(i)),
            claims AS (SELECT *, hash(claim, 2) % 120 AS k, (hash(claim, 3) % 3653)::INT AS day FROM drawn)
            SELECT {identifier} {path}, DATE '2016-01-01' + day AS accident_date,
                accident_date + (hash(i, 4) % least(1500, 3653 - day))::INT AS transaction_date,
                (hash(i, 5) % 500000) / 100 AS paid,
                ((hash(i, 6) % 800000)::INT - 390000) / 100 AS case_change
            FROM claims
        ) TO '{folder / "claims.csv"}'
    """)
    duckdb.sql(f"""
        COPY (
            SELECT {path}, (2016 + q // 4) || 'Q' || (q % 4 + 1) AS origin, {rows} AS earned_premium
            FROM range(120) AS s(k), range(40) AS o(q)
        ) TO '{folder / "premium.csv"}'
    """)


def ours(folder):
    from rssm_model.triangles.experience import latest_values
    from schemas.study import Study
    from tasks.experience import experience_of
    from tasks.ingest import read_extracts
    from tasks.validation.checks import validate

    study = Study.model_validate(
        {
            "study": {"grain": "quarter", "segments": KEYS[1:]},
            "claims": {"path": "claims.csv", "layout": "transactions"},
            "premium": {"path": "premium.csv"},
        }
    )
    extracts = read_extracts(study, folder, VALUATION)
    validate(extracts, study, VALUATION)
    lines = [experience_of(study, name, line, VALUATION) for name, line in extracts.lines.items()]
    return sum(latest_values(line.booked["paid"]).sum() for line in lines)


def group_by(folder):
    import duckdb

    duckdb.sql("SET enable_progress_bar = false")
    cells = duckdb.sql(f"""
        SELECT line, segment, subsegment, date_trunc('quarter', accident_date),
            date_trunc('quarter', transaction_date), sum(paid) AS paid, sum(case_change)
        FROM '{folder / "claims.csv"}' GROUP BY ALL
    """)
    return cells.fetchnumpy()["paid"].sum()


def chainladder(folder):
    import chainladder as cl
    import pandas as pd

    triangle = cl.Triangle(
        pd.read_csv(folder / "claims.csv"),
        origin="accident_date",
        development="transaction_date",
        index=KEYS,
        columns=["paid", "case_change"],
        cumulative=False,
    )
    return triangle.grain("OQDQ").incr_to_cum()["paid"].latest_diagonal.sum().sum()


CONTENDERS = {"DuckDB group-by": group_by, "rssm": ours, "chainladder": chainladder}


def peak_bytes():
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    if sys.platform == "linux":  # getrusage would count the parent's peak too
        return 1024 * int(Path("/proc/self/status").read_text("utf-8").split("VmHWM:")[1].split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(name, small, large):
    CONTENDERS[name](Path(small))
    wall, cpu = time.perf_counter(), time.process_time()
    paid = CONTENDERS[name](Path(large))
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    print(json.dumps({"wall": wall, "cpu": cpu, "gb": peak_bytes() / 1e9, "paid": float(paid)}))


def in_own_process(name, small, large):
    command = [sys.executable, "-m", "benchmarks.ingest", "--measure", name, str(small), str(large)]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", type=int, default=[1_000_000, 10_000_000])
    parser.add_argument("--no-claim-ids", action="store_true")
    parser.add_argument("--no-chainladder", action="store_true")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(*options.measure)
    names = [name for name in CONTENDERS if name != "chainladder" or not options.no_chainladder]
    print(f"{'rows':>11} {'':16} {'wall s':>7} {'× DuckDB':>9} {'CPU s':>7} {'× DuckDB':>9} {'peak GB':>8}")
    for rows in options.rows:
        with tempfile.TemporaryDirectory() as scratch:
            small, large = Path(scratch, "small"), Path(scratch, "large")
            write_extracts(small, 20_000, not options.no_claim_ids)
            write_extracts(large, rows, not options.no_claim_ids)
            runs = [
                {name: in_own_process(name, small, large) for name in names} for _ in range(options.repeats)
            ]
        best = {name: {key: min(run[name][key] for run in runs) for key in runs[0][name]} for name in names}
        bare = best[names[0]]
        for name, run in best.items():
            assert abs(run["paid"] / bare["paid"] - 1) < 1e-9, f"{name} found another total paid"
            print(
                f"{rows:11,} {name:16} {run['wall']:7.2f} {run['wall'] / bare['wall']:9.2f} "
                f"{run['cpu']:7.2f} {run['cpu'] / bare['cpu']:9.2f} {run['gb']:8.2f}"
            )


if __name__ == "__main__":
    main()
