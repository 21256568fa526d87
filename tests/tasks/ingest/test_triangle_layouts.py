"""Triangles, long and wide."""

import numpy as np
import pytest

from rssm_model.line_study import study_line
from schemas.line import LineSettings

BY_AGE = "line,origin,age,paid\n"
CELLS = [
    "A,2022,12,10\n",
    "A,2022,24,20\n",
    "A,2022,36,18\n",
    "A,2023,12,0\n",
    "A,2023,24,6\n",
    "A,2024,12,7\n",
]
FULL = [[10, 20, 18], [0, 6], [7]]
WAYS = {
    "ages": (BY_AGE + "".join(CELLS), "triangle", ""),
    "evaluations": (
        "line,origin,evaluation,paid\nA,2022-05-17,2022,10\nA,2022-05-17,2023Q4,20\nA,2022-05-17,2024-12,18\n"
        "A,2023-01,2023-12-31,0\nA,2023-01,31/12/2024,6\nA,AY2024,2024,7\nA,2024,2025,99\n",
        "triangle",
        "",
    ),
    "increments": (
        BY_AGE + "".join(CELLS).replace("24,20", "24,10").replace("36,18", "36,-2"),
        "triangle",
        "cumulative = false",
    ),
    "wide": (
        "line,origin,12,24,36\nA,2022,10,20,18\nA,2023,-,6,\nA,2024,7,NA,\nTotal,,17,26,18\n",
        "wide",
        "",
    ),
    "ragged wide": ("origin,12m,Age 24,36 months\n2022,10,20,18\n2023,0,6\n2024,7", "wide", 'line = "A"'),
    "wide by year": ("line,origin,2022,2023,2024\nA,2022,10,20,18\nA,2023,,0,6\nA,2024,,,7\n", "wide", ""),
    "lags": ("line,origin,1,2,3\nA,2022,10,20,18\nA,2023,0,6,\nA,2024,7,,\n", "wide", 'age_unit = "years"'),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_to_write_one_triangle(read, way):
    claims, layout, keys = WAYS[way]
    assert read(claims, layout=layout, c=keys).rows() == FULL


def without(*positions):
    return BY_AGE + "".join(cell for at, cell in enumerate(CELLS) if at not in positions)


def test_an_absent_cell_a_missing_diagonal_and_a_missing_origin_are_unknown(read):
    assert read(without(1), layout="triangle").rows() == [[10, None, 18], [0, 6], [7]]
    assert read(without(0, 1, 3), layout="triangle").rows() == [[None, None, 18], [None, 6], [7]]
    result = read(without(3, 4), layout="triangle")
    assert result.rows() == [[10, 20, 18], [None, None], [7]]
    assert "2023" in result.note("origin_without_cells")


def test_a_single_origin(read):
    premium = "line,origin,earned_premium\nA,2024,9\n"
    assert read(BY_AGE + CELLS[-1], premium, "triangle").rows() == [[7]]


@pytest.mark.parametrize("layout", ["triangle", "transactions"])
def test_an_origin_with_premium_and_no_losses_gets_a_reserve(read, layout):
    claims = without(5)
    if layout == "transactions":
        claims = "line,accident_date,transaction_date,paid\n"
        claims += "A,2022-01-01,2022-01-01,10\nA,2022-01-01,2023-01-01,9\n"
    settings = LineSettings.model_validate({"reserves": {"method": "cape_cod"}, "rssm": {"confirm": False}})
    ultimate = study_line(read(claims, layout=layout).experience(), settings).selection.ultimate
    assert np.isfinite(ultimate).all() and ultimate[0, -1] > 0


def test_paid_and_case_with_different_gaps(read):
    claims = (
        "line,origin,age,paid,case\nA,2022,12,1,\nA,2022,24,,5\nA,2022,36,3,4\nA,2023,12,2,2\nA,2023,24,6,\n"
    )
    result = read(claims, layout="triangle")
    assert result.rows()[:2] == [[1, None, 3], [2, 6]]
    assert result.rows("reported")[:2] == [[None, None, 7], [4, None]]


def test_a_wide_file_with_both_bases(read):
    result = read("line,basis,origin,12,24\nA,Paid,2023,1,2\nA,Incurred,2023,5,4\n", layout="wide")
    assert (result.rows()[1], result.rows("reported")[1]) == ([1, 2], [5, 4])
    assert "duplicates_dropped" not in result.warnings


def test_an_absent_increment_needs_a_rule(read, refused):
    keys = "cumulative = false\n"
    assert "row 3: an earlier increment" in refused(without(1), layout="triangle", c=keys)
    assert read(without(1), layout="triangle", c=keys + 'absent_increments = "zero"').rows()[0] == [
        10,
        10,
        28,
    ]
    unknown = read(without(1), layout="triangle", c=keys + 'absent_increments = "unknown"')
    assert unknown.rows()[0] == [10, None, None] and "incomplete_cells" in unknown.warnings


def test_quarters_add_up_to_years_where_every_quarter_is_known(read):
    cells = "A,2023Q1,12,1\nA,2023Q1,15,9\nA,2023Q1,24,2\nA,2023Q4,3,10\nA,2023Q4,15,20\n"
    result = read(BY_AGE + cells, layout="triangle")
    assert result.rows()[1] == [11, 22]
    assert result.extracts.lines["A"].cells.query("origin == 12 * 2023")["age"].tolist() == [12, 24]
    assert read(BY_AGE + cells.replace("A,2023Q4,3,10\n", ""), layout="triangle").rows()[1] == [None, 22]


def test_financial_years(read):
    claims = "line,origin,evaluation,paid\nA,2022/23,2023,1\nA,2022/23,2024-06-30,3\nA,2023/24,2024,2\n"
    result = read(
        claims, "line,origin,earned_premium\nA,2022-07-01,5\n", "triangle", "2024-06-30", "year_end = 6"
    )
    assert result.experience().origin_labels == ["2023", "2024"]
    assert (result.rows(), result.premium()) == ([[1, 3], [2]], [5, 0])


def test_repeated_cells_count_once_and_parts_are_summed_only_on_request(read, refused):
    again = read(without() + CELLS[0], layout="triangle")
    assert again.rows() == FULL and "row 8" in again.note("duplicates_dropped")
    claims = (
        "state,"
        + BY_AGE
        + "".join(f"{state},{cell}" for state in "XY" for cell in CELLS).replace(",7", ",8", 1)
    )
    assert 'sum_over = ["state"]' in refused(claims, layout="triangle")
    assert read(claims, layout="triangle", c='sum_over = ["state"]').rows() == [[20, 40, 36], [0, 12], [15]]


def test_equal_cells_of_different_parts_are_not_taken_for_duplicates(refused):
    assert 'sum_over = ["state"]' in refused(f"state,{BY_AGE}X,{CELLS[-1]}Y,{CELLS[-1]}", layout="triangle")


@pytest.mark.parametrize(
    ("claims", "keys", "expected"),
    [
        (without(), {"at": "2025-12-31"}, "the latest before it is 2024-12-31"),
        (without(), {"head": 'grain = "quarter"'}, "whole years cannot be split"),
        (BY_AGE + "A,2022,1,1\nA,2022,2,1\nA,2022,3,1\n", {}, 'age_unit = "years"'),
        (BY_AGE + "A,2022,0,1\nA,2022,1,1\nA,2022,2,1\n", {}, 'age_unit = "years"'),
        (BY_AGE + "A,2024,-1,1\n", {}, "'-1' is not an age"),
        ("line,origin,evaluation,paid\nA,2024,2023,5\n", {}, "before the origin begins"),
    ],
)
def test_is_refused(refused, claims, keys, expected):
    assert expected in refused(claims, layout="triangle", **keys)
