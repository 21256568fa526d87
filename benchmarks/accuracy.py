"""How near the default reserve comes to real and simulated run-off.

    python -m benchmarks.accuracy              the scoring set at 2007, and each feature switched off
    python -m benchmarks.accuracy others       earlier valuations, medmal and prodliab, and dirty neighbours
    python -m benchmarks.accuracy simulated    quarterly books whose true unpaid is known

On Schedule P the error is the mean over companies of |predicted / actual - 1|, for paid at the oldest
age that the triangle has seen, summed over its years. The first and last fail if off target.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.schedule_p import SCORING_LINES, schedule_p, scoring_experience, scoring_squares
from rssm_model.classical.basic import cape_cod, chain_ladder
from rssm_model.development import develop
from rssm_model.method import MethodInput
from rssm_model.selection.project import project
from rssm_model.selection.select import select
from rssm_model.simulation import simulate_book
from rssm_model.state_space import fit_line
from rssm_model.triangles import experience_from_arrays
from rssm_model.triangles.experience import latest_values
from schemas.line import LineSettings

TARGET = 0.050
DEFAULT, TEXTBOOK = "default", "paid chain ladder"
ABLATIONS = {
    'pattern = "segment"': {"development": {"pattern": "segment"}},
    'pattern = "line"': {"development": {"pattern": "line"}},
    "pool_ages = false": {"development": {"pool_ages": False}},
    "decay = 1": {"development": {"decay": 1}},
    'basis = "paid"': {"reserves": {"basis": "paid"}},
    'basis = "reported"': {"reserves": {"basis": "reported"}},
    "reported_weight = 0.5": {"reserves": {"reported_weight": 0.5}},
    "case_tail = false": {"reserves": {"case_tail": False}},
    "size_damping = 0": {"rssm": {"size_damping": 0}},
}


def selections(experience, variants):
    """The selected result under each variant's settings. Variants that share a fit make it once."""
    fitted = {}
    for name, tables in variants.items():
        # glum's check of the fit changes no figure, and would take most of the time.
        settings = LineSettings.model_validate(tables | {"rssm": tables.get("rssm", {}) | {"confirm": False}})
        key = (settings.development, settings.rssm)
        if key not in fitted:
            developed = develop(experience, settings)
            fitted[key] = developed, {b: fit_line(experience, d, settings.rssm) for b, d in developed.items()}
        yield name, select(experience, *fitted[key], (), settings)


def answers(experience, variants=None):
    """Each contender's name, ultimates (S, O) and projection of paid (S, O, A)."""
    for name, selection in selections(experience, {DEFAULT: {}} | (variants or {})):
        yield name, selection.ultimate, selection.projection["paid"]
    for pattern, suffix in (("segment", ""), ("credibility", ", default factors")):
        settings = LineSettings(development={"pattern": pattern})
        developed = develop(experience, settings)
        for basis in developed:
            for label, method in (("chain ladder", chain_ladder), ("Cape Cod", cape_cod)):
                estimate = method(MethodInput(experience, developed[basis], None, settings))
                yield f"{basis} {label}{suffix}", estimate.ultimate, project(experience, developed, estimate)


def errors(experience, paid, variants=None, scored=slice(None)):
    size = len(experience.origins)
    actual = paid[:, :size, size - 1].sum(axis=1)
    return pd.Series(
        {
            name: np.abs(projection[scored, :, -1].sum(axis=1) / actual - 1).mean()
            for name, _, projection in answers(experience, variants)
        }
    )


def whole_line(line):
    """Every company of a line at 2007, however dirty, and their codes."""
    table = schedule_p().query("LOB == @line")
    codes, company = np.unique(table["GRCODE"], return_inverse=True)
    cells = (company, table["AccidentYear"] - 1998, table["DevelopmentLag"] - 1)
    premium, (paid, reported) = np.zeros((len(codes), 10)), np.full((2, len(codes), 10, 10), np.nan)
    premium[cells[:2]], paid[cells], reported[cells] = table[
        ["EarnedPremNet", "CumPaidLoss", "reported"]
    ].T.values
    segments = [[f"{code:05}"] for code in codes]
    experience = experience_from_arrays(
        premium, paid=paid, reported=reported, first_origin="1998", line=line, segments=segments
    )
    return experience, codes


def among_dirty(line):
    experience, codes = whole_line(line)
    scoring_codes, _, paid, _ = scoring_squares(line)
    return errors(experience, paid, scored=np.isin(codes, scoring_codes))


def show(title, columns):
    table = pd.DataFrame(columns)
    table["mean"] = table.mean(axis=1)
    print(f"\n{title}\n{table.to_string(float_format='{:.4f}'.format)}", flush=True)
    return table


def scoring():
    lines = {line: errors(*scoring_experience(line), ABLATIONS) for line in SCORING_LINES}
    table = show("The scoring set at 2007", lines)
    return table.loc[DEFAULT, "mean"] <= TARGET and (table.loc[DEFAULT] < table.loc[TEXTBOOK]).all()


def others():
    for year in range(2003, 2007):
        show(f"At {year}", {line: errors(*scoring_experience(line, year)) for line in SCORING_LINES})
    others = [(line, year) for line in ("medmal", "prodliab") for year in (2005, 2006, 2007)]
    show("The other two lines", {f"{at[0]} {at[1]}": errors(*scoring_experience(*at)) for at in others})
    show("The scoring set among all companies", {line: among_dirty(line) for line in SCORING_LINES})
    return True


def simulated(seeds):
    rows = []
    for seed in seeds:
        book = simulate_book(seed)
        for line in book.lines:
            experience = book.experience(line)
            truth = book.truth.query("line == @line")["unpaid"].to_numpy().reshape(experience.premium.shape)
            for name, ultimate, _ in answers(experience):
                miss = (ultimate - latest_values(experience.booked["paid"]) - truth).sum(axis=1) / truth.sum()
                rows.append((name, seed, np.abs(miss).sum(), abs(miss.sum()), miss.sum()))
    scores = pd.DataFrame(rows, columns=["method", "seed", "by segment", "by line", "bias"])
    table = scores.drop(columns="seed").groupby("method", sort=False).mean()
    by_seed = scores.pivot_table("by segment", "seed", "method")
    table["books the default wins"] = by_seed.gt(by_seed[DEFAULT], axis=0).sum()
    print(f"Error as a share of the line's true unpaid, over {len(seeds)} books")
    print(table.to_string(float_format="{:.4f}".format))
    return (table[["by segment", "by line"]].idxmin() == DEFAULT).all()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", default="scoring", choices=["scoring", "others", "simulated"])
    parser.add_argument("--books", type=int, default=30, help="how many simulated books")
    arguments = parser.parse_args()
    parts = {
        "scoring": scoring,
        "others": others,
        "simulated": lambda: simulated(range(100, 100 + arguments.books)),
    }
    if not parts[arguments.part]():
        raise SystemExit("Off target.")


if __name__ == "__main__":
    main()
