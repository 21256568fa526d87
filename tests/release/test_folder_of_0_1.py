"""A study as rssm 0.1 left it, with two quarters, an override and an approval, opens whole and bridges."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from rssm_model.movement.movement import STEPS
from tests.release import interface
from tests.support.studies import DATE, EARLIER, Folder, rssm


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """The released folder, after this version has valued the next quarter in it."""
    folder = Folder(tmp_path_factory.mktemp("released"))
    with zipfile.ZipFile(Path(__file__).with_name("study-0.1.zip")) as archive:
        archive.extractall(folder.root)
        released = {name: archive.read(name) for name in archive.namelist()}
    folder.run_without_prefect(DATE)
    return folder, released


def test_nothing_that_was_stored_is_altered(upgraded):
    folder, released = upgraded
    assert [name for name, data in released.items() if (folder.root / name).read_bytes() != data] == [
        "out/index.html"
    ]


def test_status_shows_both_quarters_and_the_approval(upgraded):
    shown = rssm("status", upgraded[0].study)
    assert shown.status == 0, shown.output
    assert all(text in shown.output for text in ("2025-06-30", EARLIER, "Reserving committee"))


def test_the_bridge_starts_from_the_approved_figures(upgraded):
    folder, _ = upgraded
    assert folder.record()["compared_with"] == {"valuation_date": EARLIER, "version": 1, "approved": True}
    moved = folder.table("movement")
    assert moved["opening_ultimate"].sum() == pytest.approx(
        folder.table("reserves", EARLIER)["ultimate"].sum()
    )
    np.testing.assert_allclose(
        moved["opening_ultimate"] + moved[list(STEPS)].sum(axis=1), moved["closing_ultimate"]
    )
    assert not moved[["restated_history", "judgement"]].to_numpy().any()
    assert moved["expected_paid"].sum() == pytest.approx(moved["actual_paid"].sum(), rel=0.1)


def test_the_upgrade_is_what_this_version_makes_of_the_earlier_date(upgraded, tmp_path):
    folder, _ = upgraded
    afresh = folder.copy(tmp_path / "afresh", results=False)
    afresh.run_without_prefect(EARLIER)
    then, now = (each.table("reserves", EARLIER)["ultimate"].sum() for each in (folder, afresh))
    assert folder.table("movement")["upgrade"].sum() == pytest.approx(now - then, abs=1e-6)


def test_the_override_is_still_in_force(upgraded):
    row = upgraded[0].table("reserves").query("line == 'Motor' and region == 'North' and origin == '2025Q2'")
    assert row["apriori_loss_ratio"].item() == 0.82


def test_every_table_keeps_its_columns_and_the_record_its_keys(upgraded):
    folder, released = upgraded
    today = interface.table_columns(folder.out / DATE)
    assert interface.lost(interface.released("0.1")["tables"], today) == {}
    assert json.loads(released[f"out/{EARLIER}/run.json"]).keys() <= folder.record().keys()


def test_the_settings_that_the_manual_names_keep_the_released_figures(upgraded, tmp_path):
    folder, _ = upgraded
    as_before = folder.copy(tmp_path / "as before", results=False)
    as_before.replace_setting("[rssm]", '[rssm]\ncombine = "best"')
    as_before.add_settings(
        '[change]\nenabled = false\n[development]\ncredibility_freedom = 4\n[reserves]\nblend = "plain"\n'
        '[adjustments]\nexposure = "even"'
    )
    as_before.run_without_prefect(EARLIER)
    then, now = (each.table("reserves", EARLIER) for each in (folder, as_before))
    columns = ["apriori_loss_ratio", "ultimate", "discounted_unpaid"]
    np.testing.assert_allclose(now[columns], then[columns], rtol=1e-6, atol=0.01)
