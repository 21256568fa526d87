"""The line, segment or basis that a sheet's name, or the title above a triangle, gives to its rows."""

from tasks.ingest.findings import Findings, quoted
from tasks.ingest.readers.table import Table
from tasks.ingest.values.headers import Layout, positions_of
from tasks.ingest.values.meanings import basis_in, without_basis


def labels_from_titles(table: Table, layout: Layout, findings: Findings) -> dict[str, str]:
    """A value for each label that the table has no column for and its titles can supply."""

    def lacks(name: str) -> bool:
        return not positions_of(layout.header_for(name), table.header)

    labels: dict[str, str] = {}
    source = layout.source
    # A long triangle needs a basis only if its one column of amounts does not say what it holds.
    needs_basis = source.layout == "wide" or (source.layout == "triangle" and not lacks("amount"))
    if needs_basis and lacks("basis") and not getattr(source, "basis", None):
        labels = next(({"basis": basis} for title in table.titles if (basis := basis_in(title))), {})
    names = [name for title in table.titles if (name := without_basis(title) if basis_in(title) else title)]
    wanted = [name for name in ([] if source.line else ["line"]) + list(layout.levels) if lacks(name)]
    # The sheet's name is the outer label and the title the inner one.
    if wanted and len(names) >= len(wanted):
        labels |= dict(zip(wanted, names[: len(wanted)][::-1], strict=True))
    if labels:
        given = " and ".join(f"{name} {quoted(label)}" for name, label in labels.items())
        findings.inform("labels_from_titles", f"{table.name} was read as {given}.")
    return labels
