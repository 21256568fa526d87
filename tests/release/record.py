"""Run on a release, this stores two signed studies that every later one must open and bridge from:

python tests/release/record.py FOLDER tests/release/studies-VERSION.tar.xz
"""

import sys
import tarfile
from pathlib import Path

from rssm_model.simulation import simulate_book, simulate_liability
from tests.support.studies import EARLIER, Folder, rssm

SHARED = """
[claims]
path = "claims.csv"
layout = "transactions"

[premium]
path = "premium.csv"
layout = "earned"

[profitability]
variable_expense_ratio = 0.18
fixed_expense_ratio = 0.09

[discount]
rate = 0.03

[rssm]
momentum = [0.0, 0.5]

[ranges]
draws = 1000
bootstrap_draws = 100
"""
PLAIN = f"""
[study]
name = "Plain"
valuation_date = 2025-12-31
grain = "quarter"
segments = ["segment"]
{SHARED}"""
WITH_PARTS = f"""
[study]
name = "With measures, a threshold and picks"
valuation_date = 2025-12-31
grain = "year"
development_grain = "quarter"
segments = ["segment"]
{SHARED}
[kalman]
enabled = false

[glm]
enabled = false

[measures.indemnity]
columns = {{ paid = "paid", case_change = "case_change" }}

[measures.expense]
columns = {{ paid = "paid_expense", case_change = "expense_change" }}
ratio_to = "indemnity"

[measures.recoveries]
columns = {{ paid = "-recoveries" }}

[large_losses]
threshold = 60000

[catastrophes]
events = "all"

[[reinsurance]]
kind = "excess_of_loss"
retention = 100000

[[reinsurance]]
kind = "quota_share"
share = 0.2

[unallocated]
ratio = 0.06

[booked]
path = "booked.csv"

[risk]
percentile = 0.75
one_year = true
"""
PICKS = [
    'measure = "indemnity"\nbasis = "paid"\norigin = "2023"\nage = 12\nexclude = true',
    'measure = "indemnity"\nbasis = "reported"\nage = 9\naverage = "simple"\nperiods = 3',
    'measure = "indemnity"\nbasis = "reported"\ntail = 1.01',
    'measure = "indemnity"\norigin = "2025"\napriori_loss_ratio = 0.7',
    'origin = "2022"\nmethod = "chain_ladder"',
]
SIGNED = 'reason = "Agreed at the review"\nauthor = "Reserving committee"\nsince = 2025-09-30'
FIRST = "2025-06-30"


def sign_two_quarters(root, study, book):
    root.mkdir(parents=True, exist_ok=True)
    folder = Folder(root)
    folder.study.write_text(study.lstrip(), encoding="utf-8")
    for name, table in (("claims", book.claims), ("premium", book.premium)):
        table.drop(columns="subsegment").to_csv(root / f"{name}.csv", index=False)
    for day in (FIRST, EARLIER):
        folder.run_without_prefect(day)
    signed = rssm("approve", folder.study, "--as-of", EARLIER, "--by", "Reserving committee")
    assert signed.status == 0, signed.output


def stored(entry):
    """All but the store of stage results, which is a cache, and with no owner's name."""
    if {".work", "__pycache__"} & set(Path(entry.name).parts):
        return None
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "", ""
    return entry


if __name__ == "__main__":
    plain, with_parts = (Path(sys.argv[1], name) for name in ("plain", "parts"))
    sign_two_quarters(plain, PLAIN, simulate_book(1, lines=1, subsegments=2, quarters=9, claims=600))
    book = simulate_liability(2, lines=1, subsegments=2, quarters=20, claims=900, large_share=0.03)
    line = book.claims["line"].iloc[0]
    with_parts.mkdir()
    entries = [f'[[override]]\nline = "{line}"\n{pick}\n{SIGNED}\n' for pick in PICKS]
    (with_parts / "overrides.toml").write_text("\n".join(["format_version = 2\n", *entries]), "utf-8")
    booked = [f"{line},{day},2500000\n" for day in (FIRST, EARLIER, "2025-12-31")]
    (with_parts / "booked.csv").write_text("".join(["line,valuation_date,unpaid\n", *booked]), "utf-8")
    sign_two_quarters(with_parts, WITH_PARTS, book)
    with tarfile.open(sys.argv[2], "w:xz") as archive:
        for root in (plain, with_parts):
            archive.add(root, root.name, filter=stored)
