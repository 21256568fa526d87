"""Sums of columns, types, filters, and the account of every column that is not read."""

import re

import pytest

DATES = ("A,2023-01-05,2023-02-01", "A,2023-01-05,2024-03-01", "A,2024-01-05,2024-02-01")
PAID = [[0, 0, 0], [100, 130], [70]]
REPORTED = [[0, 0, 0], [150, 160], [110]]


def transactions(header, *rows, dates=DATES):
    lines = [f"{day},{row}\n" for day, row in zip(dates, rows, strict=True)]
    return f"line,accident_date,transaction_date,{header}\n" + "".join(lines)


def advice(message, key):
    """The setting that a message proposes, to be followed to the letter."""
    return re.search(rf"{key} = (\{{.*?\}}|\[.*?\])(?= under| and|;)", message)[0]


SPLIT = transactions("Paid Loss,Paid Expense,Recoveries", "90,10,", "40,5,15", "70,,")


def test_an_amount_may_be_a_signed_sum_of_columns(read):
    result = read(SPLIT, c='columns = { paid = ["Paid Loss", "Paid Expense", "-Recoveries"] }')
    assert (result.rows(), result.warnings) == (PAID, set())


def test_recoveries_with_the_wrong_sign_are_warned_of(read):
    result = read(SPLIT, c='columns = { paid = ["Paid Loss", "Paid Expense", "Recoveries"] }')
    assert '"-Recoveries"' in result.note("recoveries_added")


def test_an_unread_amount_is_a_warning_until_it_is_ignored(read):
    mapped = 'columns = { paid = "Paid Loss" }\n'
    warning = read(SPLIT, c=mapped).note("unused_amounts")
    assert "'Paid Expense' (15 in all), 'Recoveries' (15 in all)" in warning
    settled = read(SPLIT, c=mapped + advice(warning, "ignore"))
    assert not settled.warnings and "Recoveries" in settled.note("settled_columns")


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("paid,Paid Loss,Paid ALAE", ("100,90,10", "30,25,5", "70,70,0")),
        ("paid,case_change,Incurred Movement", ("100,50,150", "30,-20,10", "70,40,110")),
        (
            "paid,Policy Limit,Deductible,Claim Type",
            ("100,5000.00,25.50,BI", "30,5000.00,25.50,PD", "70,9.00,0,BI"),
        ),
        ("paid,Currency,Recoveries,Payment Method", ("100,EUR,0,cheque", "30,EUR,0,wire", "70,EUR,0,wire")),
        ("paid,Cause,closed_date", ("100,Direct hit,soon", "30,Fishing net,", "70,Hail,")),
    ],
)
def test_columns_that_cannot_change_the_answer_raise_no_warning(read, header, rows):
    result = read(transactions(header, *rows))
    assert (result.rows(), result.warnings) == (PAID, set())


def test_a_part_of_paid_is_not_excused_by_a_total_that_holds_it(read):
    claims = transactions("Paid Loss,Paid ALAE,Total Paid", "90,10,100", "25,5,30", "70,0,70")
    assert "'Total Paid'" in read(claims, c='columns = { paid = "Paid Loss" }').note("unused_amounts")


def test_an_extra_column_that_holds_something_else_is_passed_over(read):
    result = read(transactions("paid,closed_date", "100,soon", "30,", "70,never"))
    assert result.rows() == PAID and "closed_date" in result.note("unused_columns")


def test_incurred_movements(read):
    claims = transactions("paid,Incurred Movement", "100,150", "30,10", "70,110")
    assert read(claims, c='columns = { reported = "Incurred Movement" }').rows("reported") == REPORTED


@pytest.mark.parametrize("recovery", ["15", "-15"])
def test_one_amount_with_a_type_is_refused_with_advice_that_reads_it_rightly(read, refused, recovery):
    rows = (
        "Payment,100",
        "Reserve,50",
        "Payment,45",
        f"Salvage,{recovery}",
        "Reserve,-20",
        "Payment,70",
        "Reserve,40",
    )
    claims = transactions("Kind,Amount", *rows, dates=[DATES[at] for at in (0, 0, 1, 1, 1, 2, 2)])
    message = refused(claims, c='columns = { paid = "Amount" }')
    keys = f"{advice(message, 'columns')}\n{advice(message, 'types')}"
    result = read(claims, c=keys)
    assert (result.rows(), result.rows("reported"), result.warnings) == (PAID, REPORTED, set())
    assert "'Fee'" in refused(claims + f"{DATES[2]},Fee,3\n", c=keys)


GROSS_AND_NET = transactions(
    "paid,Basis", "100,Gross", "30,GROSS", "70,Gross", "60,Net", "oops,Net", dates=DATES + DATES[:2]
)


def test_gross_and_net_rows_are_never_added_up(read, refused):
    assert "gross and net" in refused(GROSS_AND_NET.replace("oops", "1"), c='sum_over = ["Basis"]')
    keys = advice(refused(GROSS_AND_NET.replace("oops", "1")), "where")
    result = read(GROSS_AND_NET, c=keys)
    assert (result.rows(), result.warnings) == (PAID, set())
    assert result.item("read") == 260 and result.item("in the study") == 200


def test_a_filter_that_matches_nothing_is_named(read, refused):
    assert "Did you mean 'Gross'" in refused(
        GROSS_AND_NET.replace("GROSS", "Gross"), c='where = { Basis = "Gros" }'
    )
    assert "Did you mean 'Basis'" in refused(GROSS_AND_NET, c='where = { Bases = "Gross" }')
    assert "'Ceded'" in read(GROSS_AND_NET, c='where = { Basis = ["Gross", "Ceded"] }').note(
        "where_unmatched"
    )


def test_a_totals_row_covers_the_rows_that_a_filter_leaves_out(read):
    claims = GROSS_AND_NET.replace("oops", "5") + "Total,,,265,\n"
    totals = read(claims, c='where = { Basis = "Gross" }').extracts.stated_totals
    assert totals[["stated", "found"]].values.tolist() == [[265, 265]]


def test_rows_of_several_currencies_are_warned_of(read):
    claims = transactions("paid,Unit of account", "100,EUR", "30,USD", "70,EUR")
    assert read(claims).warnings == {"several_currencies"}


def test_a_repeated_header_must_be_the_same(read, refused):
    first, second = transactions("paid,case_change", "100,50", "30,-20", "70,40").split(DATES[2])
    header = first.partition("\n")[0] + "\n"
    assert read(first + header + DATES[2] + second).rows("reported") == REPORTED
    swapped = header.replace("paid,case_change", "case_change,paid")
    assert "row 4: the header is repeated with" in refused(first + swapped + DATES[2] + second)


CELLS = (("2023,12", 100, 150), ("2023,24", 130, 160), ("2024,12", 70, 110))


@pytest.mark.parametrize(
    ("other", "keys"),
    [
        ("Incurred", 'columns = { basis = "Measure" }'),
        ("Outstanding", 'columns = { basis = "Measure", amount = "Amount" }'),
        ("reported", 'columns = { paid = "Amount" }\nsum_over = ["Measure"]'),
    ],
)
def test_a_long_triangle_with_a_basis_column(read, other, keys):
    rows = [
        f"A,{cell},Paid,{paid}\nA,{cell},{other},{reported - paid * (other == 'Outstanding')}\n"
        for cell, paid, reported in CELLS
    ]
    result = read("line,origin,age,Measure,Amount\n" + "".join(rows), layout="triangle", c=keys)
    assert (result.rows()[1:], result.rows("reported")[1:]) == (PAID[1:], REPORTED[1:])


def test_a_long_note_in_a_cell_is_no_open_quotation(read):
    note = '"one line\n' + "word " * 30_000 + '"'
    assert read(transactions("paid,Notes", f"100,{note}", "30,", "70,")).rows() == PAID


def test_a_filter_names_rows_that_it_nearly_kept(read):
    claims = transactions("paid,Basis", "100,Gross", "30,Gross.", "70,")
    assert "is empty, 'Gross.'" in read(claims, c='where = { Basis = "Gross" }').note("where_unmatched")


def test_reserves_are_told_from_types_whose_names_say_nothing(refused):
    claims = transactions("paid,Trans Type", "100,Indemnity", "30,Reserve", "70,Medical")
    assert "payments and reserves" in refused(claims)


@pytest.mark.parametrize("header", ["#REF!", "", "12 approx"])
def test_a_column_of_a_triangle_that_has_lost_its_age_is_warned_of(read, header):
    claims = f"line,origin,{header},24,36,Ultimate\nA,2022,4.5,6,7,9\nA,2023,5,8,,9\n"
    result = read(claims, layout="wide")
    assert f"headed {header!r} holds" in result.note("not_an_age")


def test_a_header_too_far_down_is_refused_with_the_limit(read, refused):
    claims = "a title\n" * 120 + transactions("paid", "100", "30", "70")
    assert "limit of 100 rows" in refused(claims)
    assert read(claims, c='range = "A121:D"').rows() == PAID
