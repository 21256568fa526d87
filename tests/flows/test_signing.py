"""Whose an output folder is, what a signature covers, and rebuilding. None of it needs a Prefect server."""

import json
import shutil
import zipfile
from datetime import date
from pathlib import Path

import pytest

from tasks.job import open_job
from tasks.publish.figures import differing_tables
from tasks.publish.prior import find_prior
from tasks.store import checksums, durable
from tests.support.studies import DATE, EARLIER, OVERRIDE, Folder, rssm, with_extra_payment


@pytest.fixture(scope="module")
def published(undisturbed, tmp_path_factory):
    folder = undisturbed.copy(tmp_path_factory.mktemp("published") / "study")
    shutil.rmtree(folder.out / DATE)
    (folder.root / "overrides.toml").write_text(OVERRIDE)
    folder.run_without_prefect()
    return folder


@pytest.fixture
def folder(published, tmp_path):
    return published.copy(tmp_path / "study")


@pytest.fixture
def released(tmp_path):
    with zipfile.ZipFile(Path(__file__).parents[1] / "release" / "study-0.1.zip") as archive:
        archive.extractall(tmp_path)
    return Folder(tmp_path)


def approve(folder, *options, status=0):
    result = rssm("approve", folder.study, "--by", "Chief Actuary", *options)
    assert result.status == status, result.output
    return result.output


def sibling(folder, name="net.toml"):
    """Another study in the same folder, under the same name, on another claims extract."""
    shutil.copy(folder.root / "claims.csv", folder.root / "net.csv")
    (folder.root / name).write_text(folder.study.read_text().replace("claims.csv", "net.csv"))
    return folder.root / name


@pytest.mark.parametrize("command", ["run", "approve", "status", "rebuild"])
def test_an_output_folder_refuses_another_study(folder, command):
    before = folder.files("")
    result = rssm(command, sibling(folder))
    assert result.status == 2 and f"another study, {folder.study}" in result.output
    assert folder.files("") == before


def test_a_study_may_be_renamed_or_moved_and_otherwise_adopts_its_folder_on_purpose(folder, tmp_path):
    renamed = folder.study.rename(folder.root / "gross.toml")
    assert rssm("run", renamed).status == 0
    moved = Path(shutil.move(folder.out, tmp_path / "elsewhere"))
    assert rssm("run", renamed, "--out", moved).status == 0

    shutil.copy(renamed, folder.study)
    net = sibling(folder)
    assert rssm("status", folder.study, "--out", moved).status == 2  # a copy is another study
    renamed.unlink()
    assert "rssm adopt" in rssm("status", net, "--out", moved).output
    assert rssm("adopt", net, "--out", moved).status == 0
    assert [rssm("status", study, "--out", moved).status for study in (net, folder.study)] == [0, 2]


def test_a_released_folder_is_known_by_its_results(released):
    assert "another study" in rssm("status", sibling(released)).output
    (released.root / "net.toml").replace(released.study)  # the same file, on the next quarter's extract
    assert rssm("status", released.study).status == 0


def test_a_released_version_can_be_signed_only_with_the_settings_that_made_it(released):
    assert "Reserving committee" in approve(released, "--as-of", EARLIER)
    assert "rssm 0.1" in rssm("rebuild", released.study, "--as-of", EARLIER).output
    released.add_settings("[lines.Motor.development]\ntail = 1.07")
    assert "lines.Motor.development.tail" in approve(released, "--as-of", EARLIER, status=2)


@pytest.mark.parametrize("out", ["s3://bucket/results", "abfss://reserving@account/results"])
def test_an_object_store_is_no_output_folder(folder, out, monkeypatch):
    monkeypatch.chdir(folder.root)
    before = set(folder.root.iterdir())
    assert "not at a" in folder.run("--out", out, status=2)
    assert rssm("run", "--out", out).status == 2
    folder.replace_setting("[study]", f'[study]\noutput = "{out}"')
    assert "not at a" in folder.run(status=2)
    assert set(folder.root.iterdir()) == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda f: f.edit_extract("claims", with_extra_payment), "the claims extract has changed"),
        (lambda f: (f.root / "premium.csv").unlink(), "can no longer be read"),
        (lambda f: f.add_settings("[development]\ntail = 1.05"), "lines.Auto.development.tail"),
        (lambda f: f.replace_setting("momentum = [0.5]", ""), "lines.Auto.rssm.momentum"),
        (lambda f: f.add_settings('[[reinsurance]]\nkind = "quota_share"\nshare = 0.3'), "reinsurance"),
        (lambda f: (f.root / "overrides.toml").unlink(), "the overrides have changed"),
    ],
)
def test_figures_that_are_out_of_date_are_not_signed(folder, change, named):
    change(folder)
    assert named in approve(folder, status=2)
    assert not (folder.out / "approved").exists()


def test_comments_the_schedule_and_excels_lock_files_do_not_matter_to_a_signature(folder):
    folder.add_settings("# checked\n[schedule]\nworking_day = 3")
    (folder.out / DATE / "~$study.xlsx").touch()
    approve(folder)
    lock = folder.out / "approved" / DATE / "1" / "~$study.xlsx"
    assert not lock.exists()
    lock.touch()
    assert "Chief Actuary on" in approve(folder) and rssm("status", folder.study).status == 0


@pytest.mark.parametrize("name", ["tables/reserves.csv", "run.json", "tables/extra.csv"])
def test_an_altered_approved_copy_is_neither_countersigned_nor_bridged_from(folder, name):
    approve(folder)
    following = open_job(folder.study, date(2026, 3, 31))
    assert find_prior(following).obstacle is None
    with (folder.out / "approved" / DATE / "1" / name).open("a") as file:
        file.write("\n")
    assert name in find_prior(following).obstacle
    assert name in approve(folder, status=2) and rssm("rebuild", folder.study).status == 2
    status = rssm("status", folder.study, "--json")
    assert status.status == 1 and not json.loads(status.output)["ok"]
    assert name in json.loads(status.output)["valuations"][-1]["alterations"][0]


def test_a_signed_version_is_rebuilt_after_all_that_it_came_from_is_gone(folder):
    approve(folder)
    for name in ("claims.csv", "premium.csv", "overrides.toml"):
        (folder.root / name).write_text("overwritten")
    for name in (".work", EARLIER, DATE):
        shutil.rmtree(folder.out / name)
    folder.add_settings("[development]\ntail = 1.5")
    result = rssm("rebuild", folder.study)
    assert result.status == 0 and "figures are the same" in result.output


def test_rebuilding_finds_figures_that_the_kept_inputs_do_not_give(folder):
    kept = folder.out / DATE / "rebuild" / "overrides.toml"
    kept.write_text(OVERRIDE.replace("9000000", "9000100"))
    record = folder.record()
    record["files"]["rebuild/overrides.toml"] = checksums.of_file(kept)
    durable.write_json(folder.out / DATE / "run.json", record)
    result = rssm("rebuild", folder.study)
    assert result.status == 1 and "differ in reserves.csv" in result.output


@pytest.mark.parametrize(
    ("text", "differs"),
    [
        ("line,unpaid,reason,added\nAuto,100.00000000000001,a fire,7\n", False),
        ("line,unpaid,reason\nAuto,100.01,hail\n", True),
        ("line,unpaid,reason\nAuto,,hail\n", True),
        ("line,unpaid,reason\nAuto,100,hail\nHome,5,\n", True),
    ],
)
def test_figures_differ_only_when_a_number_does(tmp_path, text, differs):
    versions = []
    for name, table in (("a", "line,unpaid,reason\nAuto,100,hail\n"), ("b", text)):
        durable.write_text(tmp_path / name / "tables" / "reserves.csv", table)
        durable.write_text(tmp_path / name / "tables" / "reconciliation.csv", f"rows\n{ord(name)}\n")
        versions += [tmp_path / name, checksums.of_files_in(tmp_path / name)]
    assert differing_tables(*versions) == ["reserves.csv"] * differs


def test_a_missing_index_is_rebuilt_and_the_run_is_logged(folder):
    (folder.out / "index.html").unlink()
    output = folder.run()
    assert f"{DATE}/report.html" in (folder.out / "index.html").read_text(encoding="utf-8")
    (log,) = (folder.out / "logs").glob(f"{DATE}_*.log")
    assert all(line in log.read_text(encoding="utf-8") for line in output.splitlines())


def test_a_mistake_in_the_study_file_does_not_hide_the_status(folder):
    folder.add_settings("[rssm")
    folder.run(status=2)
    shown = rssm("status", folder.study)
    assert shown.status == 2 and f"{DATE}: complete" in shown.output
    folder.study.write_text(folder.study.read_text().removesuffix("[rssm"))
    assert "Cause: study.toml is not valid TOML" in rssm("status", folder.study).output
    folder.run()
    assert json.loads(rssm("status", folder.study, "--json").output)["ok"]
