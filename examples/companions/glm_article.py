"""Five over-dispersed Poisson models of the New Jersey Manufacturers workers' compensation triangle.

    python -m examples.companions.glm_article

The models are those of Taylor and McGuire's CAS monograph, Stochastic Loss Reserving Using Generalized
Linear Models (2016), as retold in the article Reserving with GLMs. The triangle is NAIC Schedule P as
compiled by Meyers and Shi, read from the chainladder package (the `dev` extra).
"""

import numpy as np
import pandas as pd

from rssm_model.triangle_glm import fit_glm
from tests.support.schedule_p import peer_data

CURVES = "origin + origin^2 + (development - 1) + hinge(development, 7.5)"
FORMULAS = {
    1: "0 + C(origin) + C(development)",
    2: "C(development) + origin + origin^2",
    3: CURVES,
    4: f"{CURVES} + (development == 2)",
    5: f"{CURVES} + (development == 2) + (development == 4) + (development == 1):(origin <= 6)"
    " + (development == 2):(origin <= 6) + (development == 3):origin",
}


def new_jersey_paid():
    """(10, 10) cumulative paid losses, NaN after 1997."""
    table = pd.read_csv(peer_data("clrd.csv")).query("LOB == 'wkcomp' and GRCODE == 7080")
    return table.pivot(index="AccidentYear", columns="DevelopmentLag", values="CumPaidLoss").to_numpy(float)


def main():
    increments = np.diff(new_jersey_paid(), prepend=0)
    for number, formula in FORMULAS.items():
        fit = fit_glm(increments, formula)
        print(f"\nModel {number}: {formula}")
        print(fit.coefficients.to_string(index=False, float_format="{:.4f}".format))
        print(f"scale {fit.scale:.3f}, deviance {fit.deviance:.1f}, reserve {fit.reserves.sum():,.3f}")


if __name__ == "__main__":
    main()
