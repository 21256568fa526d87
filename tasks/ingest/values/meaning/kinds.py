"""Rows of different kinds that would be added up: reserves among payments, and net among gross."""

import numpy as np
import pandas as pd

from tasks.ingest.findings import quoted, some
from tasks.ingest.text.vocabulary import clash_in, likely_types, senses
from tasks.ingest.values.headers import signed
from tasks.ingest.values.meaning.reserves import Claims, reserve_labels
from tasks.ingest.values.meaning.sample import LABEL, Sample
from tasks.ingest.values.meaning.twins import doubt_copies


def doubt_named_net(sample: Sample) -> None:
    """Net rows need be no fixed share of the gross ones, and then only their names show them."""
    for header, column in sample.unread(LABEL).items():
        names = sorted(column.unique())
        if clash_in(header, names) == "gross and net amounts":
            found = f"the column {quoted(header)} holds {some(map(quoted, names))}"
            found += ", so gross and net would be added up"
            doubt_copies(sample, header, [name for name in names if "net" in senses(name)], found, stop=True)


def doubt_types(sample: Sample) -> None:
    """With one column of amounts, some labels' rows run off as reserves do, or are named as reserves."""
    amounts, source = sample.values("paid"), sample.layout.source
    for header, column in sample.unread(LABEL).items():
        sums = dict(
            zip(
                column.cat.categories,
                np.bincount(column.array.codes, amounts, len(column.cat.categories)),
                strict=True,
            )
        )
        types, cause = likely_types(sums), clash_in(header, sums)
        if reserves := reserve_labels(Claims.of(sample), amounts, column.array):
            types = {"paid": types.get("paid", []), "case_change": reserves}
            found = f"its rows marked {some(map(quoted, reserves))} add up to nothing on most quiet claims"
        elif cause in (None, "gross and net amounts") or types.keys() <= {"paid"}:
            continue
        else:
            found = f"it holds {some(map(quoted, sums))}, so {cause} would be added up"
        others = {*types.get("case_change", ()), *types.get("reported", ())}
        types["paid"] = [
            "-" * ("-" + name in types.get("paid", ())) + name for name in sums if name not in others
        ]
        columns = {name: each for name, each in source.columns.items() if name != "paid"}
        columns |= {"amount": source.columns.get("paid", "paid"), "transaction_type": header}
        sample.doubt(
            "reserves_among_payments",
            f"the column {quoted(header)} was not read, but {found}",
            "it gives the type of each amount",
            lambda rows, header=header, types=types: _by_type(rows, rows[LABEL + header], types),  # type: ignore[misc]
            {"columns": columns, "types": types},
            sample.ignoring(header),
        )
        return


def _by_type(rows: pd.DataFrame, kinds: pd.Series, types: dict[str, list[str]]) -> pd.DataFrame:
    amounts = {
        amount: rows["paid"] * sum(sign * (kinds == name) for sign, name in map(signed, listed))
        for amount, listed in types.items()
    }
    change = amounts["reported"] - amounts["paid"] if "reported" in amounts else 0.0
    return rows.assign(paid=amounts["paid"], case_change=amounts.get("case_change", change))
