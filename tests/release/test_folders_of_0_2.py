"""Two studies as rssm 0.2 signed them open whole and bridge: a plain one, and one with parts and picks."""

import json
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tasks.store import codec
from tests.release import interface
from tests.support.studies import DATE, EARLIER, Folder, rssm

STUDIES = ["plain", "parts"]
# Today's setting, and another that the user may have chosen since the quarter was signed.
LATER_CHOICES = {
    "threshold": ("threshold = 60000", "threshold = 90000"),
    "measure": ('ratio_to = "indemnity"', ""),
}


def unpacked(root):
    with tarfile.open(Path(__file__).with_name("studies-0.2.tar.xz")) as archive:
        archive.extractall(root, filter="data")
    return {name: Folder(root / name) for name in STUDIES}


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return unpacked(tmp_path_factory.mktemp("released"))


@pytest.fixture(scope="module")
def upgraded(tmp_path_factory):
    """The released folders, after this version has valued the next quarter in each."""
    folders = unpacked(tmp_path_factory.mktemp("upgraded"))
    for folder in folders.values():
        folder.run_without_prefect(DATE)
    return folders


@pytest.fixture(scope="module")
def afresh(released, tmp_path_factory):
    """The signed quarter as this version values it, in a folder of its own."""
    root = tmp_path_factory.mktemp("afresh")
    folders = {name: folder.copy(root / name, results=False) for name, folder in released.items()}
    for folder in folders.values():
        folder.run_without_prefect(EARLIER)
    return folders


@pytest.mark.parametrize("name", STUDIES)
def test_nothing_that_was_signed_is_altered(released, upgraded, name):
    for part in ("approved", EARLIER):
        assert upgraded[name].files(part) == released[name].files(part)
    shown = rssm("status", upgraded[name].study)
    assert all(text in shown.output for text in ("2025-06-30", EARLIER, "Reserving committee"))


@pytest.mark.parametrize("name", STUDIES)
def test_the_bridge_starts_from_the_signed_figures_and_finds_no_new_judgement(upgraded, name):
    folder = upgraded[name]
    assert folder.record()["compared_with"] == {"valuation_date": EARLIER, "version": 1, "approved": True}
    moved, signed = folder.table("movement"), folder.table("reserves", EARLIER)
    np.testing.assert_allclose(
        moved[["opening_ultimate", "opening_unpaid"]].sum(), signed[["ultimate", "unpaid"]].sum()
    )
    np.testing.assert_allclose(moved["restated_history"], 0, atol=0.01)
    assert len(folder.record()["overrides"]) == len(folder.record(EARLIER)["overrides"])


@pytest.mark.parametrize("name", STUDIES)
def test_the_upgrade_is_what_this_version_makes_of_the_signed_quarter(released, upgraded, afresh, name):
    keys = ["segment", "origin"]
    then, now = (each[name].table("reserves", EARLIER).set_index(keys) for each in (released, afresh))
    upgrade = upgraded[name].table("movement").set_index(keys)["upgrade"]
    moved = (now["ultimate"] - then["ultimate"]).reindex(upgrade.index, fill_value=0)
    np.testing.assert_allclose(upgrade, moved, atol=0.01)


@pytest.mark.parametrize("choice", LATER_CHOICES)
def test_a_setting_changed_since_the_signing_is_no_part_of_the_upgrade(released, upgraded, choice, tmp_path):
    changed = released["parts"].copy(tmp_path / "changed")
    changed.replace_setting(*LATER_CHOICES[choice])
    changed.run_without_prefect(DATE)
    np.testing.assert_allclose(
        changed.table("movement")["upgrade"], upgraded["parts"].table("movement")["upgrade"], atol=0.01
    )


def test_every_table_keeps_its_columns_and_the_record_its_keys(upgraded, afresh):
    today = {}
    for name, folder in upgraded.items():
        assert folder.record(EARLIER).keys() <= folder.record().keys()
        for results in (folder.out / DATE, afresh[name].out / EARLIER):
            for table, columns in interface.table_columns(results).items():
                today[table] = [*today.get(table, ()), *columns]
    assert interface.lost(interface.released("0.2")["tables"], today) == {}


@pytest.mark.parametrize("name", STUDIES)
def test_the_data_kept_for_a_rebuild_still_load_to_the_signed_amounts(released, name):
    kept = released[name].out / "approved" / EARLIER / "1" / "rebuild"
    listed = json.loads((kept / "data.json").read_text(encoding="utf-8"))["outputs"]
    loaded = {
        output: codec.load(kept / "data" / f"{stage}-{number}")
        for stage, outputs in listed.items()
        for number, output in enumerate(outputs)
    }
    cells = pd.concat(own.cells for output, own in loaded.items() if output.startswith("line:"))
    latest = cells.sort_values("age").groupby(["segment", "origin"])["paid"].last()
    assert latest.sum() == pytest.approx(released[name].table("reserves", EARLIER)["paid"].sum())
    assert loaded["histories"]


@pytest.mark.parametrize("name", STUDIES)
def test_a_rebuild_gives_the_same_figures_or_says_that_the_version_differs(released, name):
    shown = rssm("rebuild", released[name].study, "--as-of", EARLIER)
    assert "cannot rebuild" not in shown.output
    expected = {0: "The rebuilt figures are the same", 1: "The version was made with rssm 0.2.0"}
    assert expected[shown.status] in shown.output
