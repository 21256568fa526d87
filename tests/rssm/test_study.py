"""`rssm.study`, against the pipeline, chainladder-python and books of known answer."""

import doctest
import json
import re
import subprocess
import sys
import warnings
from datetime import date
from pathlib import Path

import chainladder as cl
import numpy as np
import pandas as pd
import pytest

import rssm
from rssm import entry, result
from tests.support.studies import Folder

ROOT = Path(__file__).parents[2]
PATTERN = {12: 0.3, 24: 0.6, 36: 0.9, 48: 1.0}
# Each year costs 1,000, so 700 + 400 + 100 is unpaid.
CLAIMS = pd.DataFrame(
    [
        {"origin": year, "age": age, "paid": 1000 * share, "reported": 1000 * share**0.5}
        for year in range(2021, 2025)
        for age, share in PATTERN.items()
        if year + age // 12 <= 2025
    ]
)
PREMIUM = pd.DataFrame({"origin": range(2021, 2025), "earned_premium": 1600.0})
QUICK = {"ranges": {"draws": 1000, "bootstrap_draws": 100}, "rssm": {"momentum": [0.0]}}


def unpaid(found):
    return found.reserves["unpaid"].sum()


def test_the_tables_are_those_of_a_run(tmp_path):
    folder = Folder.simulated(tmp_path)
    folder.edit_extract("claims", lambda rows: rows[rows["line"] == "Auto"])
    folder.edit_extract("premium", lambda rows: rows[rows["line"] == "Auto"])
    folder.run_without_prefect()
    found = rssm.study(
        folder.extract("claims"),
        folder.extract("premium"),
        grain="quarter",
        segments=["segment", "subsegment"],
        **QUICK | {"rssm": {"momentum": [0.0, 0.5]}},
    )
    assert found.valuation_date == date(2025, 12, 31)
    assert found.tables.keys() == {path.stem for path in (folder.out / "2025-12-31" / "tables").iterdir()}
    for name in ("reserves", "methods", "triangles", "line_summary"):
        written, held = folder.table(name), getattr(found, name)
        assert list(held) == list(written)
        numbers = held.select_dtypes("number").astype(float)
        np.testing.assert_allclose(numbers, written[list(numbers)].astype(float), rtol=1e-9)


def as_transactions():
    moves = CLAIMS.assign(Paid=CLAIMS["paid"] - CLAIMS.groupby("origin")["paid"].shift().fillna(0))
    loss = pd.to_datetime(moves["origin"].astype(str) + "-07-01")
    booked = pd.to_datetime((moves["origin"] + moves["age"] // 12 - 1).astype(str) + "-12-20")
    return pd.DataFrame({"Loss Date": loss, "Payment Date": booked, "Paid": moves["Paid"]})


FRAMES = {
    "pivoted": CLAIMS.pivot(index="origin", columns="age", values="paid"),
    "indexed by period": CLAIMS.assign(
        origin=pd.PeriodIndex(CLAIMS["origin"].astype(str), freq="Y")
    ).set_index(["origin", "age"]),
    "transactions": as_transactions(),
    "with its own headers": CLAIMS.rename(columns={"origin": "AY", "reported": "Incurred"}).assign(
        LOB=pd.Categorical(["Motor"] * 10)
    ),
}


@pytest.mark.parametrize("frame", FRAMES)
def test_the_layout_and_the_valuation_are_taken_from_the_data(frame):
    before = FRAMES[frame].copy()
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        found = rssm.study(FRAMES[frame], **QUICK)
    assert (unpaid(found), found.valuation_date) == (pytest.approx(1200), date(2024, 12, 31))
    pd.testing.assert_frame_equal(FRAMES[frame], before)


def test_settings_premium_and_overrides_are_passed_on():
    found = rssm.study(
        CLAIMS.assign(line="Motor"),
        PREMIUM.set_index("origin")["earned_premium"],
        valuation_date=pd.Timestamp("2023-12-31"),
        overrides=[
            {"line": "Motor", "origin": 2023, "ultimate": 1234, "reason": "a test", "author": "tests"}
        ],
        **QUICK,
    )
    last = found.reserves.iloc[-1]
    assert (last["origin"], last["earned_premium"], last["ultimate"]) == ("2023", 1600, 1234)


@pytest.mark.parametrize(
    ("claims", "keywords", "words"),
    [
        (CLAIMS, {"valuation": "2024-12-31"}, "Did you mean 'valuation_date'"),
        (CLAIMS, {"tail": 1.02}, "belongs under [development]"),
        (CLAIMS, {"development": {"tail": 102}}, "write 102% as 1.02"),
        (CLAIMS, {"valuation_date": "2024-12-30"}, "not the last day of a month"),
        (CLAIMS, {"segments": "region"}, "there is no column 'region'"),
        (CLAIMS.astype({"paid": object}).replace(600.0, "six"), {}, "column 'paid', rows 1, 5, 8: 'six'"),
        (CLAIMS.drop(columns="origin"), {}, "no column 'origin'"),
        (CLAIMS.iloc[:0], {}, "has no rows"),
        ("claims.csv", {}, "must be a pandas data frame"),
    ],
)
def test_bad_input_is_refused_with_its_fix(claims, keywords, words):
    with pytest.raises(rssm.Refusal, match=re.escape(words)):
        rssm.study(claims, **keywords)


def test_a_doubt_about_the_data_is_a_python_warning_and_names_stay_text():
    claims = CLAIMS.assign(line="<b>A</b>", Recoveries=np.arange(10) * 1.5)
    with pytest.warns(UserWarning, match="Recoveries"):
        found = rssm.study(claims, **QUICK)
    assert "&lt;b&gt;A" in found._repr_html_() and "<b>A" not in found._repr_html_()
    assert "1,200" in repr(found) and "Recoveries" in repr(found)
    with pytest.raises(AttributeError, match=r"It has .*reserves"):
        _ = found.reserve


@pytest.mark.parametrize(
    "triangle",
    [
        lambda: cl.load_sample("raa").cum_to_incr(),
        lambda: cl.load_sample("liab").dev_to_val(),
        lambda: cl.load_sample("prism_oydq")["Paid"].incr_to_cum(),
    ],
)
def test_a_triangle_gives_its_librarys_chain_ladder_and_converts_back(triangle):
    triangle = triangle()
    cumulative = triangle.incr_to_cum().val_to_dev()
    found = rssm.study(triangle, change={"enabled": False}, **QUICK)  # two of them have changed
    assert unpaid(found) == pytest.approx(np.nansum(cl.Chainladder().fit(cumulative).ibnr_.values))
    back = found.to_triangle()
    np.testing.assert_allclose(back.values, cumulative.values)
    assert (back.origin_grain, back.development_grain, back.valuation_date) == (
        triangle.origin_grain,
        triangle.development_grain,
        triangle.valuation_date,
    )


def test_a_triangle_of_financial_years_with_segments_and_premium():
    starts = pd.to_datetime((CLAIMS["origin"] - 1).astype(str) + "-07-01")
    ends = [
        start + pd.DateOffset(months=age, days=-1) for start, age in zip(starts, CLAIMS["age"], strict=True)
    ]
    rows = pd.concat(
        CLAIMS.assign(origin=starts, valued=ends, LOB="Motor", state=state, premium=1600) for state in "NS"
    )
    keys = {"index": ["state", "LOB"], "columns": ["paid", "premium"], "cumulative": True, "trailing": True}
    triangle = cl.Triangle(rows, origin="origin", development="valued", **keys)
    found = rssm.study(triangle["paid"], triangle["premium"], **QUICK)
    assert (unpaid(found), found.valuation_date) == (pytest.approx(2400, rel=1e-3), date(2024, 6, 30))
    assert found.reserves[["line", "state", "origin", "earned_premium"]].iloc[0].tolist() == [
        "Motor",
        "N",
        "2021",
        1600,
    ]
    assert list(found.to_triangle().odims) == list(triangle.odims)


def test_prefect_is_never_imported_and_nothing_is_written(tmp_path):
    code = (
        "import sys, rssm; assert 'pandas' not in sys.modules; import pandas as pd;"
        f"rssm.study(pd.DataFrame({CLAIMS.to_dict('list')}), **{QUICK}).plot();"
        "print([name for name in sys.modules if name.startswith('prefect')])"
    )
    code = f"import sys; sys.path.insert(0, {str(ROOT)!r}); {code}"
    assert subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).strip() == "[]"
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("module", [rssm, entry, result])
def test_the_examples_in_the_docstrings(module):
    outcome = doctest.testmod(module, extraglobs={"rssm": rssm, "claims": CLAIMS, "premium": PREMIUM})
    assert outcome.attempted and not outcome.failed


def test_the_examples_in_the_manual():
    names = {}
    for block in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text("utf-8"), re.DOTALL
    ):
        exec(block, names)
    assert round(unpaid(names["result"])) == 52135


def test_the_notebook():
    notebook = json.loads((ROOT / "examples" / "notebook" / "first_study.ipynb").read_text("utf-8"))
    names = {}
    for cell in notebook["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert unpaid(names["result"]) > 0 and "<img" in names["result"].plot()._repr_html_()
    assert names["with_tail"].reserves["ultimate"].sum() > names["result"].reserves["ultimate"].sum()
