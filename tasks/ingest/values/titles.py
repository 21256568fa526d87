"""The line, segment or basis that a sheet's name, or the title above a triangle, gives to its rows."""

from schemas.refusal import Refusal
from tasks.ingest.findings import Findings, quoted
from tasks.ingest.readers.table import Table
from tasks.ingest.text.vocabulary import NAMES_NOTHING, amount_in, is_plain, senses, without_basis, words_of
from tasks.ingest.values.headers import Layout, positions_of


def labels_from_titles(table: Table, layout: Layout, findings: Findings) -> dict[str, str]:
    """A value for each label that the table has no column for and its titles can supply."""

    def lacks(name: str) -> bool:
        return not positions_of(layout.header_for(name), table.header)

    source = layout.source
    labels: dict[str, str] = {}
    # A long triangle needs a basis only if its one column of amounts does not say what it holds.
    if (layout.is_wide or (source.layout == "triangle" and not lacks("amount"))) and lacks("basis"):
        labels |= _basis(table, layout, findings)
    names = [without_basis(title) if amount_in(title) else title for title in table.titles]
    names = [name for name in dict.fromkeys(names) if not NAMES_NOTHING.fullmatch(words_of(name))]
    wanted = [name for name in ([] if source.line else ["line"]) + list(layout.levels) if lacks(name)]
    if table.one_of_several and wanted and len(names) >= len(wanted):
        # Listed sheets are told apart by their names, and stacked triangles by the nearest title.
        by_sheet = isinstance(source.sheet, tuple) and without_basis(table.titles[-1]) == without_basis(
            names[-1]
        )
        outer, inner = ([names[-1]], names[:-1]) if by_sheet else ([], names)
        labels |= dict(zip(wanted, outer + inner[: len(wanted) - len(outer)][::-1], strict=True))
    if labels:
        given = " and ".join(f"{name} {quoted(label)}" for name, label in labels.items())
        findings.inform(
            "labels_from_titles", f"{table.where([0])} onwards was read as {given}, from its title."
        )
    return labels


def _basis(table: Table, layout: Layout, findings: Findings) -> dict[str, str]:
    setting = getattr(layout.source, "basis", None)
    # A company's name may hold such a word too, so a title that has no other words comes first.
    titled = sorted(
        filter(amount_in, table.titles), key=lambda each: not (table.one_of_several or is_plain(each))
    )
    title, basis = (titled[0], amount_in(titled[0])) if titled else ("", None)
    rivals = [each for each in titled if amount_in(each) != basis and is_plain(each) == is_plain(title)]
    if rivals and not setting and not table.one_of_several:
        raise Refusal(
            f"{table.name} is titled both {quoted(title)} and {quoted(rivals[0])}. Say what it holds with "
            f"""{layout.setting('basis = "paid" or "reported"')}."""
        )
    if (
        table.one_of_several
        and not setting
        and (
            other := next((each for each in table.titles[:1] if senses(each) & {"premium", "recovery"}), None)
        )
    ):
        raise Refusal(
            f"{table.name}: the triangle {quoted(other)} is neither paid nor reported. Leave it out "
            "with `sheet` or `range`."
        )
    if basis and setting and basis != setting and not table.one_of_several:
        findings.warn(
            "title_and_basis",
            f"{table.name} is titled {quoted(title)}, and was read as {setting}. If it is not, correct "
            f"{layout.setting('basis')}.",
        )
    elif table.one_of_several and (basis or setting):
        return {"basis": str(basis or setting)}
    elif basis and not setting:
        return {"basis": basis}
    return {}
