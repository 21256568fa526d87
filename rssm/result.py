"""What `rssm.study` returns: the tables, the charts, and a short display."""

from datetime import date
from html import escape
from typing import TYPE_CHECKING, Any, Literal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tasks.book_study import BookStudy

_HEADLINE = ["earned_premium", "paid", "reported", "ultimate", "ibnr", "unpaid"]
_WARNINGS_SHOWN = 5


class StudyResult:
    """A finished study. Each table that a run writes as `NAME.csv` is the data frame `result.NAME`.

    Attributes
    ----------
    tables : dict of pandas.DataFrame
        Every table by name, such as `reserves`, `triangles`, `methods`, `line_summary` and `notes`.
    valuation_date : datetime.date

    Examples
    --------
    >>> result = rssm.study(claims, premium)
    >>> result.valuation_date
    datetime.date(2024, 12, 31)
    >>> result.reserves is result.tables["reserves"]
    True
    """

    def __init__(self, book: "BookStudy") -> None:
        self._book = book
        self.tables: dict[str, pd.DataFrame] = book.tables
        self.valuation_date: date = book.content.valuation

    def __getattr__(self, name: str) -> "pd.DataFrame":
        tables = vars(self).get("tables", {})
        if name not in tables:
            raise AttributeError(f"This study has no table {name!r}. It has {', '.join(sorted(tables))}.")
        return tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def plot(self, line: str | None = None) -> "Figures":
        """Draw the report's main charts. In a notebook they appear under the cell.

        Parameters
        ----------
        line : str, optional
            The one line of business to draw. By default, all are drawn.

        Returns
        -------
        list of matplotlib.figure.Figure
            They belong to no window, so a script saves them with `savefig`.

        Examples
        --------
        >>> figures = rssm.study(claims, premium).plot()
        >>> type(figures[0]).__name__
        'Figure'
        """
        from reports_templates.notebook import figures_of

        return Figures(figures_of(self._book.content, line).values())

    def to_triangle(self, table: Literal["triangles", "reserves"] = "triangles") -> Any:
        """Convert a table to a cumulative `Triangle` of chainladder-python, indexed by line and segment.

        Parameters
        ----------
        table : "triangles" or "reserves"
            The paid and reported triangles, or one diagonal with the premium, ultimate, IBNR and unpaid.

        Examples
        --------
        >>> result = rssm.study(claims, premium)
        >>> result.to_triangle().shape
        (1, 2, 4, 4)
        >>> ultimates = result.to_triangle("reserves")["ultimate"]
        >>> bool(abs(ultimates.sum() - result.reserves["ultimate"].sum()) < 0.01)
        True
        """
        from rssm.triangles import triangle_of
        from schemas.refusal import Refusal

        if table not in ("triangles", "reserves"):
            raise Refusal(f'Only "triangles" and "reserves" convert to a Triangle, not {table!r}.')
        content, rows = self._book.content, self.tables[table]
        if table == "reserves":  # whose `age` is that of the latest known cell
            starts = rows["origin_start"].astype("datetime64[s]").dt
            years, months = content.valuation.year - starts.year, content.valuation.month - starts.month
            rows = rows.assign(age=12 * years + months + 1)
        columns = [name for name in _HEADLINE if name in rows and rows[name].notna().any()]
        return triangle_of(rows, ["line", *content.study.study.segments], columns, content.calendar)

    def _headline(self) -> "pd.DataFrame":
        lines = self.tables["reserves"].groupby("line")[_HEADLINE].sum(min_count=1).rename_axis(None)
        if len(lines) > 1:
            lines.loc["All lines"] = lines.sum(skipna=False)
        lines = lines.loc[:, lines.fillna(0).ne(0).any()]
        return lines.rename(
            columns=lambda name: "IBNR" if name == "ibnr" else name.replace("_", " ").capitalize()
        )

    def _remarks(self) -> list[str]:
        found = [note for note in self._book.notes if note.level == "warning"]
        found.sort(key=lambda note: -abs(note.amount or 0))
        shown = [
            f"{note.line}: {note.message}" if note.line else note.message for note in found[:_WARNINGS_SHOWN]
        ]
        more = len(found) - len(shown)
        return shown + [f"{more} more in .notes."] * (more > 0)

    @property
    def _title(self) -> str:
        return f"{self._book.content.study.study.name} at {self.valuation_date}"

    def __repr__(self) -> str:
        table = self._headline().to_string(float_format="{:,.0f}".format, na_rep="")
        return "\n".join([self._title, table, *(f"Warning: {remark}" for remark in self._remarks())])

    def _repr_html_(self) -> str:
        table = self._headline().to_html(float_format="{:,.0f}".format, na_rep="", border=0)
        remarks = "".join(f"<li>{escape(remark)}</li>" for remark in self._remarks())
        warnings = f"<p>Warnings</p><ul>{remarks}</ul>" if remarks else ""
        # Without these classes, Jupyter would typeset the text between two dollar signs as a formula.
        title = f"<p><b>{escape(self._title)}</b></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}{table}{warnings}</div>'


class Figures(list["Figure"]):
    """A list of figures that a notebook shows one under another."""

    def _repr_html_(self) -> str:
        from base64 import b64encode
        from io import BytesIO

        images = []
        for figure in self:
            figure.savefig(png := BytesIO(), format="png", dpi=100)
            source = f"data:image/png;base64,{b64encode(png.getvalue()).decode()}"
            images.append(f'<p><img alt="{escape(figure.get_suptitle())}" src="{source}"></p>')
        return "".join(images)
