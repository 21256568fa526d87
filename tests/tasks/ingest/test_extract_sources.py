import gzip
import sqlite3
import subprocess
import sys
import traceback
from contextlib import closing
from datetime import date
from decimal import Decimal

import fsspec
import pandas as pd
import pytest
import sqlalchemy
from sqlalchemy.dialects import postgresql

from schemas.refusal import Refusal
from schemas.sources import ClaimsSource
from tasks.ingest import latest_activity, read_extracts
from tasks.ingest.readers.sources import extract_stamps, named_files, query_digest
from tasks.ingest.readers.spool import one_reading
from tasks.ingest.readers.sql_text import with_parameters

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
    assert [path.name[0] for path in named_files(result.study.claims, tmp_path, AT)] == ["a", "b"]
    assert latest_activity(result.study, tmp_path, AT) == date(2024, 2, 1)
    earlier = read_extracts(result.study, tmp_path, date(2023, 12, 31), files_of=AT)
    assert earlier.lines["A"].cells["paid"].tolist() == [10.5] * 4
    with pytest.raises(Refusal, match=r"No file matches .*2025Q1"):
        named_files(result.study.claims, tmp_path, date(2025, 3, 31))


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
    assert named_files(source, tmp_path, AT) == {}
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


@pytest.mark.parametrize(
    "condition",
    [
        "transaction_date <= :valuation_date",
        "transaction_date <= :valuation_date::date -- as at :month_end",
        "transaction_date <= cast('{valuation_date}' as date) /* it's :late */ and line <> ' :x'",
        "transaction_date between '2000-01-01' and {valuation_date}",
        "not transaction_date > date '{valuation_date}'",
        "transaction_date <= '{valuation_date} 23:59:59' and '2024-12-31' = :valuation_date",
    ],
)
def test_a_query_keeps_the_whole_last_day_and_no_more(read, database, condition):
    for booked in ("2024-12-31 17:30:00", "2025-01-01 00:00:00", "2025-01-01"):
        database.execute("INSERT INTO claims VALUES ('A', '2024-01-05', ?, 100)", [booked])
    result = read(None, c=f'url_env = "CLAIMS_DB"\nquery = """SELECT * FROM claims WHERE {condition}\n"""')
    assert (result.rows()[2], result.item("read")) == ([107], 117.5)


def test_casts_reach_postgresql_as_they_were_typed():
    query = (
        "select x::text, 'a :b' from t where d < :valuation_date::timestamp + '1 day' and e = :valuation_date"
    )
    text, values = with_parameters(query, AT, "postgresql")
    sent = str(sqlalchemy.text(text).bindparams(**values).compile(dialect=postgresql.psycopg2.dialect()))
    assert (
        sent.split()
        == query.replace(":valuation_date:", "(%(valuation_date)s):")
        .replace(":valuation_date", "%(valuation_date)s")
        .split()
    )


def test_within_one_reading_a_query_runs_once(read, database):
    with one_reading():
        source = read(None, c=QUERY).study.claims
        digest = query_digest(source, AT)
        database.execute("DELETE FROM claims WHERE paid = 10.5")
        assert (read(None, c=QUERY).rows(), query_digest(source, AT)) == (EXPECTED, digest)
    assert query_digest(source, AT) != digest


def test_a_wrong_password_is_tried_once(refused, database):
    attempts = []

    def turn_away(*_):
        attempts.append(1)
        raise sqlite3.OperationalError('connection failed: password authentication failed for user "ann"')

    sqlalchemy.event.listen(sqlalchemy.Engine, "do_connect", turn_away)
    try:
        assert "refused the login" in refused(
            None, None, c=QUERY, p=QUERY.replace("FROM claims", "FROM premium")
        )
    finally:
        sqlalchemy.event.remove(sqlalchemy.Engine, "do_connect", turn_away)
    assert len(attempts) == 1


def test_extracts_in_an_object_store(read, refused, tmp_path):
    store = fsspec.filesystem("memory")
    store.pipe(
        {
            "/q/2024Q4/a.csv": (HEADER + FIRST).encode(),
            "/q/2024Q4/b.csv.gz": gzip.compress((HEADER + SECOND).encode()),
        }
    )
    try:
        path = 'path = "memory://q/{year}Q{quarter}/*.csv*"'
        with one_reading():
            result = read(None, c=path)
            copies = list(named_files(result.study.claims, tmp_path, AT))
            store.pipe("/q/2024Q4/a.csv", (HEADER + FIRST.replace("10.5", "ten")).encode())
            assert result.rows() == read(None, c=path).rows() == EXPECTED
        assert len(copies) == 2 and not any(copy.exists() for copy in copies)
        assert "2024Q4/a.csv, column 'paid', row 2" in refused(None, c=path)
        name, size, modified = extract_stamps(result.study.claims, tmp_path, AT)[0]
        assert name.startswith("memory://") and size == len(HEADER + FIRST) - 1 and modified > 0
        message = refused(None, c='path = "memory://ann:s3cret@q/none.csv?token=s3cret"')
        assert "No file matches memory://q/none.csv." in message and "s3cret" not in message
    finally:
        store.rm("/q", recursive=True)
    assert "cannot be read" in refused(None, c='path = "nosuchstore://bucket/claims.csv"')


def test_a_file_whose_name_is_nearly_right_is_suggested(refused, tmp_path):
    (tmp_path / "extract.csv.txt").write_text(HEADER + FIRST, "utf-8")
    assert "Did you mean extract.csv.txt?" in refused(None, c='path = "extract.csv"')
