"""How often a real change is named, and how often a quiet book has a finding.

    python -m benchmarks.findings [--books 30] [--first 1000]

The books have 100,000 policies and 14,000 claims. In the first kind, frequency rises by 40% for the last 18
months in a trade that has 8% of the policies. The others have no step, though every level walks by 2% a
year. Clustered books have eight uncoded storms of about 60 claims, and five policies with about 80 each.
"""

import argparse
from dataclasses import replace
from datetime import date

from threadpoolctl import threadpool_limits

from benchmarks.policy_books import LINE, QUICK, studied
from rssm_model.simulation.policies import Story, simulate_policies

SETTINGS = QUICK | {"ranges": {"enabled": False}, "rssm": {"confirm": False, "momentum": [0]}}
KINDS = {
    "planted": replace(LINE, stories=[Story(date(2024, 7, 1), {"trade": "T00"}, frequency=1.4)]),
    "quiet": LINE,
    "clustered": replace(LINE, storms=8, busy_policies=5),
}


def share_named(kind, seeds):
    named = 0
    for seed in seeds:
        found = studied(simulate_policies(KINDS[kind], seed), **SETTINGS).findings
        planted = found.query("level == 'T00' and cause == 'frequency' and change > 0")
        named += len(planted if kind == "planted" else found) > 0
    print(f"{kind}: {named} of {len(seeds)}", flush=True)
    return named / len(seeds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--books", type=int, default=30)
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        planted, *quiet = (
            share_named(kind, range(first := arguments.first + at * arguments.books, first + arguments.books))
            for at, kind in enumerate(KINDS)
        )
    raise SystemExit(0 if planted >= 0.7 and max(quiet) <= 0.1 else "Off target.")
