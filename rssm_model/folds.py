"""Seeded folds for cross-validation."""

import numpy as np

from rssm_model.arrays import Ints


def assign_folds(count: int, folds: int, seed: int) -> Ints:
    """(count,) the fold of each item, from 0. Fold sizes differ by one at most.

    The draw goes by position, so put the items in a canonical order first. With fewer items than
    folds, each item is a fold of its own.
    """
    return np.random.default_rng(seed).permutation(count).astype(np.int64) % folds
