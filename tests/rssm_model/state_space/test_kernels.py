import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from rssm_model.state_space.kernels import dot

SEARCH = """
from rssm_model.state_space import RSSM
from tests.support.panels import random_panel

frame, levels = random_panel(3, depth=2, periods=20)
model = RSSM(segments=levels, momentum=0.5).fit(frame, frame["y"], frame["weight"])
print(model.predict(frame).tolist())
"""


def test_dot_agrees_with_numpy_at_every_length_and_offset():
    compiled = numba.njit(lambda left, right: dot(left, right))
    left, right = np.random.default_rng(0).normal(size=(2, 50))
    for length in range(42):
        pair = left[1 : 1 + length], right[3 : 3 + length]
        assert compiled(*pair) == pytest.approx(np.dot(*pair), abs=1e-13)


def test_the_process_that_compiles_and_one_that_loads_the_cache_agree_to_the_last_bit(tmp_path):
    def search():
        return subprocess.check_output(
            [sys.executable, "-c", SEARCH],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
            cwd=Path(__file__).parents[3],
        )

    compiling = search()
    assert list(tmp_path.rglob("*.nbc")) and search() == compiling
