import tomllib
from dataclasses import dataclass
from datetime import date

import pytest

from schemas.refusal import Refusal
from schemas.study import Study
from tasks.experience import experience_of
from tasks.extracts import IN_STUDY, READ, Extracts
from tasks.ingest import read_extracts

PREMIUM = "line,origin,earned_premium\nA,2022,1000\nA,2023,1000\nA,2024,1000\n"


@dataclass
class Read:
    extracts: Extracts
    study: Study
    valuation: date

    def experience(self, line="A"):
        return experience_of(self.study, line, self.extracts.lines[line], self.valuation)

    def rows(self, column="paid", line="A", segment=0):
        """A triangle as lists that end at the valuation, with None for an unknown cell."""
        experience = self.experience(line)
        triangles = {"claim_count": experience.counts, "closed_count": experience.closed, **experience.booked}
        triangles |= {f"{basis}_capped": values for basis, values in (experience.capped or {}).items()}
        square = triangles[column][segment].tolist()
        return [[None if v != v else v for v in row[: len(square) - at]] for at, row in enumerate(square)]

    def premium(self, line="A"):
        return self.experience(line).premium.sum(axis=0).tolist()

    def note(self, code):
        return " ".join(note.message for note in self.extracts.notes if note.code == code)

    @property
    def warnings(self):
        return {note.code for note in self.extracts.notes if note.level == "warning"}

    def item(self, item, column="paid", extract="claims"):
        table = self.extracts.reconciliation
        return table.loc[(table["extract"] == extract) & (table["item"] == item), column].sum()


@pytest.fixture
def read(tmp_path):
    """Read extracts given as text, bytes or None (the test wrote them). Every result must reconcile.

    With `premium=False` the study has no [premium].
    """

    def read(claims, premium=PREMIUM, layout="transactions", at="2024-12-31", head="", c="", p="", more=""):
        paths = []
        for name, content, keys in (("claims.csv", claims, c), ("premium.csv", premium, p)):
            if content not in (None, False):
                (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
            paths.append("" if "path =" in keys or "query =" in keys else f'path = "{name}"')
        text = f'[study]\n{head}\n[claims]\nlayout = "{layout}"\n{paths[0]}\n{c}\n'
        text += more if premium is False else f"[premium]\n{paths[1]}\n{p}\n{more}"
        study, valuation = Study.model_validate(tomllib.loads(text)), date.fromisoformat(at)
        extracts = read_extracts(study, tmp_path, valuation)
        for _, account in extracts.reconciliation.groupby(["extract", "line"]):
            items = account.set_index("item").select_dtypes("number").fillna(0)
            left = items.loc[READ] - items.drop([READ, IN_STUDY]).sum()
            assert left.tolist() == pytest.approx(items.loc[IN_STUDY].tolist(), abs=1e-4)
        return Read(extracts, study, valuation)

    return read


@pytest.fixture
def refused(read):
    def refused(*args, **keys):
        with pytest.raises(Refusal) as refusal:
            read(*args, **keys)
        return str(refusal.value)

    return refused
