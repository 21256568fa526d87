"""Shrinkage on simulated deaths by year and age, where the true age, year and cohort effects are known.

python -m examples.companions.mortality           the lasso
python -m examples.companions.mortality --mcmc    the posterior too; needs the `bayes` extra
"""

import argparse

import numpy as np

from rssm_model.shrinkage import fit_lasso, fit_mcmc, rectangle_of
from schemas.companions import ShrinkageSettings

YEARS, AGES = np.arange(2005, 2020), np.arange(60, 72)
SETTINGS = ShrinkageSettings(
    directions=(("row", "column"), ("row", "column", "diagonal")),
    priors=("laplace",),
    additive=False,
    drop_variables=False,
)


def simulate(seed=0):
    """Deaths, lives and the true death rates, each (years, ages).

    Mortality rises 9% with each year of age, improves 2% a year until 2012 and no further, and falls
    1.5% with each year of birth after 1946.
    """
    year, age = np.meshgrid(YEARS, AGES, indexing="ij")
    log_rate = 0.09 * (age - 60) - 0.02 * (np.minimum(year, 2012) - 2005)
    rates = 0.008 * np.exp(log_rate - 0.015 * np.maximum(year - age - 1946, 0))
    lives = 300_000 * 0.97 ** (age - 60)
    return np.random.default_rng(seed).poisson(lives * rates), lives, rates


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mcmc", action="store_true")
    deaths, lives, rates = simulate()
    rectangle = rectangle_of(deaths, lives, diagonal="difference")
    print("Rows are years, columns are ages and diagonals are years of birth.")
    print(f"Mean error of the crude rates: {np.abs(deaths / lives / rates - 1).mean():.2%}")
    for method in (fit_lasso, fit_mcmc)[: 1 + parser.parse_args().mcmc]:
        fit = method(rectangle, SETTINGS)
        print(f"\n{method.__name__}\n{fit.models.round(3).to_string(index=False)}")
        print(f"Mean error of the fitted rates: {np.abs(fit.fitted / lives / rates - 1).mean():.2%}")
        print(f"Scale: {fit.scale:.2f} (deaths are Poisson, so the truth is 1)")
        for doubt in fit.doubts:
            print(f"Doubt: {doubt}")


if __name__ == "__main__":
    main()
