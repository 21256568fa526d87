"""Random books, and degenerate lines of every kind, through to the finished report and workbook."""

import html
import re

import numpy as np
import pandas as pd
import pytest

from tests.support.formulas import Recalculated
from tests.support.studies import Folder

GRAINS = [
    ("year", "year"),
    ("year", "quarter"),
    ("half-year", "quarter"),
    ("quarter", "month"),
    ("month", "month"),
]
DEVELOPMENT = [
    "",
    "tail = 1.05",
    'tail = "exponential"\nperiods = 3',
    'exclude = [{ origin = "2024" }]\npattern = "line"',
    'benchmarks = [{ basis = "paid", ages = [12, 24, 36], cdf = [2.5, 1.3, 1.1], weight = 0.5 }]',
]
ADJUSTMENTS = [
    "",
    "claim_cap = 1500",
    "loss_trend = 0.04\nrate_changes = [{ date = 2024-07-01, change = 0.1 }]",
]
METHODS = ["rssm_bf", "chain_ladder", "cape_cod", "benktander", "odp_glm"]
OVERRIDES = [
    "",
    "ultimate = 60000",
    "apriori_loss_ratio = 0.9",
    'weights = [{ method = "chain_ladder", basis = "paid", weight = 0.4 }, '
    '{ method = "rssm_bf", weight = 0.6 }]',
]
# What each kind of line does to its claims and to its premium.
DEGENERATE = {
    "nothing paid": (lambda rows: rows.assign(paid=0.0, case_change=rows["case_change"].clip(lower=0)), None),
    "no case reserves": (lambda rows: rows.assign(case_change=0.0), None),
    "no claims": (lambda rows: rows[:0], None),
    "all zero": (lambda rows: rows.assign(paid=0.0, case_change=0.0), None),
    "no premium": (None, lambda rows: rows[:0]),
    "zero premium": (None, lambda rows: rows.assign(earned_premium=0.0)),
    "only negative": (lambda rows: rows.assign(paid=-rows["paid"], case_change=-rows["case_change"]), None),
    "one payment": (lambda rows: rows[rows["paid"] > 0][:1].assign(case_change=0.0), None),
    "one origin": (
        lambda rows: rows[rows["accident_date"] >= "2025-01"].query("accident_date < '2025-02'"),
        lambda rows: rows[rows["origin"] == "2025-01"],
    ),
    "in run-off": (
        lambda rows: rows[rows["accident_date"] < "2024"],
        lambda rows: rows[rows["origin"] < "2024"],
    ),
}


def extracts(rng, line, first):
    """Claims that are reserved, paid in part and settled, in two segments, and premium by month."""
    months = pd.period_range(first, "2025-12", freq="M")
    count = 12 * len(months)
    accident = months[0].start_time + pd.to_timedelta(rng.integers(30 * len(months), size=count), "D")
    delays, cost = rng.exponential([20, 90, 200], (count, 3)).cumsum(axis=1), rng.lognormal(6.5, 0.8, count)
    claims = pd.DataFrame(
        {
            "line": line,
            "region": rng.choice(["North", "South"], count).repeat(3),
            "claim_id": np.repeat([f"{line} {number}" for number in range(count)], 3),
            "accident_date": accident.repeat(3),
            "transaction_date": accident.repeat(3) + pd.to_timedelta(delays.ravel().round(), "D"),
            "paid": np.outer(cost.round(), [0, 0.25, 0.75]).ravel(),
            "case_change": np.outer(cost.round(), [0.75, -0.25, -0.5]).ravel(),
        }
    )
    keys = pd.MultiIndex.from_product(
        [[line], ["North", "South"], months.astype(str)], names=["line", "region", "origin"]
    )
    return claims, keys.to_frame(index=False).assign(earned_premium=8000.0)


def write_study(root, rng, kinds, settings):
    """Gives the folder and the valuation date. The line Motor is ordinary."""
    grain, development = GRAINS[rng.integers(len(GRAINS))]
    day = str(rng.choice(["2025-06-30", "2025-09-30", "2025-12-31"]))
    tables = []
    for kind in ("Motor", *kinds):
        both = extracts(rng, kind, "2021-01" if grain == "year" else "2023-07")
        changes = DEGENERATE.get(kind, (None, None))
        tables.append([change(rows) if change else rows for change, rows in zip(changes, both, strict=True)])
    for name, parts in zip(("claims", "premium"), zip(*tables, strict=True), strict=True):
        pd.concat(parts).to_csv(root / f"{name}.csv", index=False)
    (root / "study.toml").write_text(
        f'[study]\nname = "Any book"\nvaluation_date = {day}\ngrain = "{grain}"\n'
        f'development_grain = "{development}"\nsegments = {["region"] * int(rng.integers(2))}\n'
        '[claims]\npath = "claims.csv"\nlayout = "transactions"\n'
        '[premium]\npath = "premium.csv"\nlayout = "earned"\n'
        "[rssm]\nmomentum = [0.0]\nconfirm = false\n[ranges]\ndraws = 1000\nbootstrap_draws = 100\n"
        f"[discount]\nrate = 0.03\n{settings}"
    )
    if "region" not in (root / "study.toml").read_text():
        premium = pd.read_csv(root / "premium.csv").groupby(["line", "origin"])[["earned_premium"]].sum()
        premium.to_csv(root / "premium.csv")
    return Folder(root), day


def assert_all_agree(folder, day):
    """The tables, the cash flows, the report's first screen and the workbook's formulas."""
    assert folder.record(day)["unfinished_lines"] == {}
    unpaid = folder.table("reserves", day).groupby("line")["unpaid"].sum(skipna=False)
    close = {"rtol": 1e-9, "atol": 1e-5}
    assert np.isfinite(unpaid).all()
    np.testing.assert_allclose(folder.table("line_summary", day).set_index("line")["unpaid"], unpaid, **close)
    payments = folder.table("cash_flows", day).groupby("line")["payment"].sum()
    np.testing.assert_allclose(payments.reindex(unpaid.index, fill_value=0), unpaid, **close)

    page = folder.report(day)
    words = html.unescape(re.sub(r"<(style|script).*?</\1>|<[^>]*>", " ", page, flags=re.S))
    assert not re.findall(r"(?i).{0,60}(?:\b(?:nan|inf)\b|…).{0,20}", words)
    first_screen = page[page.index('id="summary"') : page.index("</section>")]
    for line, amount in unpaid.items():
        shown = re.search(rf">{line}</a><td>[^<]*<td>([^<]*)", first_screen)[1]
        assert float(shown.replace(",", "").replace("−", "-")) == pytest.approx(amount, abs=0.501)
        assert amount > -1 or re.search(rf"{line}: unpaid is −[^<]*, because ", first_screen)

    book = Recalculated(folder.out / day / "study.xlsx")
    np.testing.assert_allclose(book.column("Summary", "Unpaid"), [*unpaid, unpaid.sum()], **close)
    assert sum(book.column("Cash flows", "Payment")) == pytest.approx(unpaid.sum(), abs=1e-4)
    assert [each for each in book.formulas() if not np.isclose(each[1], each[2], **close)] == []
    return book


@pytest.mark.parametrize("seed", range(2))
def test_degenerate_lines_reach_the_report_and_the_workbook(seed, tmp_path):
    kinds = list(DEGENERATE)[seed % 2 :: 2]
    folder, day = write_study(tmp_path, np.random.default_rng(seed), kinds, "")
    folder.run_without_prefect()
    assert_all_agree(folder, day)
    assert set(folder.table("reserves", day)["line"]) == {"Motor", *kinds}


@pytest.mark.parametrize("seed", range(3))
def test_the_tables_report_workbook_and_cash_flows_agree(seed, tmp_path):
    rng = np.random.default_rng(100 + seed)
    development, adjustments, method, override = map(
        rng.choice, (DEVELOPMENT, ADJUSTMENTS, METHODS, OVERRIDES)
    )
    settings = (
        f'[development]\n{development}\n[adjustments]\n{adjustments}\n[reserves]\nmethod = "{method}"\n'
    )
    folder, day = write_study(tmp_path, rng, (), settings)
    folder.run_without_prefect("2025-03-31")
    if override:
        entry = (
            f'[[override]]\nline = "Motor"\norigin = "2025"\n{override}\nreason = "A test"\nauthor = "Test"'
        )
        (tmp_path / "overrides.toml").write_text(entry)
    folder.run_without_prefect()
    book = assert_all_agree(folder, day)
    opening = folder.table("reserves", "2025-03-31")["unpaid"].sum()
    assert book.column("Bridge", "Earlier valuation")[0] == pytest.approx(opening)
    if (
        not adjustments.startswith("claim_cap")
        and method != "odp_glm"
        and not override.startswith("ultimate")
    ):
        # The formulas then give the whole ultimate, save for a floor: it is not carried as a constant.
        rest = np.array(book.column("Reserves", "Typed, excess and other amounts"))
        floored = np.isclose(book.column("Reserves", "Unpaid"), 0)
        np.testing.assert_allclose(rest[~floored], 0, atol=1e-5)


MEASURES = """
[measures.losses]
columns = { paid = "paid", case_change = "case_change" }
[measures.recoveries]
columns = { paid = "recovered" }
[large_losses]
threshold = 3000
[[reinsurance]]
kind = "quota_share"
share = 0.3
"""


def test_with_measures_a_factor_of_recoveries_lowers_the_gross_reserve(tmp_path):
    folder, day = write_study(tmp_path, np.random.default_rng(3), (), MEASURES)
    folder.edit_extract("claims", lambda rows: rows.assign(recovered=-0.1 * rows["paid"]))
    folder.run_without_prefect()
    book = assert_all_agree(folder, day)
    before = book.column("Summary", "Unpaid")[-1]
    row = next(row for row in book.book["Paid factors"].iter_rows() if row[1].value == "recoveries")
    next(cell for cell in row if cell.data_type == "n" and cell.value).value *= 2
    book.value.cache_clear()
    assert book.column("Summary", "Unpaid")[-1] < before - 1
