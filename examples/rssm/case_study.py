"""The case study of Korn's section 10: three segments of two subsegments, with premium of 1,000 a year.

python -m examples.rssm.case_study [CHART.png]

The paper's own data is in an appendix that we do not have, so the data here is simulated, with changes
like those that the paper describes. Its deviances are therefore not the paper's.
"""

import sys

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from rssm_model.state_space import RSSM

YEARS = np.arange(1, 11)
CDF = np.array([1.0, 1.0, 1.0, 1.02, 1.05, 1.1, 1.2, 1.4, 1.8, 3.0])
BOOK = np.interp(YEARS, [2, 5, 6, 9], [0, 0.25, 0.25, 0.05])
SEGMENTS = {
    "1": np.interp(YEARS, [1, 4, 10], [0, 0.25, -0.15]),
    "2": np.interp(YEARS, [1, 10], [-0.3, 0.2]),
    "3": np.interp(YEARS, [1, 3, 7], [0.2, -0.1, 0.15]),
}


def simulate(seed=0):
    """Chain ladder loss ratios, whose variance is inverse to used premium."""
    rng = np.random.default_rng(seed)
    frames = []
    for number in range(6):
        segment = str(number // 2 + 1)
        truth = 0.6 * np.exp(BOOK + SEGMENTS[segment] + rng.normal(0, 0.12))
        used = 1000 / CDF
        keys = {"segment": segment, "subsegment": str(number + 1), "year": YEARS}
        observed = truth * rng.gamma(used / 10, 10 / used)
        frames.append(pd.DataFrame(keys | {"used_premium": used, "observed": observed, "truth": truth}))
    return pd.concat(frames, ignore_index=True)


def chart(frame, path):
    figure = Figure(figsize=(9, 7), layout="constrained")
    panels = figure.subplots(3, 2, sharex=True, sharey=True).ravel()
    for panel, ((segment, subsegment), rows) in zip(
        panels, frame.groupby(["segment", "subsegment"]), strict=True
    ):
        for column, style in (("observed", "o"), ("fitted", "-"), ("truth", ":")):
            panel.plot(rows["year"], rows[column], style, label=column)
        panel.set_title(f"Segment {segment}, subsegment {subsegment}")
    panels[0].legend()
    figure.savefig(path)


def main():
    frame = simulate()
    model = RSSM("year", segments=["segment", "subsegment"], repeats=5)
    frame["fitted"] = model.fit(frame, frame["observed"], frame["used_premium"]).predict(frame)
    print(f"Cross-validated deviance\n{model.cv_.groupby('momentum')['deviance'].min().round(5).to_string()}")
    print(f"\nSelected: momentum {model.momentum_:g}, penalty {model.penalty_:.4g}\n")
    print(model.coefficients_.query("abs(effect) > 0.03").round(3).to_string(index=False))
    print(f"\n{model.forecast().round(3).to_string(index=False)}\n")
    for column in ("observed", "fitted"):
        error = np.sqrt(((frame[column] - frame["truth"]) ** 2).mean())
        print(f"RMSE of {column} against the truth: {error:.4f}")
    if sys.argv[1:]:
        chart(frame, sys.argv[1])


if __name__ == "__main__":
    main()
