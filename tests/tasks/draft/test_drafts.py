"""`rssm init` gives the right reading or asks, on the chainladder samples and on known books."""

import re
from datetime import date
from pathlib import Path

import chainladder as cl
import numpy as np
import openpyxl
import pandas as pd
import pytest

from rssm_model.line_study import run_steps
from schemas.refusal import Refusal
from schemas.study_file import load_study
from tasks.draft.study_file import draft_study
from tasks.ingest import read_extracts
from tasks.line_data import line_data
from tests.support.studies import rssm

SAMPLES = Path(cl.__file__).parent / "utils" / "data"
# The answer to each question, where the library's own reading gives one.
ANSWERS = {
    "absent_increments": '"zero"',
    "paid": '"Paid Claims"',
    "reported": '"Reported Claims"',
    "Scenario": '"Steady State"',
}
# Samples with no chain ladder to agree with, and the words in which the draft names the doubt.
DOUBTS = {
    "auto": "Reported is far below paid",
    "friedland_gl_self_insurer": "Is there a file with earlier evaluations?",
    "m3ir5": "Is each cell one period's movement?",  # the library takes these increments as cumulative
    "quarterly": "first month of a quarter",
    "friedland_auto_freq_sev": "first month of a half-year",
}
# The three large ones are read in test_real_extracts.py.
NAMES = [path.stem for path in sorted(SAMPLES.glob("*.csv")) if path.stat().st_size < 1_000_000]


def drafted(claims, folder, premium=None, answers=ANSWERS):
    text, said = draft_study(claims, premium, folder)
    text = re.sub(
        r'(?m)^(\w+) = "\?"',
        lambda key: f"{key[1]} = {answers[key[1]]}" if key[1] in answers else key[0],
        text,
    )
    (folder / "study.toml").write_text(text, "utf-8")
    return " ".join(said)


def read(folder):
    study = load_study(folder / "study.toml")
    return study, read_extracts(study, folder, study.study.valuation_date)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
@pytest.mark.parametrize("name", NAMES)
def test_a_sample_gives_its_librarys_chain_ladder_or_names_the_doubt(name, tmp_path):
    said = drafted(SAMPLES / f"{name}.csv", tmp_path)
    if name in DOUBTS:
        assert DOUBTS[name] in said
        return
    study, extracts = read(tmp_path)
    basis = "paid" if "paid" in study.claims.columns else "reported"
    ours = 0.0
    for line, extract in extracts.lines.items():
        experience = line_data(study, line, extract, study.study.valuation_date).experience
        developed = run_steps(experience, study.for_line(line), through="development")["development"]
        ours += developed[basis].textbook.chain_ladder.sum()
    triangle = cl.load_sample(name)[study.claims.columns[basis]].incr_to_cum()
    if study.claims.where:
        triangle = triangle.loc["Steady State"]
    assert ours == pytest.approx(np.nansum(cl.Chainladder().fit(triangle).ultimate_.values), rel=1e-9)


def in_study(extracts):
    table = extracts.reconciliation.query("extract == 'claims' and item == 'in the study'")
    return table[["paid", "reported"]].sum().tolist()


def loss_run():
    """Three claims at two year ends. At the second, 330 is paid and 400 reported."""
    rows = pd.DataFrame(
        {
            "Claim No": [1, 2, 1, 2, 3],
            "Loss Date": ["2023-02-15", "2023-06-15"] * 2 + ["2024-03-15"],
            "Valuation Date": ["2023-12-31"] * 2 + ["2024-12-31"] * 3,
            "Payment Date": ["2023-11-15", "2023-12-15", "2024-05-15", "2023-12-15", "2024-12-15"],
            "Paid Loss": [80.5, 40.0, 150.5, 40.0, 99.5],
            "Paid ALAE": [10.0, 5.0, 25.0, 5.0, 10.0],
            "Total Reserve": [90.0, 20.0, 10.0, 0.0, 60.0],
        }
    )
    rows["Total Paid"] = rows["Paid Loss"] + rows["Paid ALAE"]
    return rows.assign(**{"Total Incurred": rows["Total Paid"] + rows["Total Reserve"]})


def movements():
    days = {
        "Loss Date": ["2023-02-15"] * 2 + ["2024-03-15"],
        "Trans Date": ["2023-11-15", "2024-05-15", "2024-12-15"],
    }
    return pd.DataFrame(days | {"Paid": [100.5, 120.0, 109.5], "Reserve Change": [90.0, -80.0, 60.0]})


def typed():
    rows = movements().melt(["Loss Date", "Trans Date"], var_name="Type", value_name="Amount")
    salvage = rows.head(1).assign(Type="Salvage", Amount=7.5)
    return pd.concat([rows, salvage, salvage.assign(Type="Paid")])


BOOKS = {
    "a loss run with a payment date and totals": loss_run(),
    "a loss run without its total paid": loss_run().drop(columns="Total Paid"),
    "split paid": movements()
    .rename(columns={"Paid": "Paid Loss"})
    .assign(**{"Paid Expense": [5, 6, 7], "Recoveries": [0, 18, 0]}),
    "one amount and a type": typed(),
    "gross and net rows": pd.concat(
        [movements().assign(Basis="Net", Paid=1.5), movements().assign(Basis="Gross")]
    ),
    "incurred movements": movements()
    .assign(**{"Incurred Movement": [190.5, 40, 169.5]})
    .drop(columns="Reserve Change"),
    "counts headed Reported": pd.DataFrame(
        {
            "AY": [2023, 2023, 2024],
            "Lag": [0, 1, 0],
            "Paid": [100, 220, 110],
            "Reported": [2, 2, 1],
            "Incurred": [190, 230, 170],
        }
    ),
}


@pytest.mark.parametrize("book", BOOKS)
def test_the_reading_that_the_numbers_support_is_drafted(book, tmp_path):
    BOOKS[book].to_csv(tmp_path / "c.csv", index=False)
    drafted(tmp_path / "c.csv", tmp_path, answers={})
    study, extracts = read(tmp_path)
    assert (in_study(extracts), study.study.valuation_date) == ([330, 400], date(2024, 12, 31))
    assert not [note for note in extracts.notes if note.code.startswith("unused") and note.level == "warning"]


@pytest.mark.parametrize(("titles", "asks"), [(("Paid", "Incurred"), False), (("Old", "New"), True)])
def test_several_sheets_are_read_if_their_names_say_how_and_otherwise_asked_about(tmp_path, titles, asks):
    book = openpyxl.Workbook()
    for title, rows in zip(
        titles, ([[2023, 100, 220], [2024, 110]], [[2023, 190, 230], [2024, 170]]), strict=True
    ):
        sheet = book.create_sheet(title)
        for row in [[None, 12, 24], *rows]:
            sheet.append(row)
    book.save(tmp_path / "c.xlsx")
    result = rssm("init", tmp_path, "--claims", tmp_path / "c.xlsx")
    assert result.status == 0 and ("Question" in result.output) == asks
    if asks:
        with pytest.raises(Refusal, match="one of the sheets"):
            read(tmp_path)
    else:
        assert in_study(read(tmp_path)[1]) == [330, 400]
