"""A small study whose claims come from a query. A tenth of each payment is posted late on 31 December."""

import sqlite3
from contextlib import closing

from tests.support.studies import Folder

POSTINGS = [
    (f"{origin}-03-01", f"{year}-12-{moment}", share * 1000 / 2 ** (year - origin))
    for origin in range(2022, 2026)
    for year in range(origin, 2026)
    for moment, share in (("15 10:00:00", 0.9), ("31 20:30:00", 0.1))
]
PAID = sum(paid for _, _, paid in POSTINGS)
SELECT = "select accident_date, posted_at as transaction_date, paid from postings"


def ledger_study(root, query=SELECT, claims="", more=""):
    premium = "".join(f"{origin},3000\n" for origin in range(2022, 2026))
    (root / "premium.csv").write_text(f"origin,earned_premium\n{premium}", encoding="utf-8")
    (root / "study.toml").write_text(
        '[study]\nname = "Ledger"\nvaluation_date = 2025-12-31\ngrain = "year"\n'
        f'[claims]\nurl_env = "LEDGER_URL"\nquery = """{query}\n"""\n'
        f'layout = "transactions"\nline = "A"\n{claims}\n'
        f'[premium]\npath = "premium.csv"\nlayout = "earned"\nline = "A"\n{more}',
        encoding="utf-8",
    )
    return Folder(root)


def sqlite_ledger(root):
    """Its URL."""
    with closing(sqlite3.connect(root / "ledger.db", isolation_level=None)) as database:
        database.execute("pragma synchronous = off")
        database.execute("create table postings (accident_date, posted_at, paid real)")
        database.executemany("insert into postings values (?, ?, ?)", POSTINGS)
    return f"sqlite:///{root / 'ledger.db'}"
