"""Do the ranges hold? Ours, Mack's and the ODP bootstrap's, against real and simulated run-off.

    python -m benchmarks.calibration              the 252 scoring triangles at 2007; fails if off target
    python -m benchmarks.calibration alone        each of them by itself
    python -m benchmarks.calibration peers        each by itself, the rest being [peers]; fails if off target
    python -m benchmarks.calibration others       earlier valuations, medmal and prodliab, and line totals
    python -m benchmarks.calibration simulated    segments, lines and books whose true unpaid is known

Widths are of the 90% interval. On Schedule P, width and CRPS are shares of the actual cumulative paid;
on simulated books, of the true unpaid.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.accuracy import each_alone
from rssm_model.backtest import calibration
from rssm_model.backtest.score import bootstrap_draws, selected_draws
from rssm_model.line_study import NO_METHODS, LineStudy, run_steps
from rssm_model.simulation import simulate_book
from rssm_model.triangles.experience import latest_values
from rssm_model.uncertainty import combine_lines, mack
from rssm_model.uncertainty.hindcast import reruns
from rssm_model.uncertainty.mack import mack_quantiles
from rssm_model.uncertainty.predictive import draws_of, learn_risk
from rssm_model.uncertainty.summary import percentile_among
from schemas.line import LineSettings
from tests.support.schedule_p import SCORING_LINES, scoring_experience

SETTINGS = LineSettings(rssm={"confirm": False}, ranges={"bootstrap_draws": 10_000})
KS_TARGET, COVERAGE_TARGET = 0.086, (0.86, 0.94)


def selected_only(experience):
    """The study without the other methods, which the ranges do not need."""
    steps = run_steps(experience, SETTINGS, done={"methods": NO_METHODS}, weigh_links=False)
    return LineStudy(experience, steps["development"], steps["fit"], (), steps["reserves"], ())


def run_off_draws(study):
    """The line's draws of all its unpaid, and then each segment's."""
    earlier = reruns(study.experience, SETTINGS)
    for whole_line in (True, False):
        risk = learn_risk(study.experience, study.developed, study.selection, earlier, whole_line=whole_line)
        yield from draws_of(risk, risk.run_off, SETTINGS.ranges)


def judged(draws, outcome, scale):
    ordered = np.sort(draws)
    middles = (np.arange(len(ordered)) + 0.5) / len(ordered)
    crps = 2 * np.mean(((outcome < ordered) - middles) * (ordered - outcome))
    low, high = np.quantile(ordered, [0.05, 0.95])
    return {
        "percentile": percentile_among(ordered, outcome),
        "width": (high - low) / scale,
        "crps": crps / scale,
    }


def schedule_p_scores(line, as_of):
    """A row for each company and method, and one for the line's total, at the last age then seen."""
    experience, squares = scoring_experience(line, as_of)
    size, triangles = len(experience.origins), experience.booked["paid"]
    actual, paid = squares[:, :size, size - 1].sum(axis=1), latest_values(triangles).sum(axis=1)
    horizon = np.full(experience.premium.shape, size - 1)
    fitted, levels = mack(triangles), (np.arange(10_000) + 0.5) / 10_000
    moments = zip(fitted.ultimate.sum(axis=1) - paid, fitted.total_standard_error, strict=True)
    study = selected_only(experience)
    methods = {
        "selected": selected_draws(study, horizon, SETTINGS),
        "mack": [mack_quantiles(mean, error, levels) for mean, error in moments],
        "odp_bootstrap": bootstrap_draws(experience, horizon, SETTINGS),
    }
    rows = [
        {"level": "company", "method": method, **judged(draws, outcome - to_date, outcome)}
        for method, companies in methods.items()
        for draws, outcome, to_date in zip(companies, actual, paid, strict=True)
        if draws is not None and np.isfinite(draws).all()
    ]
    (whole,) = selected_draws(study, horizon, SETTINGS, whole_line=True)
    total = judged(whole, (actual - paid).sum(), actual.sum())
    return pd.DataFrame([*rows, {"level": "line", "method": "selected", **total}]).assign(
        line=line, as_of=as_of
    )


def simulated_scores(seed, inflation_volatility):
    book = simulate_book(seed, inflation_volatility=inflation_volatility)
    rows, lines = [], {}

    def add(level, draws, truth):
        rows.append({"level": level, "method": "selected", **judged(draws, truth, truth)})

    for line in book.lines:
        study = selected_only(book.experience(line))
        truth = book.truth[book.truth["line"] == line].groupby(["segment", "subsegment"])["unpaid"].sum()
        lines[line], *segments = run_off_draws(study)
        for draws, unpaid in zip(segments, truth, strict=True):
            add("segment", draws, unpaid)
        add("line", lines[line], truth.sum())
    add("book", combine_lines(lines, SETTINGS.ranges), book.truth["unpaid"].sum())
    return pd.DataFrame(rows).assign(inflation_volatility=inflation_volatility)


def show(title, scores, by=()):
    scores, keys = scores.assign(basis="paid"), [*by, "method"]
    sharpness = scores.groupby(keys).agg(
        median_width=("width", "median"), mean_width=("width", "mean"), crps=("crps", "mean")
    )
    table = (
        calibration(scores, by)
        .drop(columns="basis")
        .rename(columns={"segments": "cases"})
        .join(sharpness, on=keys)
    )
    print(f"\n{title}\n{table.to_string(index=False, float_format='{:.4f}'.format)}")
    return table


def scoring_set():
    scores = pd.concat(schedule_p_scores(line, 2007) for line in SCORING_LINES).query("level == 'company'")
    show("By line", scores, ["line"])
    ours = show("The scoring set at 2007", scores).set_index("method").loc["selected"]
    if ours["ks"] >= KS_TARGET or not COVERAGE_TARGET[0] <= ours["coverage_90"] <= COVERAGE_TARGET[1]:
        raise SystemExit(f"Off target: KS under {KS_TARGET}, with coverage within {COVERAGE_TARGET}.")


def one_company(with_peers):
    rows = []
    for line in SCORING_LINES:
        experience, squares = scoring_experience(line)
        for company, square in zip(each_alone(experience, with_peers), squares, strict=True):
            horizon = np.full(company.premium.shape, len(company.ages) - 1)
            (draws,) = selected_draws(selected_only(company), horizon, SETTINGS)
            actual, paid = square[:, -1].sum(), latest_values(company.booked["paid"]).sum()
            rows.append({"method": "selected", **judged(draws, actual - paid, actual)})
    table = show(f"The scoring set at 2007, {'with peers' if with_peers else 'alone'}", pd.DataFrame(rows))
    if with_peers and table["ks"].item() >= KS_TARGET:
        raise SystemExit(f"Off target: KS under {KS_TARGET}.")


def others():
    lines = (*SCORING_LINES, "medmal", "prodliab")
    scores = pd.concat(schedule_p_scores(line, as_of) for as_of in range(2003, 2008) for line in lines)
    companies = scores.query("level == 'company'")
    scoring = companies["line"].isin(SCORING_LINES)
    show("The scoring set at each valuation", companies[scoring], ["as_of"])
    show("Two other lines, 2003 to 2007 together", companies[~scoring], ["line"])
    show("The same at 2007", companies[~scoring].query("as_of == 2007"), ["line"])
    show("Line totals, 2003 to 2007 together", scores.query("level == 'line'"))


def simulated(seeds):
    scores = pd.concat(
        simulated_scores(seed, volatility) for volatility in (0, 0.02) for seed in range(seeds)
    )
    show(f"Simulated quarterly books, {seeds} seeds", scores, ["inflation_volatility", "level"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parts = {
        "scoring": scoring_set,
        "alone": lambda: one_company(with_peers=False),
        "peers": lambda: one_company(with_peers=True),
        "others": others,
        "simulated": lambda: simulated(arguments.seeds),
    }
    parser.add_argument("data", nargs="?", choices=parts, default="scoring")
    parser.add_argument("--seeds", type=int, default=30)
    arguments = parser.parse_args()
    parts[arguments.data]()
