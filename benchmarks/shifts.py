"""How many of the shifts that the report names are real, and how many real ones it names.

    python -m benchmarks.shifts [--books 30]

The books are simulated, so each segment's expected loss ratio is known. A named shift is real if that
moved the same way, by 5% or more, between the origins that the sentence quotes. A real shift is a move of
over 15% between the latest one, two or three years and the three before; it is found if the line or the
segment is named, with the right direction. Fails if under 90% are real.
"""

import argparse
from collections import Counter

import numpy as np

from rssm_model.attention.findings import shifts
from rssm_model.attention.shifts import OriginAmounts
from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.simulation import simulate_book
from rssm_model.valuation.line_result import LineResult
from schemas.line import LineSettings

TARGET, REAL, LARGE = 0.90, 0.05, 0.15
SETTINGS = LineSettings(rssm={"confirm": False})  # glum's check of the fit changes no figure


def score(book, line, grain):
    experience = book.experience(line, grain=grain)
    done = run_steps(experience, SETTINGS, done={"methods": NO_METHODS})
    result = LineResult(
        SETTINGS, experience, done["development"], done["fit"], (), (), done["reserves"], None, None
    )
    by_quarter = book.premium.assign(
        losses=book.premium["earned_premium"] * book.truth["expected_loss_ratio"]
    )
    losses = by_quarter.loc[by_quarter["line"] == line, "losses"].to_numpy()
    losses = losses.reshape(*experience.premium.shape, -1).sum(axis=-1)
    truth = OriginAmounts(experience.segments, experience.premium, losses, losses, losses).at_every_level()

    def change(earlier, latest):
        before, after = (
            truth.ultimate[:, span].sum(1) / truth.premium[:, span].sum(1) for span in (earlier, latest)
        )
        return dict(zip(truth.paths, after / before - 1, strict=True))

    named, count = shifts(result), Counter()
    for number, shift in enumerate(named):
        real = change(shift.earlier, shift.latest)[shift.path] * np.sign(shift.change) >= REAL
        count.update(named=1, real=int(real), first=int(number == 0), first_real=int(real and number == 0))
    size, year = len(experience.origins), experience.calendar.per_year
    moves = [
        change(range(size - (n + 3) * year, size - n * year), range(size - n * year, size)) for n in (1, 2, 3)
    ]
    for path in truth.paths:
        if abs(move := max((each[path] for each in moves), key=abs)) > LARGE:
            count.update(
                large=1, found=int(any(each.path == path and each.change * move > 0 for each in named))
            )
    return count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--books", type=int, default=30)
    counts = {"quarter": Counter(), "year": Counter()}
    for seed in range(parser.parse_args().books):
        book = simulate_book(seed)
        for grain, count in counts.items():
            for line in book.lines:
                count.update(score(book, line, grain))
    for grain, count in counts.items():
        shares = (("real", "named"), ("first_real", "first"), ("found", "large"))
        real, first, found = (
            f"{count[a]} of {count[b]} ({count[a] / max(count[b], 1):.0%})" for a, b in shares
        )
        print(f"By {grain}: real {real}; real on the first screen {first}; over 15% and found {found}")
    if any(count["real"] < TARGET * count["named"] for count in counts.values()):
        raise SystemExit(f"Under {TARGET:.0%} of the shifts that are named are real.")


if __name__ == "__main__":
    main()
