"""The textbook's answer, from study files, against published indications.

The figures are from Geoff Werner and Claudine Modlin, Basic Ratemaking (5th edition, Casualty Actuarial
Society, 2016): chapter 5, and appendices A to C.
"""

import pandas as pd
import pytest
from pytest import approx

from schemas.study_file import load_study
from tasks.book_study import study_book
from tasks.ingest import read_extracts
from tasks.judgement import with_judgement

STUDY = """
[study]
valuation_date = {valuation}
origin_basis = "{basis}"
[claims]
path = "claims.csv"
layout = "triangle"
line = "All"
[premium]
path = "premium.csv"
layout = "earned"
line = "All"
[reserves]
method = "chain_ladder"
[ranges]
enabled = false
[kalman]
enabled = false
[glm]
enabled = false
[rssm]
confirm = false
"""


def tables_of(folder, valuation, settings, losses, premium, first_age=15, basis="accident", **claims):
    """`losses` are each origin's reported amounts, a year apart from `first_age`."""
    rows = [
        {"origin": origin, "age": first_age + 12 * at, "reported": amount}
        | {name: values[origin][at] for name, values in claims.items()}
        for origin, amounts in losses.items()
        for at, amount in enumerate(amounts)
    ]
    pd.DataFrame(rows).to_csv(folder / "claims.csv", index=False)
    pd.DataFrame(premium).to_csv(folder / "premium.csv", index=False)
    text = STUDY.format(valuation=valuation, basis=basis) + settings
    (folder / "study.toml").write_text(text, encoding="utf-8")
    study = load_study(folder / "study.toml")
    day = study.study.valuation_date
    study, overrides = with_judgement(study, folder, day)
    tables = study_book(study, read_extracts(study, folder, day), day, overrides).tables
    return tables["line_indication"].iloc[0], tables["line_indication_steps"].set_index("year")


def history(changes):
    listed = ", ".join(f"{{ date = {day}, change = {change} }}" for day, change in changes.items())
    return f"[adjustments]\nrate_changes = [{listed}]\n"


@pytest.mark.parametrize(
    ("basis", "term", "year", "published"),
    [("accident", 12, 2011, 1.0431), ("accident", 6, 2011, 1.0130), ("underwriting", 12, 2012, 0.9975)],
)
def test_the_parallelogram(tmp_path, basis, term, year, published):
    settings = history({"2010-07-01": 0.05, "2011-01-01": 0.1, "2012-04-01": -0.01})
    losses = {origin: [60] * (2015 - origin) for origin in range(2011, 2015)}
    premium = {"origin": list(losses), "earned_premium": 100}
    _, steps = tables_of(
        tmp_path, "2014-12-31", f"{settings}policy_months = {term}", losses, premium, 12, basis
    )
    assert round(steps.loc[year, "rate_factor"], 4) == published


def test_personal_auto(tmp_path):
    losses = {
        2009: [705088, 725592, 738686, 753027, 732239],
        2010: [712475, 753295, 782248, 800258, 813949],
        2011: [714196, 763913, 855150, 874106, 856495],
        2012: [764101, 861114, 884498, 867184],
        2013: [774384, 846167, 835120],
        2014: [785068, 821509],
        2015: [797866],
    }
    premium = {
        "origin": range(2011, 2016),
        "earned_premium": [1122372, 1154508, 1280545, 1369976, 1397750],
        "exposure": [12900, 13020, 13130, 13258, 13380],
    }
    changes = {"2011-04-01": -0.05, "2012-07-01": 0.1, "2013-10-01": 0.05, "2014-07-01": -0.02}
    settings = history(changes | {"2015-10-01": 0.05, "2016-01-01": 0.05})
    settings += """policy_months = 6
        [development]
        average = "simple"
        drop_high = true
        drop_low = true
        tail = 1.0
        [profitability]
        claims_handling_ratio = 0.143
        fixed_expense_ratio = 0.113
        variable_expense_ratio = 0.17
        target_combined_ratio = 0.95
        [indication]
        effective_date = 2017-01-01
        loss_trend = -0.005
        future_loss_trend = 0.005
        premium_trend = 0.02
        average_premium = 115.35
        claims = 3612
    """
    row, steps = tables_of(tmp_path, "2016-03-31", settings, losses, premium)
    steps = steps.loc[2011:]
    assert steps["rate_factor"].tolist() == approx([1.2161, 1.2176, 1.1311, 1.0892, 1.0991], abs=2e-4)
    assert steps["premium_factor"].tolist() == approx([1.1342, 1.1116, 1.0879, 1.0663, 1.0452], abs=2e-4)
    assert steps["trend_factor"].tolist() == approx([0.9912, 0.9962, 1.0012, 1.0062, 1.0113], abs=1e-4)
    assert (1.143 * steps["loss_ratio"]).round(3).tolist() == [0.627, 0.619, 0.607, 0.611, 0.630]
    assert (row["average_accident_date"], row["credibility"]) == ("2017-10-01", 1)
    assert round(row["textbook_change"], 3) == -0.062


def test_homeowners_by_pure_premium(tmp_path):
    latest = [5161624, 4820968, 4112172, 5052052, 6559224]
    losses = {2011 + at: [amount] * (5 - at) for at, amount in enumerate(latest)}
    exposure = {"origin": list(losses), "exposure": [12760, 12766, 12805, 12834, 13411]}
    # The book's catastrophes, 29.11 from history and 74.57 modelled, already have their claims handling.
    settings = f"""
        [[development.benchmarks]]
        basis = "reported"
        ages = [15, 27, 39, 51, 63]
        cdf = [1.0555, 1.0186, 1.0055, 1.0012, 1.0]
        [profitability]
        claims_handling_ratio = 0.012
        fixed_expense_per_exposure = 77.83
        variable_expense_ratio = 0.138
        target_combined_ratio = 0.95
        [indication]
        effective_date = 2017-01-01
        loss_trend = 0.02
        future_loss_trend = 0.04
        catastrophe_per_exposure = {(29.11 + 74.57) / 1.012}
        reinsurance_per_exposure = 15.68
        claims = 683
        complement_loss_cost = 585.75
    """
    row, steps = tables_of(tmp_path, "2016-03-31", settings, losses, exposure)
    published = [488.75, 447.87, 375.01, 456.54, 576.24]
    assert (1.012 * steps["loss_ratio"]).tolist() == approx(published, rel=1e-4)
    assert round(row["credibility"], 3) == 0.795
    # The book rounds its credibility to 0.795, which is worth 0.07 of the rate.
    assert row["textbook_rate"] == approx(850.76, abs=0.1)


def test_medical_malpractice(tmp_path):
    losses = {
        2010: [118400, 5568500, 7252000, 10848400, 11673500],
        2011: [11100, 140600, 4299400, 8191800],
        2012: [77700, 1158500, 1954200],
        2013: [22200, 3873900],
        2014: [1298700],
    }
    counts = {
        2010: [19, 44, 59, 67, 67],
        2011: [15, 44, 63, 63],
        2012: [48, 59, 67],
        2013: [33, 56],
        2014: [30],
    }
    premium = {"origin": list(losses), "earned_premium": [14904664, 14494543, 14442449, 14834605, 18265093]}
    selected = [11673500, 11200835, 6290368, 18254793, 23371444]
    entry = (
        '[[override]]\nline = "All"\norigin = {}\nultimate = {}\nreason = "As selected"\nauthor = "Actuary"\n'
    )
    (tmp_path / "overrides.toml").write_text("".join(map(entry.format, losses, selected)), encoding="utf-8")
    settings = history({"2011-10-01": -0.076, "2014-03-01": 0.146, "2015-07-01": 0.136})
    settings += """
        [profitability]
        variable_expense_ratio = 0.347
        target_combined_ratio = 1.05
        [indication]
        effective_date = 2016-05-01
        loss_trend = 0.089
        full_credibility = 683
        complement = 0.185
    """
    row, steps = tables_of(tmp_path, "2015-09-30", settings, losses, premium, 21, claim_count=counts)
    assert steps["loss_ratio"].tolist() == approx([1.166, 1.054, 0.517, 1.310, 1.314], abs=1e-3)
    assert round(row["textbook_loss_ratio"], 3) == 1.085
    assert row["textbook_own_change"] == approx(0.543, abs=1e-3)
    assert (round(row["credibility"], 3), round(row["textbook_change"], 3)) == (0.644, 0.416)
