"""Writes a simulated portfolio and one account to rate, whose true factors are known.

python -m examples.large_account.write_files FOLDER
rssm rate-account FOLDER/portfolio.csv FOLDER/account.csv
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

YEARS = np.arange(2018, 2027)
CDF = np.array([1.0, 1.0, 1.02, 1.05, 1.12, 1.3, 1.7, 2.8, np.nan])  # the last year is the one to rate
MEAN_CLAIM = 20_000


def simulate(accounts=80, seed=0):
    """Each account's `truth` starts about 25% from its exposure cost, and wanders about 8% a year."""
    rng = np.random.default_rng(seed)
    shape = (accounts, len(YEARS))
    cost = np.round(rng.lognormal(12.5, 0.8, (accounts, 1)) * 1.04 ** np.arange(len(YEARS)), -3)
    truth = np.exp(rng.normal(-0.04, 0.25, (accounts, 1)) + rng.normal(0, 0.08, shape).cumsum(axis=1))
    claims = rng.poisson(truth * cost / np.nan_to_num(CDF, nan=1) / MEAN_CLAIM)
    columns = {
        "account": np.repeat([f"A{number:03}" for number in range(accounts)], len(YEARS)),
        "origin": np.tile(YEARS, accounts),
        "exposure_cost": cost.ravel(),
        "losses": np.where(np.isnan(CDF), np.nan, rng.gamma(claims, MEAN_CLAIM).round()).ravel(),
        "cdf": np.tile(CDF, accounts),
        "truth": truth.ravel(),
    }
    return pd.DataFrame(columns)


def write_files(folder):
    book = simulate()
    last = book["account"] == book["account"].iloc[-1]
    folder.mkdir(parents=True, exist_ok=True)
    book[~last].drop(columns="truth").to_csv(folder / "portfolio.csv", index=False)
    book[last].drop(columns=["account", "truth"]).to_csv(folder / "account.csv", index=False)
    print(f"The account's true factor for {YEARS[-1]} is {book['truth'].iloc[-1]:.3f}.")


if __name__ == "__main__":
    write_files(Path(sys.argv[1]))
