import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from flows.prefect_records import markdown_table
from rssm_model.notes import Note
from schemas.refusal import Refusal
from tasks.publish.tables import write_csv
from tasks.store import codec, durable
from tasks.store.output_folder import RECORD_VERSION, OutputFolder
from tasks.store.results import DamagedResult, Recipe, Store

DAY = date(2025, 12, 31)


def test_a_result_comes_back_bit_for_bit(tmp_path):
    values = np.array([[np.nan, 0.1 + 0.2], [-0.0, np.inf]])
    frame = pd.DataFrame({"code": ["007", "NA"], "count": [1, 2]})
    codec.save({"all": (values, np.zeros((0, 3), bool), frame, Note("c", "é"), None)}, tmp_path / "value")
    array, empty, table, *rest = codec.load(tmp_path / "value")["all"]
    assert array.tobytes() == values.tobytes() and (empty.shape, empty.dtype) == ((0, 3), bool)
    assert table.equals(frame) and rest == [Note("c", "é"), None]


@pytest.mark.parametrize("named", [["subprocess", "Popen"], ["tasks.store.results", "Path"]])
def test_a_stored_file_cannot_build_anything_but_our_results(tmp_path, named):
    (tmp_path / "value.json").write_text(json.dumps({"class": named, "fields": {}}))
    with pytest.raises(ValueError, match="not a result of rssm"):
        codec.load(tmp_path)


def test_the_store_says_why_a_stage_must_run(tmp_path):
    store, recipe = Store(tmp_path), Recipe("fit", "Auto", {"data": "1", "[rssm]": "2"})
    assert store.find(recipe) == "no stored result"
    stored = store.put(recipe, {"result": np.arange(3)})["result"]
    assert store.find(recipe)["result"].load().tolist() == [0, 1, 2]
    assert store.find(Recipe("fit", "Auto", {"data": "1", "[rssm]": "3"})) == "[rssm] changed"
    assert store.find(Recipe("fit", "auto", recipe.ingredients)) == "no stored result"
    (stored.folder / "arrays.parquet").write_bytes(b"")
    assert "damaged" in store.find(recipe)
    with pytest.raises(DamagedResult):
        stored.load()


def test_a_version_that_fails_half_way_is_never_seen(tmp_path):
    out = OutputFolder(tmp_path)
    with out.publishing(DAY) as folder:
        (folder / "report.html").write_text("first")
    with pytest.raises(OSError, match="gone"), out.publishing(DAY) as folder:
        (folder / "report.html").write_text("sec")
        raise OSError("gone")
    assert (out.current(DAY) / "report.html").read_text() == "first" and not out.versions(DAY).exists()


def test_results_of_a_later_format_are_refused(tmp_path):
    durable.write_json(tmp_path / DAY.isoformat() / "run.json", {"format_version": RECORD_VERSION + 1})
    with pytest.raises(Refusal, match="later rssm"):
        OutputFolder(tmp_path).record(DAY)


def test_csv_keeps_every_digit_and_runs_no_formula(tmp_path):
    names = ["=1+1", " @SUM(A1)", "-A1", "+1", 'a "b",\nc', "007"]
    write_csv(pd.DataFrame({"name": names, "value": -1 / 3, "flag": True}), tmp_path / "t.csv")
    table = pd.read_csv(tmp_path / "t.csv", dtype=str)
    assert table["name"].tolist() == ["'=1+1", "' @SUM(A1)", "'-A1", *names[3:]]
    assert (float(table["value"][0]), table["flag"][0]) == (-1 / 3, "true")


def test_a_name_stays_text_in_an_artifact():
    cell = markdown_table(["Line"], [["![x](a.b) <b>|_\n"]]).splitlines()[2]
    assert not set(cell[1:-1]) & set("![]()<>|_")
