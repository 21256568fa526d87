"""The rows of a SQL query. Nothing raised here holds the URL or its credentials."""

import os
import pickle
import re
import threading
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus
from zoneinfo import ZoneInfo

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.findings import Findings
from tasks.ingest.readers.spool import LoginRefused, local_copy, not_again, stopping
from tasks.ingest.readers.sql_text import may_lose_the_last_day, names_the_valuation, with_parameters

Batch = tuple[list[str], list[tuple[Any, ...]]]

_BATCH_ROWS = 100_000
_UTC_TEXT = re.compile(r"\d{4}-\d\d-\d\d[ T][\d:.]+(Z|\+00(:?00)?)")
_PASSING = re.compile(r"\b(is locked|is busy|deadlock|timeout|timed out|connection)\b", re.IGNORECASE)
# The database answered and turned us away, in the words and codes of the usual ones.
_TURNED_AWAY = re.compile(
    r"passw|mot de passe|contraseña|authenti|log[io]n (failed|denied)|access denied|not authori[sz]ed"
    r"|permission denied|account is locked|pg_hba|does not exist|unknown database|\b28(000|P01)\b"
    r"|ORA-(01017|2800[01])|SQL30082N",
    re.IGNORECASE,
)


class QueryTimedOut(ConnectionError):
    """A query passed its time limit. Unlike a lost connection, it is not tried again in the same run."""


def query_batches(source: Source, valuation: date) -> Iterator[Batch]:
    """Column names with each batch of rows, the first of which is empty."""
    url, query = _url(source), source.query or ""
    login = url.render_as_string(hide_password=False)
    key = repr((login, query, names_the_valuation(query) and valuation, source.timezone))
    with not_again(login, LoginRefused, QueryTimedOut):
        copy = local_copy(key, "query", lambda path: _write_in_time(source, url, valuation, path))
    with copy.open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)  # written just now, in a folder of this process's own


def mention_the_days(source: Source, name: str, valuation: date, findings: Findings) -> None:
    """Says where the way in which a query counts days may have moved rows, or lost them."""
    batches = query_batches(source, valuation)
    next(batches)
    names, rows = next(batches, ([], []))
    if zoned := _zoned_cells(rows):
        at, example = next(iter(zoned.items()))
        counted = f"{name}: the days of {names[at]!r} are counted in"
        if source.timezone:
            findings.inform("query_zone", f"{counted} the time zone {source.timezone}.")
        else:
            findings.warn(
                "query_zone",
                f"{counted} the database's time zone, {example.tzinfo}. If your books close in "
                "another, rows near midnight fall on the wrong day. Say which beside the query, as in "
                'timezone = "America/New_York".',
            )
    if may_lose_the_last_day(source.query or ""):
        late_on_last_day = re.compile(rf"{valuation}[ T](?!00:00(:00)?(\.0+)?($|[-+Z]))\d")
        cells = (cell for _, rows in query_batches(source, valuation) for row in rows for cell in row)
        if not any(isinstance(cell, str | datetime) and late_on_last_day.match(str(cell)) for cell in cells):
            findings.warn(
                "query_last_day",
                f"{name} may leave out rows of the last day, {valuation}: as it compares with "
                ":valuation_date, the day may end at its first midnight. Write `column <= :valuation_date`, "
                "which counts the whole day, or leave the filter out.",
            )


def _zoned_cells(rows: list[tuple[Any, ...]]) -> dict[int, datetime]:
    """The first value of each column that holds times with a zone."""
    firsts = (
        next((row[at] for row in rows if row[at] is not None), None)
        for at in range(len(rows[0]) if rows else 0)
    )
    return {at: moment for at, cell in enumerate(firsts) if (moment := _zoned(cell))}


def _zoned(cell: Any) -> datetime | None:
    """A time that has a zone, or text that is marked as UTC. Text with another offset is as it was meant."""
    if isinstance(cell, str) and _UTC_TEXT.fullmatch(cell):
        with suppress(ValueError):
            return datetime.fromisoformat(cell)
    return cell if isinstance(cell, datetime) and cell.tzinfo else None


def _write_in_time(source: Source, url: Any, valuation: date, path: Path) -> None:
    """No driver's own limit covers connecting, locks and fetching alike, so a thread does the waiting."""
    deadline = time.monotonic() + source.query_seconds
    connections: list[Any] = []
    errors: list[Exception] = []
    written = threading.Event()

    def write() -> None:
        try:
            with path.open("wb") as file, closing(_fetched(source, url, valuation, connections)) as batches:
                for batch in batches:
                    if time.monotonic() > deadline:
                        return
                    pickle.dump(batch, file)
            written.set()
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=write, daemon=True)
    thread.start()
    try:
        while thread.is_alive() and time.monotonic() < deadline:
            if stopping.is_set():
                raise RuntimeError("The run was stopped.")
            thread.join(0.1)
    finally:
        for connection in connections if thread.is_alive() else ():
            with suppress(Exception):  # a driver that has neither is left to end by itself
                (getattr(connection, "cancel", None) or connection.interrupt)()
    if errors and time.monotonic() < deadline:
        raise errors[0]
    if not written.is_set():
        raise QueryTimedOut(
            f"The query on the database in {source.url_env} had not ended after {source.query_seconds:g} s. "
            "Another session may hold a lock. If it only needs longer, raise query_seconds beside the query."
        )


def _fetched(
    source: Source, url: Any, valuation: date, connections: list[Any]
) -> Generator[Batch, None, None]:
    """The transaction is rolled back. The driver's connection is added to `connections`."""
    import sqlalchemy as sa

    connected, zone = False, ZoneInfo(source.timezone) if source.timezone else None
    text, values = with_parameters(source.query or "", valuation, url.get_backend_name())

    def plain(cell: Any) -> Any:
        if zone and (moment := _zoned(cell)):
            return moment.astimezone(zone)
        return bytes(cell) if isinstance(cell, memoryview) else cell

    try:
        with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
            connected = True
            connections.append(connection.connection.dbapi_connection)
            if zone and url.get_backend_name() == "postgresql":  # for the query's own filters and casts
                connection.execute(sa.select(sa.func.set_config("TimeZone", zone.key, True)))
            statement = sa.text(text).bindparams(**values)
            result = connection.execution_options(stream_results=True).execute(statement)
            names = list(result.keys())
            yield names, []
            for rows in result.partitions(_BATCH_ROWS):
                yield names, [tuple(map(plain, row)) for row in rows]
        return
    except Exception as error:  # a driver may raise anything, with the URL in it
        written = str(getattr(error, "orig", None) or error)
        cause, turned_away = _scrubbed(written, url), not connected and _TURNED_AWAY.search(written)
        if connected:
            passing = getattr(error, "connection_invalidated", False) or bool(_PASSING.search(cause))
        else:
            passing = isinstance(error, sa.exc.DBAPIError | OSError)
    # Raised out here, so that the driver's error is not chained to ours.
    if turned_away:
        raise LoginRefused(
            f"The database in {source.url_env} refused the login: {cause}. Correct the user, password or "
            "database in the URL. It was not tried again, since that could lock the account."
        )
    if passing:
        raise ConnectionError(f"The database in {source.url_env} did not answer: {cause}")
    fix = "Correct the query" if connected else "Check the URL, and that its driver is installed"
    raise Refusal(f"The query on the database in {source.url_env} failed: {cause}. {fix}.")


def _url(source: Source) -> Any:
    import sqlalchemy as sa

    text = os.environ.get(source.url_env or "")
    if not text:
        raise Refusal(f"Set the environment variable {source.url_env} to the database's SQLAlchemy URL.")
    try:
        url = sa.make_url(text)
    except (sa.exc.ArgumentError, ValueError):
        url = None
    if url is None or "@" in (url.host or ""):
        raise Refusal(
            f"{source.url_env} does not hold a SQLAlchemy URL, such as sqlite:///claims.db. "
            "An @ in a password is written %40."
        )
    # SQLite would create the missing file and then complain of a missing table.
    if (
        url.get_backend_name() == "sqlite"
        and "uri" not in url.query
        and not Path(url.database or "").is_file()
    ):
        raise Refusal(f"The SQLite file that {source.url_env} names does not exist; give its full path.")
    return url


def _scrubbed(message: str, url: Any) -> str:
    options = [value for values in url.normalized_query.values() for value in values]
    inner = [part for value in options for part in re.findall(r"=\{?([^;}]+)", value)]
    secrets = {secret for secret in (url.password, url.username, *options, *inner) if secret}
    forms = {form for secret in secrets for form in (secret, quote(secret, safe=""), quote_plus(secret))}
    for form in sorted(forms, key=len, reverse=True):
        message = message.replace(form, "***")
    return " ".join(message.split())[:300]
