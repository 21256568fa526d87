"""What a run writes, against the extracts and the interface."""

import hashlib
import re

import numpy as np
import pandas as pd
import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowRunFilter, LogFilter

from tasks.store import durable
from tests.support.services import eventually
from tests.support.studies import AUTO, DATE, EARLIER, OTHER, Folder, rssm, with_extra_payment

KEYS = ["line", "segment", "subsegment", "origin", "origin_start"]
COLUMNS = {
    "triangles": [*KEYS, "age", "paid", "reported"],
    "loss_ratios": [*KEYS, "basis", "observed", "weight", "fitted"],
    "cv": ["line", "basis", "momentum", "penalty", "deviance", "selected"],
    "methods": [*KEYS, "method", "basis", "ultimate"],
    "reserves": [
        *KEYS,
        "age",
        "earned_premium",
        "paid",
        "reported",
        "apriori_loss_ratio",
        "ultimate",
        "ibnr",
        "unpaid",
    ],
}


@pytest.fixture(scope="module")
def defaults(prefect_api, tmp_path_factory):
    """The small study with every default method, run at two quarters."""
    folder = Folder.simulated(tmp_path_factory.mktemp("defaults"))
    folder.run("--backfill", "2025Q3", "2025Q4")
    return folder


@pytest.mark.parametrize("name", COLUMNS)
def test_tables_have_the_promised_columns(defaults, name):
    assert set(COLUMNS[name]) <= set(defaults.table(name))


@pytest.mark.parametrize("day", [EARLIER, DATE])
def test_reserves_reconcile_to_the_extract_cut_at_the_valuation(defaults, day):
    claims = defaults.extract("claims").query("transaction_date <= @day")
    reserves = defaults.table("reserves", day)
    booked = claims.groupby("line")[["paid", "case_change"]].sum()
    totals = reserves.groupby("line")[["paid", "reported"]].sum()
    np.testing.assert_allclose(totals["paid"], booked["paid"])
    np.testing.assert_allclose(totals["reported"], booked.sum(axis=1))
    np.testing.assert_allclose(reserves["unpaid"], reserves["ultimate"] - reserves["paid"], atol=1e-6)
    np.testing.assert_allclose(reserves["ibnr"], reserves["ultimate"] - reserves["reported"], atol=1e-6)
    assert defaults.record(day)["headline"][-1]["unpaid"] == pytest.approx(reserves["unpaid"].sum())


def test_each_line_has_every_default_method_one_selected_point_and_a_forecast(defaults):
    expected = {"chain_ladder", "cape_cod", "rssm_bf", "generalized_cape_cod", "kalman_bf", "odp_glm"}
    assert all(
        expected <= set(rows["method"]) for _, rows in defaults.table("methods").groupby(["line", "basis"])
    )
    assert defaults.table("cv").groupby(["line", "basis"])["selected"].sum().tolist() == [1] * 4
    forecast = defaults.table("loss_ratios").query("origin_start > @DATE")
    assert sorted(set(forecast["origin"])) == ["2026Q1", "2026Q2", "2026Q3", "2026Q4"]
    assert forecast[["observed", "weight"]].isna().all(axis=None) and (forecast["fitted"] > 0).all()


def test_run_record_names_its_inputs_and_nothing_is_pickled(defaults):
    record = defaults.record()
    assert (record["format_version"], record["valuation_date"], record["status"]) == (3, DATE, "complete")
    assert (
        record["inputs"][0]["sha256"]
        == hashlib.sha256((defaults.root / "claims.csv").read_bytes()).hexdigest()
    )
    assert record["settings"]["lines"][AUTO]["rssm"]["power"] == 1.6 and "rssm" in record["seeds"][AUTO]
    assert {path.suffix for path in defaults.files(f".work/{DATE}")} == {".json", ".parquet"}


def test_the_bridge_runs_from_one_published_quarter_to_the_next(defaults):
    moved = defaults.table("movement").select_dtypes("number").sum()
    then, now = (defaults.table("reserves", day)[["ultimate", "paid"]].sum() for day in (EARLIER, DATE))
    steps = moved["restated_history":"judgement"]
    assert then["ultimate"] + steps.sum() == pytest.approx(now["ultimate"], rel=1e-12)
    assert moved["actual_paid"] == pytest.approx(now["paid"] - then["paid"])
    assert steps["restated_history"] == steps["judgement"] == 0


def test_annual_origins_valued_a_quarter_apart_are_bridged_and_restatements_found(prefect_api, tmp_path):
    folder = Folder.light(tmp_path)
    folder.write_extracts()
    folder.replace_setting('grain = "quarter"', 'grain = "year"')
    folder.run("--as-of", EARLIER)
    assert sorted(set(folder.table("reserves", EARLIER)["age"])) == [9, 21, 33]
    folder.edit_extract("claims", with_extra_payment)
    folder.run()
    moved = folder.table("movement").select_dtypes("number").sum()
    assert moved["restated_paid"] == pytest.approx(5000)
    assert moved["actual_paid"] == pytest.approx(
        folder.extract("claims").query("transaction_date > @EARLIER")["paid"].sum()
    )
    assert moved["opening_ultimate"] + moved["restated_history":"judgement"].sum() == pytest.approx(
        moved["closing_ultimate"]
    )
    history = folder.table("checks").query("check == 'history unchanged'").set_index("line")["outcome"]
    assert history.to_dict() == {AUTO: "warning", OTHER: "passed"}


def test_a_refusal_lists_every_problem_and_leaves_the_results_untouched(finished):
    before = finished.files(DATE)

    def spoil(claims):
        claims = claims.astype({"paid": object})
        claims.loc[3, "paid"], claims.loc[7, "accident_date"] = "lots", "some day"
        return claims

    finished.edit_extract("claims", spoil)
    for output in (finished.run(status=2), rssm("check", finished.study).output):
        assert (
            all(word in output for word in ("claims.csv", "lots", "some day")) and "Traceback" not in output
        )
    assert finished.files(DATE) == before
    assert f"{DATE}: refused" in rssm("status", finished.study).output


def test_check_accepts_good_extracts_and_writes_nothing(tmp_path):
    folder = Folder.light(tmp_path)
    result = rssm("check", folder.study)
    assert result.status == 0 and "accepted" in result.output
    assert not folder.out.exists()


def test_prefect_shows_named_stages_and_artifacts(defaults):
    run = {"any_": [durable.read_json(defaults.out / ".work" / DATE / "call.json")["flow_run"]]}
    with get_client(sync_client=True) as client:
        wanted = {"ingest", f"fit: {AUTO}", f"fit: {OTHER}", "report"}
        eventually(
            lambda: (
                wanted <= {task.name for task in client.read_task_runs(flow_run_filter=FlowRunFilter(id=run))}
            )
        )
        assert client.read_flow_run(run["any_"][0]).name == f"Test book at {DATE}"
        eventually(
            lambda: any(
                re.search(rf"fit +{AUTO} +ran", log.message)
                for log in client.read_logs(LogFilter(flow_run_id=run))
            )
        )
        artifacts = {
            a.key: a.data for a in client.read_artifacts(artifact_filter=ArtifactFilter(flow_run_id=run))
        }
    assert f"{defaults.table('reserves')['unpaid'].sum():,.0f}" in artifacts[f"reserves-test-book-{DATE}"]
    assert "passed" in artifacts[f"validation-test-book-{DATE}"]


def test_backtest_scores_the_later_data_and_never_sees_it(prefect_api, tmp_path):
    folder, as_of = Folder.simulated(tmp_path), "2024-12-31"

    def scores():
        result = rssm("backtest", folder.study, "--as-of", as_of)
        assert result.status == 0, result.output
        return pd.read_csv(folder.out / "backtest" / as_of / "backtest.csv")

    first = scores()
    assert list(first) == [
        "line",
        "segment",
        "subsegment",
        "method",
        "basis",
        "predicted",
        "actual",
        "percentile",
        "paid",
        "adjusted_factors",
    ]
    forecasts = pd.read_csv(folder.out / "backtest" / as_of / "forecast.csv")
    assert forecasts.loc[forecasts["segment"].isna(), "line"].tolist() == [AUTO, OTHER]
    claims = folder.extract("claims").query("accident_date <= @as_of")
    quarters = {
        name: pd.PeriodIndex(claims[f"{name}_date"], freq="Q").asi8 for name in ("accident", "transaction")
    }
    seen = claims[quarters["transaction"] - quarters["accident"] < 6]  # the triangle then had six ages
    assert first.query("method == 'selected'")["actual"].sum() == pytest.approx(seen["paid"].sum())
    assert re.search("PP plot", (folder.out / "backtest" / as_of / "report.html").read_text(encoding="utf-8"))

    folder.edit_extract(
        "claims",
        lambda rows: rows.assign(paid=rows["paid"] * np.where(rows["transaction_date"] > as_of, 3, 1)),
    )
    second = scores()
    assert second["predicted"].equals(first["predicted"]) and second["actual"].sum() > first["actual"].sum()
    assert rssm("backtest", folder.study, "--as-of", DATE).status == 2
