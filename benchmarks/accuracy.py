"""How near the default reserve comes to real and simulated run-off.

    python -m benchmarks.accuracy              the scoring set at 2007, a line's companies together
    python -m benchmarks.accuracy alone        each company by itself
    python -m benchmarks.accuracy peers        each company by itself, with the rest as [peers]
    python -m benchmarks.accuracy bare         each company by itself, with paid alone and no premium
    python -m benchmarks.accuracy small        every company of Schedule P, by what it paid
    python -m benchmarks.accuracy others       earlier valuations, and medmal and prodliab
    python -m benchmarks.accuracy simulated    quarterly books whose true unpaid is known

`--ablations` adds a row for each feature switched off. On Schedule P the error is the mean over companies of
|predicted / actual - 1|, for paid at the oldest age that the triangle has seen, summed over its years.
A part that has a target fails if it is missed.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from rssm_model.simulation import simulate_book
from rssm_model.triangles.experience import latest_values
from tests.support.schedule_p import (
    SCORING_LINES,
    scoring_experience,
    scoring_squares,
    whole_line,
    whole_squares,
)
from tests.support.scoring import DEFAULT, TARGET, TEXTBOOK, answers, errors, misses

ALONE_TARGET, MEDMAL_TARGET = 0.0545, 0.070
SMALL = 1_000
OTHER_LINES = ("medmal", "prodliab")
CHANGE_ABLATIONS = {
    f"[change] {key} = false": {"change": {key: False}}
    for key in ("enabled", "speed", "inflation", "case_adequacy", "smooth")
}
BLEND_ABLATIONS = {
    'basis = "paid"': {"reserves": {"basis": "paid"}},
    'basis = "reported"': {"reserves": {"basis": "reported"}},
    "reported_weight = 0.5": {"reserves": {"reported_weight": 0.5}},
    "case_tail = false": {"reserves": {"case_tail": False}},
}
SEGMENT_ABLATIONS = {
    'pattern = "segment"': {"development": {"pattern": "segment"}},
    'pattern = "line"': {"development": {"pattern": "line"}},
    "pool_ages = false": {"development": {"pool_ages": False}},
    "decay = 0.8": {"development": {"decay": 0.8}},
    "size_damping = 0": {"rssm": {"size_damping": 0}},
    "small_segments = false": {"rssm": {"small_segments": False}},
    'combine = "best"': {"rssm": {"combine": "best"}},
}


def companies(experience, chosen):
    """The `chosen` segments of a line made from arrays."""
    return replace(
        experience,
        segments=tuple(path for path, keep in zip(experience.segments, chosen, strict=True) if keep),
        present=experience.present[chosen],
        premium=experience.premium[chosen],
        **experience.each_triangle(lambda triangles: triangles[chosen]),
    )


def each_alone(experience, with_peers=False):
    """Each segment as a line of its own, without segments."""
    for chosen in np.eye(len(experience.segments), dtype=bool):
        peers = companies(experience, ~chosen) if with_peers else None
        yield replace(companies(experience, chosen), levels=(), segments=((),), peers=peers)


def errors_alone(experience, paid, variants=None, with_peers=False):
    size = len(experience.origins)
    pairs = zip(each_alone(experience, with_peers), paid[:, None, :size, size - 1], strict=True)
    return pd.concat(misses(*pair, variants, classical=not with_peers) for pair in pairs).mean()


def show(title, columns):
    table = pd.DataFrame(columns)
    table["mean"] = table.mean(axis=1)
    print(f"\n{title}\n{table.to_string(float_format='{:.4f}'.format)}", flush=True)
    return table


def together(ablations):
    variants = (CHANGE_ABLATIONS | SEGMENT_ABLATIONS | BLEND_ABLATIONS) if ablations else {}
    lines = {line: errors(*scoring_experience(line), variants) for line in SCORING_LINES}
    table = show("The scoring set at 2007, together", lines)
    return table.loc[DEFAULT, "mean"] <= TARGET and (table.loc[DEFAULT] < table.loc[TEXTBOOK]).all()


def alone(ablations, with_peers=False):
    variants = (CHANGE_ABLATIONS | BLEND_ABLATIONS) if ablations else {}
    lines = {line: errors_alone(*scoring_experience(line), variants, with_peers) for line in SCORING_LINES}
    table = show(f"The scoring set at 2007, each company {'with peers' if with_peers else 'alone'}", lines)
    return table.loc[DEFAULT, "mean"] <= (TARGET if with_peers else ALONE_TARGET)


def bare():
    def errors_of(line):
        experience, paid = scoring_experience(line)
        experience = replace(
            experience, premium=0 * experience.premium, booked={"paid": experience.booked["paid"]}
        )
        plain = {TEXTBOOK: {"change": {"enabled": False}}}
        pairs = zip(each_alone(experience), paid[:, None, :, -1], strict=True)
        return pd.concat(misses(*pair, plain, classical=False) for pair in pairs).mean()

    table = show(
        "The scoring set at 2007, paid alone and no premium",
        {line: errors_of(line) for line in SCORING_LINES},
    )
    return table.loc[DEFAULT, "mean"] <= table.loc[TEXTBOOK, "mean"]


def small(ablations):
    """Each line is fitted with all its companies, dirty ones included."""
    tables = []
    for line in (*SCORING_LINES, *OTHER_LINES):
        (experience, codes), actual = whole_line(line), whole_squares(line)[2][..., -1]
        table = misses(experience, actual, SEGMENT_ABLATIONS if ablations else {})
        scoring = np.isin(codes, scoring_squares(line)[0]) & (line in SCORING_LINES)
        tables.append(table.assign(paid=np.nansum(actual, axis=1), line=np.where(scoring, line, None)))
    table = pd.concat(tables).query("paid > 0")
    is_small, lines = table.pop("paid") < SMALL, table.pop("line")
    columns = {
        f"paid under {SMALL:,} ({is_small.sum()})": table[is_small].mean(),
        "their median": table[is_small].median(),
        f"the others ({(~is_small).sum()})": table[~is_small].mean(),
        "the scoring set": table.groupby(lines.to_numpy()).mean().mean(),
    }
    print(pd.DataFrame(columns).to_string(float_format="{:.4f}".format))
    return table.loc[is_small, DEFAULT].mean() <= table.loc[is_small, "reported chain ladder"].mean()


def others(ablations):
    variants = CHANGE_ABLATIONS if ablations else {}
    for year in range(2003, 2007):
        show(
            f"At {year}", {line: errors(*scoring_experience(line, year), variants) for line in SCORING_LINES}
        )
    others = [(line, year) for line in OTHER_LINES for year in (2005, 2006, 2007)]
    columns = {f"{line} {year}": errors(*scoring_experience(line, year), variants) for line, year in others}
    return show("The other two lines", columns).loc[DEFAULT, "medmal 2007"] <= MEDMAL_TARGET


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
    parts = {
        "scoring": lambda: together(arguments.ablations),
        "alone": lambda: alone(arguments.ablations),
        "peers": lambda: alone(arguments.ablations, with_peers=True),
        "bare": bare,
        "small": lambda: small(arguments.ablations),
        "others": lambda: others(arguments.ablations),
        "simulated": lambda: simulated(range(100, 100 + arguments.books)),
    }
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", nargs="?", default="scoring", choices=parts)
    parser.add_argument("--ablations", action="store_true", help="also switch each feature off")
    parser.add_argument("--books", type=int, default=30, help="how many simulated books")
    arguments = parser.parse_args()
    if not parts[arguments.part]():
        raise SystemExit("Off target.")


if __name__ == "__main__":
    main()
