import sqlite3
import subprocess
import sys
import traceback
from contextlib import closing
from datetime import date
from decimal import Decimal

import pandas as pd
import pytest

from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from tasks.ingest import latest_activity, read_extracts
from tasks.ingest.readers.sources import extract_files, query_digest

HEADER = "line,accident_date,transaction_date,paid\n"
FIRST, SECOND = "A,2023-01-05,2023-02-01,10.5\n", "A,2024-01-05,2024-02-01,7\n"
EXPECTED = [[0, 0, 0], [10.5, 10.5], [7]]
AT = date(2024, 12, 31)
QUERY = 'url_env = "CLAIMS_DB"\nquery = "SELECT * FROM claims WHERE transaction_date <= :valuation_date"'


def test_globs_and_placeholders(read, tmp_path):
    folder = tmp_path / "2024Q4"
    folder.mkdir()
    for name, row in (("b_20241231.csv", SECOND), ("a_20241231.csv", FIRST), ("~$a_20241231.csv", FIRST)):
        (folder / name).write_text(HEADER + row, "utf-8")
    result = read(None, c='path = "{year}Q{quarter}/*_{valuation_date:%Y%m%d}.csv"')
    assert result.rows() == EXPECTED
    assert [path.name[0] for path in extract_files(result.study.claims, tmp_path, AT)] == ["a", "b"]
    assert latest_activity(result.study, tmp_path, AT) == date(2024, 2, 1)
    earlier = read_extracts(result.study, tmp_path, date(2023, 12, 31), files_of=AT)
    assert earlier.lines["A"].cells["paid"].tolist() == [10.5]
    with pytest.raises(Refusal, match=r"No file matches .*2025Q1"):
        extract_files(result.study.claims, tmp_path, date(2025, 3, 31))


@pytest.mark.parametrize("second", [FIRST, FIRST + SECOND])
def test_a_copied_or_overlapping_file_is_never_summed(read, refused, tmp_path, second):
    (tmp_path / "c1.csv").write_text(HEADER + FIRST, "utf-8")
    (tmp_path / "c2.csv").write_text(HEADER + second, "utf-8")
    assert 'duplicates = "drop"' in refused(None, c='path = "c?.csv"')
    assert read(None, c='path = "c?.csv"\nduplicates = "drop"').rows()[1] == [10.5, 10.5]


def test_files_of_one_extract_need_the_same_columns(refused, tmp_path):
    (tmp_path / "c1.csv").write_text(HEADER + FIRST, "utf-8")
    (tmp_path / "c2.csv").write_text("case_change," + HEADER + "5," + SECOND, "utf-8")
    assert "c1.csv: there is no column 'case_change'" in refused(None, c='path = ["c1.csv", "c2.csv"]')


def test_parquet_with_its_own_types(read, tmp_path):
    pd.DataFrame(
        {
            "Line": pd.Categorical(["A", "A"]),
            "accident_date": [date(2023, 1, 5), date(2024, 1, 5)],
            "transaction_date": pd.to_datetime(["2023-12-31 23:30", "2024-02-01 00:00"]).tz_localize(
                "US/Pacific"
            ),
            "paid": [Decimal("10.50"), Decimal("7.00")],
            "claim_id": [1, 2],
        }
    ).to_parquet(tmp_path / "claims.parquet")
    assert read(None, c='path = "claims.parquet"').rows() == EXPECTED


@pytest.fixture
def database(tmp_path, monkeypatch):
    monkeypatch.setenv("CLAIMS_DB", f"sqlite:///{tmp_path / 'claims.db'}?timeout=0.01")
    with closing(sqlite3.connect(tmp_path / "claims.db", isolation_level=None)) as connection:
        connection.execute("CREATE TABLE claims (line, accident_date, transaction_date, paid)")
        rows = [("A", "2023-01-05", "2023-02-01", 10.5), ("A", "2024-01-05", "2024-02-01", "7")]
        connection.executemany("INSERT INTO claims VALUES (?, ?, ?, ?)", rows)
        yield connection


def test_a_query_and_its_digest(read, database, tmp_path):
    result = read(None, c=QUERY)
    source = result.study.claims
    assert result.rows() == EXPECTED
    assert extract_files(source, tmp_path, AT) == []
    assert query_digest(result.study.premium, AT) is None
    before = query_digest(source, AT)
    assert query_digest(source.model_copy(update={"query": source.query + " ORDER BY 2 DESC"}), AT) == before
    database.execute("UPDATE claims SET paid = 10.51 WHERE paid = 10.5")
    assert query_digest(source, AT) != before


def test_a_locked_database_is_worth_another_try_and_a_wrong_query_is_not(read, refused, database):
    assert "no such table" in refused(None, c=QUERY.replace("FROM claims", "FROM clams"))
    database.execute("BEGIN EXCLUSIVE")
    with pytest.raises(ConnectionError, match="locked") as error:
        read(None, c=QUERY)
    assert error.value.__context__ is None


@pytest.mark.parametrize("url", ["sqlite://ann:s3cret@/{}", "nosuch://ann:s3cret@/{}", "ann:s3cret {}"])
def test_credentials_reach_no_message(database, tmp_path, monkeypatch, url):
    monkeypatch.setenv("CLAIMS_DB", url.format(tmp_path / "claims.db"))
    with pytest.raises(Refusal, match="CLAIMS_DB") as error:
        query_digest(ClaimsSource(layout="transactions", query="SELECT 1", url_env="CLAIMS_DB"), AT)
    assert "s3cret" not in "".join(traceback.format_exception(error.value))
    assert error.value.__context__ is None


def test_finding_the_files_imports_nothing_slow():
    slow = "{'pandas', 'pyarrow', 'sqlalchemy'}"
    code = f"import sys, tasks.ingest.readers.sources; print({slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_names_in_the_study_file_that_match_nothing(refused):
    claims = HEADER + FIRST.replace("A", "Motor")
    assert "Did you mean 'Motor'?" in refused(claims, more="[lines.Moter.checks]\nmax_loss_ratio = 2")
    assert "Did you mean 'accident_date'?" in refused(claims, c='columns = { acident_date = "Loss" }')
    assert "no column 'Reserve'" in refused(claims, c='columns = { case_change = "Reserve" }')
