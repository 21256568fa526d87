"""What the figures of an extract mean: subtotals, lags, zeros, and readings that the numbers contradict."""

import re

import numpy as np
import pandas as pd
import pytest

from schemas.refusal import Refusal
from tasks.ingest import latest_activity
from tasks.validation.checks import validate
from tasks.validation.meaning import misreadings

PAID = [300, 600, 800, 900, 950]
CELLS = pd.DataFrame(
    [("A", year, 12 * (n + 1), PAID[n]) for year in range(2020, 2025) for n in range(2025 - year)],
    columns=["line", "origin", "age", "paid"],
)
STEPS = CELLS.assign(paid=CELLS["paid"] - CELLS.groupby("origin")["paid"].shift(fill_value=0))
TRIANGLE = [PAID[:n] for n in range(5, 0, -1)]


@pytest.fixture
def triangle(read):
    def triangle(cells, premium=False, layout="triangle", **keys):
        return read(cells.to_csv(index=False), premium, layout, **keys)

    return triangle


def wide(cells, columns="age"):
    return cells.pivot(index=["line", "origin"], columns=columns, values="paid").reset_index()


def found(result):
    """Each check that fails, and the setting that it advises."""
    return {
        each.check: re.findall(r"set (.+) under \[claims\]", each.advice)
        for each in misreadings(result.extracts, result.study)
    }


def checked(result):
    return validate(result.extracts, result.study, result.valuation)


@pytest.mark.parametrize("layout", ["triangle", "wide"])
@pytest.mark.parametrize(
    ("ages", "keys"),
    [
        (CELLS["age"] // 12 - 1, 'age_unit = "years"'),
        (CELLS["age"] - 12, ""),
        (CELLS["age"] // 3 - 1, 'age_unit = "quarters"\nfirst_age = 0'),
        (CELLS["origin"] + CELLS["age"] // 12 - 1, ""),
        ((CELLS["origin"] + CELLS["age"] // 12 - 1).astype(str) + "-12-31", ""),
    ],
)
def test_lags_from_zero_and_years_or_dates_as_development(triangle, layout, ages, keys):
    cells = CELLS.assign(age=ages)
    result = triangle(wide(cells) if layout == "wide" else cells, layout=layout, c=keys)
    assert result.rows() == TRIANGLE and not result.warnings


def test_an_empty_column_at_age_zero_does_not_shift_the_others(triangle):
    assert triangle(pd.concat([CELLS, CELLS.query("age == 12").assign(age=0, paid=0)])).rows() == TRIANGLE


@pytest.mark.parametrize(("cells", "keys"), [(CELLS, ""), (STEPS, "cumulative = false\n")])
def test_zeros_that_fill_the_future(triangle, tmp_path, cells, keys):
    filled = {"cells": wide(cells).fillna(0), "layout": "wide"}
    result = triangle(**filled, c=keys)
    assert result.rows() == TRIANGLE and not result.warnings
    assert latest_activity(result.study, tmp_path, result.valuation) == result.valuation
    with pytest.raises(Refusal, match=r"latest before it is 2024-12-31.*Every cell after 2024-12-31 is zero"):
        triangle(**filled, c=keys, at="2025-12-31")
    assert len(triangle(**filled, c=keys + 'trailing_zeros = "real"', at="2025-12-31").rows()[-2]) == 2


def regions(total, noisy=True):
    rng = np.random.default_rng(0)
    parts = [
        CELLS.assign(area=name, paid=CELLS["paid"] * size + noisy * rng.integers(0, 90, len(CELLS)))
        for name, size in (("North", 1), ("South", 2))
    ]
    return pd.concat([*parts, CELLS.assign(area=total, paid=parts[0]["paid"] + parts[1]["paid"])])


def premium_of(*areas):
    rows = [f"A,{area},{year},{amount}\n" for area, amount in areas for year in range(2020, 2025)]
    return "line,area,origin,earned_premium\n" + "".join(rows)


AREAS = 'segments = ["area"]'


@pytest.mark.parametrize("name", ["Motor Total", "All Regions", "Countrywide", "Zusammen"])
def test_a_label_that_is_the_sum_of_its_siblings_is_left_out(triangle, name):
    premium = premium_of(("North", 2000), ("South", 4000), (name, 6000))
    result = triangle(regions(name), premium, head=AREAS)
    assert result.experience().segments == (("North",), ("South",)) and result.premium() == [6000] * 5
    assert result.warnings == ({"subtotals"} if name == "Zusammen" else set())
    assert not triangle(regions(name), premium, head=AREAS, c=f'subtotals = ["{name}"]').warnings


def test_subtotals_of_some_lines_and_of_parts(triangle):
    lines = regions("Personal Total").drop(columns="line").rename(columns={"area": "line"})
    lines = pd.concat([lines, CELLS.assign(line="Marine")])
    whole = lines.query("line != 'Personal Total'").groupby(["origin", "age"], as_index=False)["paid"].sum()
    result = triangle(pd.concat([lines, whole.assign(line="Total All Lines")]))
    assert sorted(result.extracts.lines) == ["Marine", "North", "South"] and not result.warnings
    parts = regions("All")
    assert triangle(parts, c='sum_over = ["area"]').rows()[-1] == [parts["paid"].iloc[-1]]


def test_business_that_only_happens_to_add_up_is_kept(triangle):
    in_proportion = triangle(regions("West", noisy=False), head=AREAS)
    assert len(in_proportion.experience().segments) == 3 and "kept" in in_proportion.note("named_total")
    assert not triangle(regions("West", noisy=False), head=AREAS, c="subtotals = []").warnings
    real = regions("All Other").assign(paid=lambda cells: cells["paid"] + 7)
    result = triangle(real, premium_of(("North", 2000), ("South", 4000), ("All Other", 6000)), head=AREAS)
    assert result.premium() == [12000] * 5


def test_the_numbers_support_a_right_reading(triangle):
    both = CELLS.assign(reported=1000, case=1000 - CELLS["paid"])
    for result in (
        triangle(both),
        triangle(STEPS, c="cumulative = false"),
        triangle(CELLS.assign(paid=-CELLS["paid"])),
    ):
        assert not found(result) and not checked(result).notes


def test_increments_read_as_amounts_to_date_stop_the_run(triangle):
    assert found(triangle(STEPS)) == {"increments": ["cumulative = false"]}
    with pytest.raises(Refusal, match="set cumulative = false"):
        checked(triangle(STEPS))
    accepted = checked(triangle(STEPS, more='[lines.A.checks]\naccept = ["increments"]'))
    assert [(note.code, note.level) for note in accepted.notes] == [("settled_increments", "info")]


def test_amounts_to_date_read_as_increments(triangle):
    assert found(triangle(CELLS, c="cumulative = false")) == {"amounts_to_date": ["cumulative = true"]}
    assert not found(triangle(CELLS.assign(paid=50), c="cumulative = false"))


@pytest.mark.parametrize("reported", [40, 950 - CELLS["paid"]])
def test_counts_or_case_reserves_read_as_reported(triangle, reported):
    with pytest.raises(Refusal, match="Reported is far below paid"):
        checked(triangle(CELLS.assign(reported=reported)))


def test_paid_plus_case_that_is_not_reported(triangle):
    result = triangle(CELLS.assign(reported=1000, case=900 - CELLS["paid"]))
    (note,) = checked(result).notes
    assert note.code == "paid_plus_case" and "by 1,500 in all" in note.message


@pytest.mark.parametrize("header", ["Paid To Date", "Paid"])
def test_a_loss_run_read_as_transactions(read, header):
    rows = [
        f"A,{claim},2020-02-01,{2020 + n}-12-31,{claim * amount}\n"
        for claim in range(1, 6)
        for n, amount in enumerate([3, 6, 8, 8, 8])
    ]
    claims = f"line,claim_id,accident_date,transaction_date,{header}\n" + "".join(rows)
    result = read(claims, False, c=f'columns.paid = "{header}"')
    assert found(result) == {"amounts_to_date": ['layout = "snapshots"']}


def test_kinds_that_cannot_be_added_up_are_never_advised_to_be(refused):
    claims = "line,origin,age,paid,Note\nA,2024,12,5,Before\nA,2024,12,4,After\n"
    assert "sum_over" in refused(claims, layout="triangle")
    gross_and_net = claims.replace("Before", "Gross").replace("After", "Net")
    assert "sum_over" not in refused(gross_and_net, layout="triangle", c='ignore = ["Note"]')


def test_policies_with_placeholder_or_mistyped_expiry_dates(read):
    claims = "line,accident_date,transaction_date,paid\nA,2023-01-05,2023-02-01,1\n"
    policies = "line,effective_date,expiry_date,written_premium\n"
    policies += "A,2023-01-01,2023-12-31,365\nA,2024-01-01,2024-12-31,100\nA,2023-07-01,{},366\n"
    placeholder = read(claims, policies.format("2099-12-31"), p='layout = "policies"')
    assert placeholder.premium() == pytest.approx([549, 282]) and "row 4" in placeholder.note("long_terms")
    mistyped = policies.format("2042-06-30")
    assert "earned as dated" in read(claims, mistyped, p='layout = "policies"').note("long_terms")
    settled = read(claims, mistyped, p='layout = "policies"\nlong_terms = "usual"')
    assert settled.premium() == placeholder.premium() and not settled.warnings


def test_any_warning_can_be_accepted_and_says_how(read):
    claims = "line,accident_date,transaction_date,paid\nA,2023-03-01,2023-02-01,1\n"
    assert 'accept = ["before_accident"]' in read(claims).note("before_accident")
    result = read(claims, more='[checks]\naccept = ["before_accident"]')
    assert not result.warnings and "row 2" in result.note("settled_before_accident")
