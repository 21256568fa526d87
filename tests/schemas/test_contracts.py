import numpy as np
import pandas as pd
import pytest

from schemas.contracts import BrokenContract, check_line_extract, check_output

KEYS = {"line": "A", "area": ["N", "S"], "origin": "2024", "origin_start": "2024-01-01"}
AMOUNTS = {"earned_premium": 9.0, "paid": 2.0, "reported": np.nan, "apriori_loss_ratio": 0.6}
TABLES = {
    "triangles": KEYS | {"age": 12, "paid": 1.0, "reported": np.nan},
    "loss_ratios": KEYS | {"basis": "paid", "observed": np.nan, "weight": np.nan, "fitted": 0.6},
    "cv": {
        "line": "A",
        "basis": "paid",
        "momentum": [0, 0.1],
        "penalty": 1.0,
        "deviance": 2.0,
        "selected": False,
    },
    "methods": KEYS | {"method": "cape_cod", "basis": "paid", "ultimate": 5.0},
    "reserves": KEYS | AMOUNTS | {"age": 12, "ultimate": 5.0, "ibnr": np.nan, "unpaid": 3.0},
}


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        ("triangles", {"area": ["N", "N"]}),
        ("loss_ratios", {"fitted": np.inf}),
        ("cv", {"selected": "false"}),
        ("methods", {"ultimate": np.nan}),
        ("methods", {"basis": "incurred"}),
        ("reserves", {"ultimate": np.nan}),
        ("reserves", {"unpaid": 3.01}),
        ("reserves", {"ibnr": 1.0}),
    ],
)
def test_a_sound_table_passes_and_a_faulty_one_does_not(name, fault):
    check_output(name, pd.DataFrame(TABLES[name]))
    with pytest.raises(BrokenContract, match=name):
        check_output(name, pd.DataFrame(TABLES[name] | fault))


def test_a_cell_given_twice_does_not_reach_the_triangles():
    cells = pd.DataFrame({"origin": [24288, 24288], "age": 12, "paid": 1.0})
    with pytest.raises(BrokenContract, match="cells of A"):
        check_line_extract("A", cells, pd.DataFrame({"origin": [24288], "earned_premium": 1.0}), [])
