"""The tests of meaning: false alarms on clean books, and misread books that one pasted line puts right.

python -m benchmarks.extracts [--clean N] [--seeds N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np

from schemas.refusal import Refusal
from tests.support import ledgers


def false_alarms(seed, folder):
    try:
        notes = ledgers.totals_and_notes(ledgers.settings_of(ledgers.clean_book(seed), folder), folder)[1]
    except Refusal as refusal:
        return list(refusal.problems)
    # A large claim is a fact about the book, and no doubt about how it was read.
    return [note.message for note in notes if note.level == "warning" and note.code != "large_claims"]


def fault(misreading, seed, folder):
    """Why one line does not give the true totals; None if it does. Odd seeds have no words."""
    book = misreading(ledgers.ledger(seed), np.random.default_rng(seed))
    settings = ledgers.settings_of(ledgers.without_words(book, seed) if seed % 2 else book, folder)
    if not (message := ledgers.objection(settings, folder)):
        return "not noticed"
    try:
        totals = ledgers.totals_and_notes(ledgers.pasted(settings, message), folder)[0]
    except (Refusal, IndexError) as error:
        return f"{message} Then: {error}"
    return (
        None
        if all(np.isclose(totals[name], true) for name, true in book.truth.items())
        else f"{message} {book.truth}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--clean", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        alarms = {seed: false_alarms(seed, Path(scratch)) for seed in range(options.clean)}
        for seed, messages in alarms.items():
            for message in messages:
                print(f"  clean book {seed}: {message}")
        print(f"{sum(map(bool, alarms.values()))} of {options.clean} clean books raise a warning", flush=True)
        for misreading in ledgers.MISREADINGS:
            faults = {
                seed: why for seed in range(options.seeds) if (why := fault(misreading, seed, Path(scratch)))
            }
            print(
                f"{misreading.__name__:22} {options.seeds - len(faults)} of {options.seeds} put right",
                flush=True,
            )
            for seed, why in faults.items():
                print(f"  seed {seed}: {why}")


if __name__ == "__main__":
    main()
