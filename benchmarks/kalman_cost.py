"""What the companion methods cost on a line of 20 subsegments × 40 quarters, against its RSSM search.

    python -m benchmarks.kalman_cost

CPU seconds on one thread, the best of three, after compiling. The search is timed without glum's
confirmation. Fails if the bagged Kalman Cape Cod costs more than twice the search.
"""

import sys
import time
from functools import partial

import pandas as pd
from threadpoolctl import threadpool_limits

from rssm_model.classical.cape_cod_family import generalized_cape_cod
from rssm_model.development import develop
from rssm_model.kalman import kalman_bf
from rssm_model.method import MethodInput
from rssm_model.simulation import simulate_book
from rssm_model.state_space import fit_line
from rssm_model.triangle_glm import odp_glm
from schemas.line import LineSettings

TARGET = 2.0


def seconds(call):
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def main():
    book = simulate_book(lines=3, subsegments=20, claims=135_000)
    settings = LineSettings(rssm={"confirm": False})
    rows = {}
    for line in book.lines:
        experience = book.experience(line)
        for basis, developed in develop(experience, settings).items():
            search = partial(fit_line, experience, developed, settings.rssm)
            given = MethodInput(
                experience, developed, search().apriori[:, : len(experience.origins)], settings
            )
            rows[line, basis] = {"rssm_search": seconds(search)} | {
                method.__name__: seconds(partial(method, given))
                for method in (kalman_bf, generalized_cape_cod, odp_glm)
            }
    table = pd.DataFrame(rows).T
    table["kalman / search"] = table["kalman_bf"] / table["rssm_search"]
    print(table.round(3).to_string())
    return table["kalman / search"].max() <= TARGET


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(0 if main() else f"The Kalman Cape Cod costs more than {TARGET:g} times the search.")
