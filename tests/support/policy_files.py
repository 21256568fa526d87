"""Files of policies as insurers keep them, each with the premium that it truly earns in each year."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

YEARS = range(2020, 2025)
VALUATION = date(2024, 12, 31)
CLEAN = ("plain", "short terms", "endorsed", "returned", "vehicles", "instalments", "audited")
MISREAD = ("cancelled", "cancelled net", "flat", "versions", "repriced versions", "annual", "endorsements")
REQUIRED = ("effective_date", "expiry_date", "written_premium")


def policy_file(kind, seed, holders=40):
    """The file, and the premium earned in each of `YEARS`."""
    random = np.random.default_rng([seed, (CLEAN + MISREAD).index(kind)])
    spread, one_day, same_id = random.choice([0, 0.3, 1]), random.random() < 0.25, random.random() < 0.7
    rows, cover = [], []
    for holder in range(holders):
        first = date(
            random.choice([2020, 2020, 2021, 2023]), *((1, 1) if one_day else random.integers(1, [13, 29]))
        )
        size, born = 1200 * np.exp(spread * random.normal()), date(1950, 1, 1) + _days(random, 15000)
        about = {"broker": f"B{random.integers(12)}", "postcode": random.integers(10000, 99999), "born": born}
        for year in range(first.year, 2025):
            start, end = first.replace(year=year), first.replace(year=year + 1)
            premium = round(size * np.exp(spread / 10 * random.normal()), 2)
            shared = about | {
                "policy_id": f"P{holder}" if same_id else f"P{holder}-{year}",
                "quoted": start - _days(random, 30),
                "issued": start + _days(random, 10),
                "customer since": first,
                "renewals": year - first.year,
                "sum insured": round(premium * 200, -3),
                "extracted": date(2025, 1, 10),
            }
            own, earns = _term(kind, start, end, premium, random.random() < 0.3, random)
            rows += [shared | dict(zip((*REQUIRED, "other"), row, strict=True)) for row in own]
            cover += earns
            if kind.startswith(("cancelled", "returned", "flat")) and earns != [(start, end, premium)]:
                break
    frame = pd.DataFrame(rows).dropna(axis=1, how="all")
    frame.insert(0, "row", range(1, len(frame) + 1))
    frame = frame.drop(
        columns=random.choice(list(frame.columns.difference([*REQUIRED, "other", "policy_id"])), 4)
    )
    return frame.sample(frac=1, random_state=seed) if seed % 2 else frame, _earned(cover)


def _term(kind, start, end, premium, chosen, random):
    """A term's rows of (effective, expiry, premium, another date), and the (from, to, amount) it earns."""
    day = start + timedelta(30) + _days(random, 290)
    run, whole = (day - start) / (end - start), [(start, end, premium)]
    before, rest = round(premium * run, 2), round(premium * (1 - run), 2)
    more = round(rest * random.choice([-0.2, 0.1, 0.3, 0.5]), 2)
    dated = (
        start if kind in ("versions", "repriced versions", "endorsements", "instalments", "audited") else None
    )
    if kind == "instalments":
        return [(start, end, premium / 4, start + timedelta(91 * n)) for n in range(4)], whole
    if not chosen or kind == "plain":
        return [(start, end, premium, dated)], whole
    second = round(premium * random.uniform(0.8, 1.25), 2)
    audit, last = (start, end, more), second if day <= VALUATION else premium
    return {
        "short terms": ([(start, day, before, None)], [(start, day, before)]),
        "endorsed": ([(*whole[0], None), (day, end, more, None)], [*whole, (day, end, more)]),
        "returned": ([(*whole[0], None), (day, end, -rest, None)], [(start, day, before)]),
        "vehicles": ([(*whole[0], None), (start, end, second, None)], [*whole, (start, end, second)]),
        "audited": ([(*whole[0], start), (*audit, end + timedelta(60))], [*whole, audit]),
        "cancelled": ([(*whole[0], day)], [(start, day, before)]),
        "cancelled net": ([(start, end, before, day)], [(start, day, before)]),
        "flat": ([(start, start, premium, None)], []),
        "versions": ([(*whole[0], start), (*whole[0], day)], whole),
        "repriced versions": ([(*whole[0], start), (start, end, second, day)], [(start, end, last)]),
        "annual": (
            [(start, day, premium, None), (day, end, second, None)],
            [(start, day, before), (day, end, second * (1 - run))],
        ),
        "endorsements": ([(*whole[0], start), (start, end, more, day)], [*whole, (day, end, more)]),
    }[kind]  # fmt: skip


def _days(random, most):
    return timedelta(int(random.integers(most)))


def _earned(cover):
    return [
        sum(
            amount
            * max((min(end, date(year + 1, 1, 1)) - max(start, date(year, 1, 1))).days, 0)
            / (end - start).days
            for start, end, amount in cover
        )
        for year in YEARS
    ]


def in_codes(frame):
    """The file with headers c1, c2… and numbers for its codes; and the header of each required column."""
    coded = frame.assign(
        **{name: pd.factorize(frame[name])[0] + 101 for name in ("policy_id", "broker") if name in frame}
    )
    headers = {name: f"c{at + 1}" for at, name in enumerate(frame)}
    return coded.rename(columns=headers), {name: headers[name] for name in REQUIRED}
