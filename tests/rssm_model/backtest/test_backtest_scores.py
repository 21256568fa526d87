from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kstest

from rssm_model.backtest import calibration, error_by_method, pp_points, score_line
from rssm_model.line_study import study_line
from rssm_model.simulation import simulate_book
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings
from schemas.refusal import Refusal

SETTINGS = LineSettings(
    rssm={"momentum": [0.0], "confirm": False}, ranges={"draws": 2_000, "bootstrap_draws": 200}
)
THEN = date(2021, 12, 31)


@pytest.fixture(scope="module")
def book():
    return simulate_book(5, lines=2, subsegments=4, claims=30_000)


def by_year(book, as_of):
    return book.experience(book.lines[1], as_of=as_of, grain="year")


@pytest.fixture(scope="module")
def study(book):
    return study_line(by_year(book, THEN), SETTINGS)


@pytest.fixture(scope="module")
def scores(book, study):
    return score_line(study, by_year(book, date(2024, 12, 31)), SETTINGS)


def test_actual_is_paid_at_the_greatest_age_both_seen_and_reached(book, scores):
    rows = book.claims[(book.claims["line"] == book.lines[1]) & (book.claims["accident_date"] <= str(THEN))]
    paid_in, origin = rows["transaction_date"].dt.year, rows["accident_date"].dt.year
    actual = rows[(paid_in <= 2024) & (paid_in - origin < 6)].groupby(["segment", "subsegment"])["paid"].sum()
    for _, method in scores.groupby(["method", "basis"]):
        np.testing.assert_allclose(method["actual"], actual)


def test_every_method_is_scored_and_three_have_percentiles(study, scores):
    assert {(each.method, each.basis) for each in study.estimates} < set(
        zip(scores["method"], scores["basis"], strict=True)
    )
    assert set(scores.dropna()["method"]) == {"selected", "mack", "odp_bootstrap"}
    assert scores["percentile"].dropna().between(0, 1).all()


def test_changing_the_future_changes_no_prediction(book, scores):
    def tripled(table, column, late):
        return table.assign(**{column: table[column].mask(late, 3 * table[column])})

    claims = tripled(book.claims, "paid", book.claims["transaction_date"] > str(THEN))
    premium = tripled(book.premium, "earned_premium", book.premium["origin"] > "2021Q4")
    other = replace(book, claims=claims, premium=premium)
    changed = score_line(
        study_line(by_year(other, THEN), SETTINGS), by_year(other, date(2024, 12, 31)), SETTINGS
    )
    np.testing.assert_array_equal(changed["predicted"], scores["predicted"])
    assert (changed["actual"] > scores["actual"]).all()
    assert (changed["percentile"].dropna() > 0.99).all()


def test_the_chain_ladder_is_exact_on_a_square_without_noise():
    square = np.outer([100.0, 120, 90, 150, 130, 170], [0.4, 0.7, 0.9, 1.0, 1.1, 1.2])
    premium = 2 * square[:, -1]
    study = study_line(experience_from_arrays(premium[:4], paid=square[:4, :4]), SETTINGS)
    scores = score_line(study, experience_from_arrays(premium, paid=square), SETTINGS).set_index("method")
    assert scores["actual"].unique() == pytest.approx([100 + 120 + 90 + 0.9 * 150])
    exact = scores.loc[["chain_ladder", "mack", "odp_bootstrap"]]
    np.testing.assert_allclose(exact["predicted"], exact["actual"])


def test_an_unfinished_year_is_projected_whole(book):
    study = study_line(by_year(book, date(2021, 6, 30)), SETTINGS)
    scores = score_line(study, by_year(book, date(2025, 6, 30)), SETTINGS)
    totals = scores.query("method == 'selected'")[["predicted", "actual"]].sum()
    half_a_year = study.selection.ultimate[:, -1].sum()
    assert abs(totals["predicted"] - totals["actual"]) < 0.4 * half_a_year


def test_segments_are_matched_by_name_and_one_that_is_gone_has_no_percentile(book, study, scores):
    later = by_year(book, date(2024, 12, 31))
    renamed = replace(later, segments=(*later.segments[1:], ("Unseen", "North")))
    renamed = replace(renamed, booked={"paid": np.roll(later.booked["paid"], -1, axis=0)})
    found = score_line(study, renamed, SETTINGS)
    pd.testing.assert_frame_equal(found.query("segment_index > 0"), scores.query("segment_index > 0"))
    gone = found.query("segment_index == 0")
    assert gone["percentile"].isna().all()
    np.testing.assert_allclose(gone["predicted"], gone["actual"])


def test_later_data_off_the_lattice_is_refused(book, study):
    with pytest.raises(Refusal, match="whole number of periods"):
        score_line(study, by_year(book, date(2024, 6, 30)), SETTINGS)


def test_error_and_bias_leave_out_segments_with_nothing_paid():
    scores = pd.DataFrame(
        {
            "line": "A",
            "method": "m",
            "basis": "paid",
            "predicted": [110.0, 140, 20],
            "actual": [100.0, 200, 0],
        }
    )
    row = error_by_method(scores).iloc[0]
    assert row[["segments", "mean_error", "bias", "total_bias"]].tolist() == pytest.approx(
        [2, 0.2, -0.1, -0.1]
    )


def test_calibration_agrees_with_scipy():
    percentiles = np.random.default_rng(0).beta(0.7, 1.0, 60)
    scores = pd.DataFrame({"line": "A", "method": "m", "basis": "paid", "percentile": [*percentiles, np.nan]})
    row = calibration(scores).iloc[0]
    assert row["ks"] == pytest.approx(kstest(percentiles, "uniform").statistic)
    assert row["coverage_90"] == pytest.approx(np.mean(np.abs(percentiles - 0.5) <= 0.45))
    points = pp_points(scores)
    np.testing.assert_allclose(points["expected"], np.arange(1, 61) / 61)
    np.testing.assert_allclose(points["observed"], np.sort(percentiles))
    assert calibration(scores.assign(percentile=np.nan)).empty
