"""The manual lists every table and column that a run writes, and none that it does not."""

import re
from datetime import date
from pathlib import Path

import pytest

from rssm_model.backtest import forecast, score
from rssm_model.selection.methods import METHODS
from rssm_model.simulation.policies import Attribute, PolicyLine, Story, simulate_policies
from rssm_model.simulation.profiles import PROFILES
from tests.release import interface
from tests.support.studies import DATE, Folder

PAGE = (Path(__file__).parents[2] / "docs" / "tables.md").read_text(encoding="utf-8")
KEYS = {"line", "measure", "region", "segment", "subsegment", "segment_index", "origin", "origin_start"}
METHOD_BASIS = {
    f"{method}_{basis}" for method in (*METHODS, "ratio_to_loss") for basis in ("paid", "reported")
}
EVERYTHING = """
study = { valuation_date = 2025-12-31, segments = ["region"] }
claims = { path = "claims.csv", layout = "transactions" }
premium = { path = "premium.csv", layout = "policies" }
measures.indemnity.columns = { paid = "paid", case_change = "case_change" }
measures.expense = { columns = { paid = "expense" }, ratio_to = "indemnity" }
adjustments.rate_changes = [{ date = 2024-01-01, change = 0.05 }]
large_losses.threshold = 60000
catastrophes.events = "all"
reinsurance = [{ kind = "excess_of_loss", retention = 60000, premium_rate = 0.05 }]
unallocated.ratio = 0.06
booked.unpaid = 2500000
risk = { percentile = 0.75, one_year = true }
discount.rate = 0.03
profitability = { by = ["broker"], variable_expense_ratio = 0.18 }
rssm = { momentum = [0.0], confirm = false }
ranges = { draws = 1000, bootstrap_draws = 100 }
kalman.enabled = false
"""
SLOW_METHODS = """
kalman = { runs = 2, credibility = "cross_validated", repeats = 1 }
shrinkage = { enabled = true, directions = [["row", "column"]], additive = false, penalty = 1.0 }
"""
PICKS = [
    'measure = "indemnity"\nbasis = "paid"\ntail = 1.01',
    'origin = "2024"\nweights = [{ method = "cape_cod", weight = 1.0 }]',
]
# Listed, and beyond these two studies: they need MCMC, underwriting origins, or a loss ratio far out.
BEYOND = {
    "shrinkage_models": "prior_scale loo loo_se effective_parameters r_hat divergences pareto_k",
    "shrinkage_reserve": "method basis mean standard_deviation p5 p25 p50 p75 p95 p99",
    "reserves": "unexpired",
    "line_summary": "unexpired",
    "outliers": "basis observed limited",
}


def quoted(text):
    return set(re.findall(r"`(\w+)`", text))


def entries():
    """For each entry of the page, its tables and their columns, with its shorthand written out."""
    ranges = quoted(re.search(r"RANGE stands for .*", PAGE)[0])
    for section in PAGE.split("\n## ")[1:]:
        shared = quoted("".join(re.findall(r"Each of these also has .*", section)))
        for entry in re.findall(r"(?m)^- (.*(?:\n  .*)*)", section):
            plain, _, prefixed = entry.partition("`gross_`, `ceded_` or `net_` before")
            columns = shared | quoted(plain) | (ranges if "RANGE" in entry else set())
            columns |= {f"{basis}_{name}" for basis in ("gross", "ceded", "net") for name in quoted(prefixed)}
            yield tuple(re.findall(r"`(\w+)\.csv`", entry)), columns - KEYS


LISTED = dict(entries())


def entry_of(table):
    """A table for measures, whole lines or the book is listed under its plainest name."""
    plain = table.removeprefix("measure_")
    base = re.sub("^(line|book)_", "", plain)
    names = (table, plain, base, f"line_{base}")
    return next((tables for name in names for tables in LISTED if name in tables), (table,))


@pytest.fixture(scope="module")
def written(tmp_path_factory, undisturbed):
    """The columns under each entry, from a plain study and from one with every feature, at two dates."""
    folder = Folder(tmp_path_factory.mktemp("everything"))
    attributes = (
        Attribute("region", ("North", "South"), (1, 1)),
        Attribute("broker", ("A", "B", "C"), (1, 1, 1)),
    )
    stories = [Story(date(2024, 1, 1), {"broker": "A"}, frequency=3)]
    book = simulate_policies(PolicyLine(PROFILES[1], attributes, 2000, 1500, 6, stories, storms=1), seed=1)
    region = book.claims["policy_id"].map(book.policies.groupby("policy_id")["region"].first())
    claims = book.claims.assign(region=region, expense=(book.claims["paid"] / 10).round(2))
    claims.to_csv(folder.root / "claims.csv", index=False)
    book.policies.to_csv(folder.root / "premium.csv", index=False)
    folder.study.write_text(EVERYTHING, encoding="utf-8")
    signed = f'[[override]]\nline = "{claims["line"].iloc[0]}"\nreason = "A test"\nauthor = "Actuary"\n'
    (folder.root / "overrides.toml").write_text("".join(f"{signed}{each}\n" for each in PICKS), "utf-8")
    folder.run_without_prefect("2024-12-31")
    folder.add_settings(SLOW_METHODS)
    folder.replace_setting("kalman.enabled = false", "")
    folder.run_without_prefect()

    found = {("backtest",): set(score.COLUMNS) - KEYS, ("forecast",): set(forecast.COLUMNS) - KEYS}
    for each in (folder, undisturbed):
        for table, columns in interface.table_columns(each.out / DATE).items():
            named = {"METHOD_BASIS" if column in METHOD_BASIS else column for column in columns}
            found.setdefault(entry_of(table), set()).update(named - KEYS)
    return found


def test_all_that_is_written_is_listed(written):
    unlisted = {tables: columns - LISTED.get(tables, set()) for tables, columns in written.items()}
    assert {tables: columns for tables, columns in unlisted.items() if columns or tables not in LISTED} == {}


def test_all_that_is_listed_is_written(written):
    absent = {
        tables: columns - written.get(tables, set()) - set(BEYOND.get(tables[0], "").split())
        for tables, columns in LISTED.items()
    }
    assert {tables: columns for tables, columns in absent.items() if columns} == {}
