"""Shrinkage on State Farm's and USAA's commercial auto paid loss ratios, beside what was paid later.

    python -m examples.companions.commercial_auto [--mcmc] [--plot factors.png]

Venter's slides fit these two insurers but give neither their years nor their loo values, so this is not a
replication. The data is NAIC Schedule P at 2007, as compiled by the CAS, read from the chainladder
package (the `dev` extra). `--mcmc` needs the `bayes` extra and a few minutes.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure

from rssm_model.development import develop
from rssm_model.shrinkage import fit_lasso, fit_mcmc, rectangle_of
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings
from tests.support.schedule_p import schedule_p

INSURERS = {"State Farm": 1767, "USAA": 2003}
DIRECTIONS = ("row", "column", "diagonal", "additive")


def commercial_auto(code):
    """Premium (10,) and the whole square of cumulative paid losses (10, 10)."""
    rows = schedule_p().query("LOB == 'comauto'").set_index("GRCODE").loc[code]
    square = rows.pivot(index="AccidentYear", columns="DevelopmentLag", values="CumPaidLoss")
    return rows.groupby("AccidentYear")["EarnedPremNet"].first().to_numpy(float), square.to_numpy(float)


def study(name, method):
    premium, square = commercial_auto(INSURERS[name])
    experience = experience_from_arrays(premium, paid=square)
    developed = develop(experience, LineSettings())["paid"]
    increments = np.diff(experience.booked["paid"][0], prepend=0)
    fit = method(rectangle_of(increments / premium[:, None]))

    print(f"\n{name}\n{fit.models.round(3).to_string(index=False)}")
    print(f"Reserve {premium @ fit.fitted.sum(axis=1, where=np.isnan(increments)):,.0f}")
    if fit.future is not None:
        print(
            "90% predictive interval {:,.0f} to {:,.0f}".format(*np.percentile(fit.future @ premium, [5, 95]))
        )
    print(f"Chain ladder {(developed.latest * (developed.cdf - 1)).sum():,.0f}")
    print(f"Paid later {(square[:, -1] - developed.latest).sum():,.0f}")
    for doubt in fit.doubts:
        print(f"Doubt: {doubt}")
    return fit


def plot_factors(fits, path):
    figure = Figure(figsize=(12, 5), layout="constrained")
    for (name, fit), panels in zip(fits.items(), figure.subplots(len(fits), len(DIRECTIONS)), strict=True):
        for direction, axes in zip(DIRECTIONS, panels, strict=True):
            rows = fit.factors[fit.factors["direction"] == direction]
            axes.fill_between(rows["position"], rows["lower"], rows["upper"], alpha=0.2)
            axes.plot(rows["position"], rows["factor"], "o-")
            axes.set(title=f"{name}: {direction}", visible=len(rows) > 0)
    figure.savefig(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--mcmc", action="store_true")
    parser.add_argument("--plot", metavar="FILE", help="draw the factors in this image file")
    arguments = parser.parse_args()
    fits = {name: study(name, fit_mcmc if arguments.mcmc else fit_lasso) for name in INSURERS}
    if arguments.plot:
        plot_factors(fits, arguments.plot)


if __name__ == "__main__":
    main()
