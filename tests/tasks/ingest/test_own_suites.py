"""A company's own Great Expectations suites."""

import json

import pytest

from schemas.refusal import Refusal
from tasks.validation.checks import validate

CLAIMS = (
    "line,Loss Date,transaction_date,Paid,Branch,Limit\n"
    'A,15/03/2022,2024-12-30,"1,500.00",007,100\nA,15/03/2023,2024-12-30,-20,,250\nA,15/03/2024,2024-12-30,9,012,\n'
)


@pytest.fixture
def run(read, tmp_path):
    def run(suite, keys=""):
        (tmp_path / "ours.json").write_text(suite if isinstance(suite, str) else json.dumps(suite))
        more = f'[[checks.suites]]\npath = "ours.json"\n{keys}'
        result = read(CLAIMS, c='columns.accident_date = "Loss Date"', more=more)
        checks = validate(result.extracts, result.study, result.valuation, tmp_path).checks
        return checks.set_index("check").loc["suite ours", ["outcome", "detail"]].tolist()

    return run


def saved(*expectations):
    import great_expectations as gx

    return {
        "name": "ours",
        "expectations": [each.configuration.to_json_dict() for each in expectations],
        "meta": {"great_expectations_version": gx.__version__},
    }


def test_a_suite_sees_the_company_s_headers_and_names_the_rows_at_fault(run):
    import great_expectations.expectations as gxe

    sound = saved(
        gxe.ExpectColumnValuesToBeBetween(column="Paid", min_value=-100, max_value=2000),
        gxe.ExpectColumnValuesToBeInSet(column="Branch", value_set=["007", "012"]),
        gxe.ExpectColumnMaxToBeBetween(column="Limit", max_value=250),
        gxe.ExpectColumnValuesToBeBetween(column="accident_date", min_value="2022-01-01"),
    )
    assert run(sound) == ["passed", "The claims extract meets the 4 expectations of the suite 'ours'."]
    failing = saved(
        gxe.ExpectColumnValuesToNotBeNull(column="Branch", description="Every claim has a branch"),
        gxe.ExpectTableRowCountToBeBetween(min_value=10),
        gxe.ExpectColumnValuesToNotBeNull(column="Handler"),
    )
    outcome, detail = run(failing)
    assert outcome == "warning" and "Every claim has a branch: claims.csv, row 3" in detail
    assert "found 3" in detail and "could not be run" in detail
    with pytest.raises(Refusal, match="fails 3 of the 3"):
        run(failing, 'action = "stop"')
    premium = saved(gxe.ExpectColumnValuesToBeBetween(column="earned_premium", max_value=999))
    assert "premium.csv, rows 2, 3, 4" in run(premium, 'extract = "premium"')[1]


@pytest.mark.parametrize(
    ("suite", "cause"),
    [
        ("name: ours", "is not JSON"),
        ({"expectations": []}, "no list of"),
        ({"expectations": [{"type": "expect_luck", "kwargs": {}}]}, "cannot load 'expect_luck'"),
    ],
)
def test_a_file_that_is_no_suite_is_refused(run, suite, cause):
    with pytest.raises(Refusal, match=cause):
        run(suite)


def test_a_suites_parameters_take_the_values_that_it_holds(run):
    def bounded(**values):
        bound = {"column": "Paid", "max_value": {"$PARAMETER": "most"}}
        expectation = {"type": "expect_column_values_to_be_between", "kwargs": bound}
        return run({"expectations": [expectation], "suite_parameters": values}, 'action = "warn"')[0]

    assert (bounded(most=1500), bounded(most=1499)) == ("passed", "warning")
    with pytest.raises(Refusal, match=r"ours\.json: the parameter 'most' has no value"):
        bounded()
