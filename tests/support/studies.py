"""A small study on disk, and the command line run in this process."""

import io
import json
import shutil
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pandas as pd

from flows.cli import main
from flows.stage_order import run_in_order
from rssm_model.simulation import simulate_book
from tasks.job import open_job
from tasks.stages import runner as stages
from tasks.stages.outcome import Outcomes

RSSM = Path(sys.executable).with_name("rssm")
DATE, EARLIER = "2025-12-31", "2025-09-30"
AUTO, OTHER = "Auto", "Liability"
HOSTILE_LINE, HOSTILE_SEGMENT = "../<img src=x onerror=alert(1)> {{7*7}} $x$", '=HYPERLINK("a","b")'
STUDY = """
[study]
name = "Test book"
valuation_date = 2025-12-31
grain = "quarter"
segments = ["segment", "subsegment"]

[claims]
path = "claims.csv"
layout = "transactions"

[premium]
path = "premium.csv"
layout = "earned"

[rssm]
momentum = [0.0, 0.5]

[ranges]
draws = 1000
bootstrap_draws = 100

[execution]
retry_seconds = 0
"""
# For tests of the pipeline rather than of its figures: the same stages, with as little in them as will do.
LIGHT_STUDY = STUDY.replace("[0.0, 0.5]", "[0.5]\nconfirm = false") + "".join(
    f"[{table}]\nenabled = false\n" for table in ("kalman", "glm")
)
LIGHT_BOOK = {"subsegments": 2, "quarters": 7, "claims": 1500}
NOTIFY = '[notify]\non_success = ["custom-webhook/inbox"]\non_failure = ["custom-webhook/inbox"]\n'
OVERRIDE = """
[[override]]
line = "Auto"
origin = "2025Q4"
ultimate = 9000000
reason = "A large fire on the last day"
author = "Reserving committee"
"""


@dataclass(frozen=True)
class Result:
    status: int
    output: str


def rssm(*arguments):
    text = io.StringIO()
    with redirect_stdout(text), redirect_stderr(text):
        status = main([str(argument) for argument in arguments])
    return Result(status, text.getvalue())


@dataclass(frozen=True)
class Folder:
    root: Path

    @classmethod
    def simulated(cls, root):
        (root / "study.toml").write_text(STUDY, encoding="utf-8")
        cls(root).write_extracts()
        return cls(root)

    @classmethod
    def light(cls, root):
        (root / "study.toml").write_text(LIGHT_STUDY, encoding="utf-8")
        cls(root).write_extracts(**LIGHT_BOOK)
        return cls(root)

    def write_extracts(self, **options):
        book = simulate_book(lines=2, **{"subsegments": 4, "quarters": 10, "claims": 2500} | options)
        names = dict(zip(book.lines, (AUTO, OTHER), strict=True))
        for name, table in (("claims", book.claims), ("premium", book.premium)):
            table.assign(line=table["line"].astype(str).map(names)).to_csv(
                self.root / f"{name}.csv", index=False
            )

    @property
    def study(self):
        return self.root / "study.toml"

    @property
    def out(self):
        return self.root / "out"

    def copy(self, target, results=True):
        shutil.copytree(self.root, target, ignore=None if results else shutil.ignore_patterns("out"))
        return Folder(target)

    def run(self, *options, status=0):
        result = rssm("run", self.study, *options)
        assert result.status == status, result.output
        return result.output

    def run_without_prefect(self, as_of=None):
        """The same stages in the same order, for tests of what they write."""
        job, outcomes = open_job(self.study, as_of and date.fromisoformat(as_of)), Outcomes()
        with job.writing(print):
            list(run_in_order(job, stages.one_by_one(job), outcomes))

    def add_settings(self, text):
        self.study.write_text(self.study.read_text(encoding="utf-8") + "\n" + text, encoding="utf-8")

    def replace_setting(self, old, new):
        self.study.write_text(self.study.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")

    def extract(self, name):
        return pd.read_csv(self.root / f"{name}.csv")

    def edit_extract(self, name, change):
        change(self.extract(name)).to_csv(self.root / f"{name}.csv", index=False)

    def record(self, day=DATE):
        return json.loads((self.out / day / "run.json").read_text(encoding="utf-8"))

    def stages(self, state, day=DATE):
        return {
            (stage["name"], stage["line"]) for stage in self.record(day)["stages"] if stage["state"] == state
        }

    def table(self, name, day=DATE):
        return pd.read_csv(self.out / day / "tables" / f"{name}.csv", dtype={"origin": str})

    def report(self, day=DATE):
        return (self.out / day / "report.html").read_text(encoding="utf-8")

    def files(self, part=f"{DATE}/tables"):
        folder = self.out / part
        return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def with_extra_payment(claims, amount=5000.0):
    """One more payment on Auto's first claim, long before either valuation."""
    first = claims[claims["line"] == AUTO].sort_values("transaction_date").head(1)
    return pd.concat([claims, first.assign(paid=amount, case_change=0.0)])
