"""A second run redoes what failed or changed, and no more."""

import dataclasses
import subprocess
import sys

from flows.stage_order import plan
from tasks.job import open_job
from tasks.stages.outcome import LINE_STAGES
from tasks.store import checksums
from tests.support.services import task_graph
from tests.support.studies import AUTO, DATE, OTHER, OVERRIDE, rssm, with_extra_payment


def test_nothing_to_do_is_recorded_and_loads_no_heavy_library(finished):
    before = finished.files()
    script = "import sys, flows.cli as c; print(c.main(), {'prefect', 'pandas'} & set(sys.modules))"
    done = subprocess.run(
        [sys.executable, "-c", script, "run", finished.study], capture_output=True, text=True
    )
    assert done.stdout.splitlines()[-1] == "0 set()", done.stderr
    assert {stage["state"] for stage in finished.record()["stages"]} == {"reused"}
    assert finished.files() == before and not (finished.out / "versions").exists()


def test_correcting_one_lines_data_refits_it_alone_and_keeps_the_replaced_version(finished):
    before = finished.files()
    finished.edit_extract("claims", with_extra_payment)
    output = finished.run()
    assert ("fit", AUTO) in finished.stages("ran")
    assert {(stage, OTHER) for stage in LINE_STAGES} <= finished.stages("reused")
    assert "the claims extract changed" in output and "the line's data changed" in output
    assert finished.files(f"versions/{DATE}/1/tables") == before and finished.record()["version"] == 2
    assert "History has changed" in finished.report()


def test_one_lines_setting_refits_it_alone(finished):
    finished.add_settings(f"[lines.{OTHER}.rssm]\npower = 1.3")
    assert "[rssm] changed" in finished.run("--dry-run")
    assert finished.record()["version"] == 1
    finished.run()
    assert {stage for stage in finished.stages("ran") if stage[0] in ("ingest", "development", "fit")} == {
        ("fit", OTHER)
    }
    finished.add_settings("[lines.Atuo.rssm]\npower = 1.3")
    assert f"Did you mean '{AUTO}'" in finished.run(status=2)


def test_a_company_template_changes_the_report_and_refits_nothing(finished):
    (finished.root / "ours").mkdir()
    (finished.root / "ours" / "letterhead.html").write_text("<p>For the board of {{ study.study.name }}</p>")
    finished.add_settings('[report]\ntemplates = "ours"')
    finished.run()
    assert finished.stages("ran") == {("report", None)}
    assert "For the board of Test book" in finished.report()
    (finished.root / "ours" / "letterhead.html").write_text("{% if %}")
    assert "letterhead.html, line 1" in finished.run(status=2)


def test_other_code_reuses_nothing(finished):
    job = open_job(finished.study)
    assert plan(job).of("report").done
    assert plan(dataclasses.replace(job, code="other")).of("ingest").reason == "the code changed"


def test_from_and_line_force_only_what_they_name(finished):
    before = finished.files()
    finished.run("--from", "fit", "--line", AUTO)
    forced = {(stage, AUTO) for stage in ("fit", "methods", "reserves", "ranges")}
    assert finished.stages("ran") == forced | {("review", None), ("pricing", None), ("report", None)}
    assert finished.files() == before
    graph = task_graph(finished, len(finished.record()["stages"]))
    assert graph["ingest"] == ("Cached", set()) and graph[f"triangles: {OTHER}"] == ("Cached", {"validate"})
    assert graph[f"fit: {AUTO}"] == ("Completed", {f"development: {AUTO}"})
    assert graph["review"] == ("Completed", {f"ranges: {AUTO}", f"ranges: {OTHER}"})
    assert [name for name, (_, upstream) in graph.items() if not upstream] == ["ingest"]
    assert f"Did you mean '{AUTO}'" in finished.run("--line", "Atuo", status=2)


def test_a_failed_line_leaves_the_others_and_an_incomplete_report(not_yet_run, undisturbed):
    # A file where the stage must make its folder: a fault that only this line meets.
    obstacle = not_yet_run.out / ".work" / DATE / "stages" / f"fit-{checksums.of_value(AUTO)[:10]}"
    obstacle.parent.mkdir(parents=True)
    obstacle.touch()
    output = not_yet_run.run(status=1)
    assert "Book total" not in output and "This report is incomplete" in not_yet_run.report()
    assert not_yet_run.record()["status"] == "incomplete" and not_yet_run.stages("failed") == {("fit", AUTO)}
    assert set(not_yet_run.table("reserves")["line"]) == {OTHER}
    graph = task_graph(
        not_yet_run, sum(stage["state"] != "skipped" for stage in not_yet_run.record()["stages"])
    )
    assert graph[f"fit: {AUTO}"][0] == "Failed" and graph["review"][1] == {f"fit: {AUTO}", f"ranges: {OTHER}"}
    assert ">Book<" not in not_yet_run.report()
    status = rssm("status", not_yet_run.study).output
    assert "failed" in status and "To continue: rssm run" in status
    assert rssm("approve", not_yet_run.study).status == 2

    obstacle.unlink()
    not_yet_run.run()
    assert not {
        stage for stage in not_yet_run.stages("ran") if stage[1] == OTHER or stage[0] == "development"
    }
    assert not_yet_run.files() == undisturbed.files()


def test_an_approved_version_outlives_an_override_that_replaces_it(finished):
    signed = finished.files(DATE)
    assert rssm("approve", finished.study, "--by", "Chief Actuary", "--version", "2").status == 2
    assert rssm("approve", finished.study, "--by", "Chief Actuary").status == 0
    assert "This is version 1, approved by Chief Actuary" in finished.run()

    (finished.root / "overrides.toml").write_text(OVERRIDE)
    assert "Its figures differ from version 1" in finished.run()
    assert not {name for name, _ in finished.stages("ran")} & {"fit", "methods"}
    latest = finished.table("reserves").query("line == @AUTO and origin == '2025Q4'")
    assert round(latest["ultimate"].sum()) == 9_000_000
    assert all(
        words in finished.report()
        for words in ("A large fire", "Reserving committee", "differ from version 1")
    )
    assert signed.items() <= finished.files(f"approved/{DATE}/1").items()
    assert "Chief Actuary" in (finished.out / "index.html").read_text(encoding="utf-8")

    (finished.out / "approved" / DATE / "1" / "report.html").write_text("altered")
    assert "The approved copy was altered: report.html" in rssm("status", finished.study).output
