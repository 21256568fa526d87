"""The guide, followed to the letter on a book with inflation and rate changes, gives the true indication."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
from pytest import approx

from tests.support.studies import Folder, rssm

GUIDE = (Path(__file__).parents[2] / "docs" / "first-study.md").read_text(encoding="utf-8")
MONTHS = pd.period_range("2018-01", "2025-12", freq="M")
INFLATION, PREMIUM = 0.05, 100_000  # a month, before any change in rates
COST = {"North": 50_000, "South": 62_000}  # of January 2018's accidents
PAID = {0: 0.2, 5: 0.3, 14: 0.3, 26: 0.2}  # by the months since the accident


def shown(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def cost(region, months):
    """Of a month's accidents, whose middle is this many months after the start of 2018."""
    return COST[region] * (1 + INFLATION) ** ((months - 0.5) / 12)


def rate_level(month, changes):
    """Annual policies are written evenly, so a change is earned over the twelve months after it."""
    level, latest = 1.0, 1.0
    for day, change in changes:
        earned = np.clip((month.ordinal + 0.5 - pd.Period(day, "M").ordinal) / 12, 0, 1)
        level, latest = level + latest * change * earned, latest * (1 + change)
    return level


def write_extracts(folder):
    """With the guide's own headers, and its rate file as it stands. Returns today's rate level."""
    claims_header, premium_header, rates = shown("csv")
    changes = [(row.split(",")[-2], float(row.split(",")[-1])) for row in rates.splitlines()[1:]]
    claims, premium = [], []
    for region in COST:
        for number, month in enumerate(MONTHS):
            whole = cost(region, number + 0.5)
            for lag, share in PAID.items():
                case = whole * ((lag == 0) - share)
                row = ("Motor", region, f"{region}{number}", f"{month}-15", f"{month + lag}-20")
                claims += [(*row, round(whole * share, 2), round(case, 2))] * (month + lag <= MONTHS[-1])
            premium.append(("Motor", region, str(month.asfreq("Q")), PREMIUM * rate_level(month, changes)))
    pd.DataFrame(claims, columns=claims_header.splitlines()[0].split(",")).to_csv(
        folder / "claims.csv", index=False
    )
    *keys, amount = premium_header.splitlines()[0].split(",")
    pd.DataFrame(premium, columns=[*keys, amount]).groupby(keys).sum().round(2).to_csv(folder / "premium.csv")
    (folder / "rates.csv").write_text(rates, encoding="utf-8")
    return np.prod([1 + change for _, change in changes])


def test_the_guide_leads_to_the_true_indication_and_the_true_reserve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    today = write_extracts(tmp_path)
    for command in (line for block in shown("sh") for line in block.splitlines()):
        if command.startswith(("rssm init", "rssm check")):
            done = rssm(*shlex.split(command)[1:])
            assert done.status == 0, done.output
    study = Folder(tmp_path / "mystudy")
    for settings in (block for block in shown("toml") if "ledger" not in block):  # its totals are made up
        study.add_settings(settings)
    study.run_without_prefect()

    # Rates from 1 July 2026, charged for a year on annual policies: accidents average 1 July 2027.
    loss_ratio = sum(cost(region, 12 * 9.5) for region in COST) / (len(COST) * PREMIUM * today)
    found = study.table("line_indication").iloc[0]
    assert found["average_accident_date"] == "2027-07-01"
    assert found["indicated_change"] == approx((loss_ratio + 0.09) / (0.95 - 0.18) - 1, abs=0.002)
    unpaid = sum(
        cost(region, number + 0.5) * share
        for region in COST
        for number in range(len(MONTHS))
        for lag, share in PAID.items()
        if number + lag >= len(MONTHS)
    )
    assert study.table("reserves")["unpaid"].sum() == approx(unpaid, rel=0.02)
