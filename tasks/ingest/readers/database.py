"""The rows of a SQL query. Nothing raised here holds the URL or its credentials."""

import os
import pickle
import re
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus

from schemas.refusal import Refusal
from schemas.sources import Source
from tasks.ingest.readers.spool import local_copy, refused_logins
from tasks.ingest.readers.sql_text import names_the_valuation, with_parameters

Batch = tuple[list[str], list[tuple[Any, ...]]]

_BATCH_ROWS = 100_000
_PASSING = re.compile(r"\b(is locked|is busy|deadlock|timeout|timed out|connection)\b", re.IGNORECASE)
# The database answered and turned us away, in the words and codes of the usual ones.
_TURNED_AWAY = re.compile(
    r"passw|mot de passe|contraseña|authenti|log[io]n (failed|denied)|access denied|not authori[sz]ed"
    r"|permission denied|account is locked|pg_hba|does not exist|unknown database|\b28(000|P01)\b"
    r"|ORA-(01017|2800[01])|SQL30082N",
    re.IGNORECASE,
)


def query_batches(source: Source, valuation: date) -> Iterator[Batch]:
    """Column names with each batch of rows, the first of which is empty."""
    url, query = _url(source), source.query or ""

    def write(path: Path) -> None:
        with path.open("wb") as file:
            for batch in _fetched(source, url, valuation):
                pickle.dump(batch, file)

    key = repr((url.render_as_string(hide_password=False), query, names_the_valuation(query) and valuation))
    with local_copy(key, "query", write).open("rb") as file:
        while file.peek(1):
            yield pickle.load(file)  # written just now, in a folder of this process's own


def _fetched(source: Source, url: Any, valuation: date) -> Iterator[Batch]:
    """The transaction is rolled back."""
    import sqlalchemy as sa

    login, connected = url.render_as_string(hide_password=False), False
    if login in refused_logins():
        raise Refusal(refused_logins()[login])
    text, values = with_parameters(source.query or "", valuation, url.get_backend_name())
    try:
        with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
            connected = True
            statement = sa.text(text).bindparams(**values)
            result = connection.execution_options(stream_results=True).execute(statement)
            names = list(result.keys())
            yield names, []
            for rows in result.partitions(_BATCH_ROWS):
                yield (
                    names,
                    [
                        tuple(bytes(cell) if isinstance(cell, memoryview) else cell for cell in row)
                        for row in rows
                    ],
                )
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
        refused_logins()[login] = message = (
            f"The database in {source.url_env} refused the login: {cause}. Correct the user, password or "
            "database in the URL. It was not tried again, since that could lock the account."
        )
        raise Refusal(message)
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
