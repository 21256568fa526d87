"""A review without its browser, and a small book of annual origins to review at any quarter."""

import time
from datetime import date

import numpy as np
import pandas as pd

from flows.review.edits import Edit
from flows.review.session import Session
from reports_templates.review.shown import Scope
from tasks.job import open_job
from tests.support.studies import Folder

LINE = Scope()
QUARTERS = ("2024-12-31", "2025-03-31", "2025-06-30", "2025-09-30", "2025-12-31")
_STUDY = """
[study]
name = "Annual book"
valuation_date = 2024-12-31
segments = ["region"]
[claims]
path = "claims.csv"
layout = "transactions"
[premium]
path = "premium.csv"
layout = "earned"
[rssm]
momentum = [0.0]
confirm = false
[classical]
berquist_sherman = false
munich = false
clark = false
""" + "".join(f"[{table}]\nenabled = false\n" for table in ("kalman", "glm", "ranges", "change"))


def annual_book(root):
    """The line "Motor" in the regions North and South, from 2020 to 2025."""
    rng, months, count = np.random.default_rng(5), pd.period_range("2020-01", "2025-12", freq="M"), 900
    accident = months[0].start_time + pd.to_timedelta(rng.integers(6 * 365, size=count), "D")
    delays, cost = (
        rng.exponential([60, 200, 300], (count, 3)).cumsum(axis=1),
        rng.lognormal(8, 1, count).round(),
    )
    claims = {
        "region": rng.choice(["North", "South"], count).repeat(3),
        "claim_id": np.arange(count).repeat(3),
        "accident_date": accident.repeat(3),
        "transaction_date": accident.repeat(3) + pd.to_timedelta(delays.ravel().round(), "D"),
        "paid": np.outer(cost, [0, 0.25, 0.75]).ravel(),
        "case_change": np.outer(cost, [0.75, -0.25, -0.5]).ravel(),
    }
    keys = pd.MultiIndex.from_product([["North", "South"], months.astype(str)], names=["region", "origin"])
    root.mkdir(exist_ok=True)
    pd.DataFrame(claims).assign(line="Motor").to_csv(root / "claims.csv", index=False)
    premium = keys.to_frame(index=False).assign(
        line="Motor", earned_premium=45_000 + np.arange(len(keys)) // 72
    )
    premium.to_csv(root / "premium.csv", index=False)
    (root / "study.toml").write_text(_STUDY, encoding="utf-8")
    return Folder(root)


def entry(text, line="Motor"):
    """One entry of the overrides file, as someone would type it."""
    return f'\n[[override]]\nline = "{line}"\nreason = "By hand"\nauthor = "Committee"\n{text}\n'


def opened(folder, day=None):
    return Session(open_job(folder.study, day and date.fromisoformat(day)))


def do(session, action, scope=LINE, window="", **keys):
    with session.lock:
        session.follow_files()
        return session.edit(scope, Edit(action=action, **keys), window)


def shown(session, scope=LINE, window=""):
    with session.lock:
        session.follow_files()
        return session.shown(scope, window)


def settled(session, scope=LINE):
    deadline = time.monotonic() + 120
    while shown(session).is_busy:
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return shown(session, scope)


def save(session, reason="Because", revision=None, window=""):
    with session.lock:
        session.follow_files()
        return session.save("An actuary", reason, session.revision if revision is None else revision, window)
