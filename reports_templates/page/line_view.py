"""A line's section of the report."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import diagnostics as diagnostic_charts
from reports_templates.charts import figures as charts
from reports_templates.charts import svg as small_charts
from reports_templates.content import StudyContent
from reports_templates.formats import Formats, factor, label, percent
from reports_templates.page import columns, sentences
from reports_templates.page.html_table import Column, link, markup_column, plain_table, table, triangle
from reports_templates.page.movement_view import MovementView, movement_view
from reports_templates.page.segment_view import SegmentView, factor_table, period_labels, segment_view
from rssm_model.grid.periods import month_of
from rssm_model.notes import Note
from rssm_model.review import totals
from rssm_model.review.line_result import LineResult

_MOST_CLAIMS = 10
_LEFT_TO_THE_TABLES = ("odp_glm", "glm_coefficients")  # one for every origin and age
_SHOWN_AS_TABLES = ("glm_summary", "glm_coefficients", "shrinkage_models", "shrinkage_reserve")


@dataclass(frozen=True)
class Detail:
    """How much of each segment the page has room for. The tables and the workbook always have it all."""

    most_panels: int
    reserves: bool
    triangles: bool


@dataclass(frozen=True)
class LineView:
    name: str
    anchor: str
    method: str
    summary: pd.Series
    notes: list[Note]
    ratio_chart: Markup
    what_moved: list[str]
    reserves: Markup
    segments: Markup
    profitability: Markup
    methods: Markup
    steps: Markup
    judgement: float
    overrides: Markup
    ranges: Markup
    movement: MovementView | None
    claims: Markup
    cv_chart: Markup
    triangles: list[tuple[str, Markup]]
    diagnostics: list[tuple[str, Markup]]
    panels: list[SegmentView]
    panels_left_out: int


def line_view(
    content: StudyContent, result: LineResult, anchor: str, detail: Detail, units: Formats
) -> LineView:
    experience, labels = result.experience, period_labels(result)
    rows = totals.reserves(result)
    by_origin = totals.summed(rows, "origin_index")
    by_origin["origin"] = [labels[at] for at in by_origin["origin_index"]]
    by_segment = totals.summed(rows, "segment_index").sort_values("ultimate", ascending=False, kind="stable")
    total = totals.summed(rows).assign(origin="Total", name="Total")
    shown = by_segment["segment_index"].head(detail.most_panels).tolist() if experience.levels else []

    def named(table: pd.DataFrame) -> pd.DataFrame:
        names = ((at, experience.segment_name(at)) for at in table["segment_index"])
        linked = (link(f"{anchor}-{at}", name) if at in shown else name for at, name in names)
        return table.assign(name=markup_column(linked, table.index))

    segment = Column("name", " / ".join(experience.levels).capitalize())
    outlook = content.review.profitability[result.line]
    spread = result.ranges.summary if result.ranges else pd.DataFrame({"segment_index": [], "method": []})
    by_segment = by_segment.merge(spread[spread["method"] == "selected"], how="left", on="segment_index")
    bounds = [Column("p05", "5%", units.amount), Column("p95", "95%", units.amount)]
    segment_columns = [
        segment,
        *(c for c in columns.reserves(units) if c.key != "apriori_loss_ratio"),
        *bounds,
    ]
    rows = totals.with_loss_ratio(rows).assign(origin=[labels[at] for at in rows["origin_index"]])
    of_segment = dict(tuple(rows.groupby("segment_index"))) if detail.reserves else {}
    searches = {
        str(basis): fit.cv for basis, fit in result.fits.items() if fit.cv["deviance"].notna().sum() > 1
    }
    moved = content.review.movements.get(result.line)
    return LineView(
        name=result.line,
        anchor=anchor,
        method=label(result.selection.method),
        summary=content.review.lines.set_index("line").loc[result.line],
        notes=result.notes,
        ratio_chart=charts.loss_ratios(totals.line_loss_ratios(result), labels, len(experience.origins)),
        what_moved=sentences.what_moved(result, labels, units),
        reserves=table(by_origin, [Column("origin", "Origin"), *columns.reserves(units)], total),
        segments=table(named(by_segment), segment_columns, total) if shown else Markup(),
        profitability=table(
            named(outlook[1:].sort_values("rank", kind="stable")),
            [segment, *columns.profitability(units)],
            outlook[:1].assign(name="Line"),
        )
        if shown
        else Markup(),
        methods=_methods(result, units),
        steps=_steps(result, labels, units),
        judgement=result.judgement,
        overrides=_overrides(result, units),
        ranges=table(
            _method_names(spread[spread["segment_index"] < 0]),
            [Column("method", "Method"), Column("basis", "Basis"), *columns.percentiles(units)],
        ),
        movement=None
        if moved is None
        else movement_view(moved, moved["origin"].map(content.calendar.label), "Origin", units),
        claims=_claims(content, result, units),
        cv_chart=charts.cross_validation(searches) if searches else Markup(),
        triangles=list(_triangles(result, units)),
        diagnostics=list(_diagnostics(result)),
        panels=[
            segment_view(result, at, f"{anchor}-{at}", of_segment.get(at), detail.triangles, units)
            for at in sorted(shown)
        ],
        panels_left_out=len(by_segment) - len(shown) if shown else 0,
    )


def _method_names(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.assign(method=[label(name) for name in rows["method"]])


def _methods(result: LineResult, units: Formats) -> Markup:
    long = _method_names(totals.method_totals(result))
    wide = long.pivot(index="method", columns="basis", values=["ultimate", "reserve", "difference"])
    wide = wide.set_axis([f"{measure}_{basis}" for measure, basis in wide.columns], axis=1).loc[
        long["method"].unique()
    ]
    reserve = "Unpaid" if "paid" in result.experience.bases else "IBNR"
    layout = [Column("method", "Method")]
    for basis in result.experience.bases:
        layout.append(Column(f"ultimate_{basis}", f"Ultimate, on {basis}", units.amount))
        layout.append(Column(f"reserve_{basis}", f"{reserve}, on {basis}", units.amount))
        layout.append(Column(f"difference_{basis}", "Against selected", units.change))
    return table(wide.reset_index(), layout)


def _steps(result: LineResult, labels: list[str], units: Formats) -> Markup:
    rows = totals.selection_steps(result)
    layout = [Column("origin", "Origin")]
    for basis in result.experience.bases:
        layout.append(Column(basis, label(basis), units.amount))
        layout.append(Column(f"loading_{basis}", "× weight", factor))
    layout += [
        Column("expected", "+ a priori × premium", units.amount),
        Column("apriori_share", "× still to emerge", percent),
        Column("excess", "+ excess", units.change),
        Column("judgement", "+ judgement", units.change),
        Column("ultimate", "= ultimate", units.amount),
    ]
    return table(rows.assign(origin=[labels[at] for at in rows["origin_index"]]), layout)


def _overrides(result: LineResult, units: Formats) -> Markup:
    rows = result.selection.tables["overrides"]
    writers = [percent if what == "apriori_loss_ratio" else units.amount for what in rows["what"]]
    figures = {
        name: [write(value) for write, value in zip(writers, rows[name], strict=True)]
        for name in ("model_figure", "override")
    }
    changed = [": ".join(map(label, what.split(": "))) for what in rows["what"]]
    layout = [
        Column("segment", "Segment"),
        Column("origin", "Origin"),
        Column("what", "Overrides"),
        Column("model_figure", "Model's figure", str),
        Column("override", "Override", str),
        Column("effect", "Effect on the ultimate", units.change),
        Column("reason", "Reason"),
        Column("author", "Author"),
    ]
    return table(rows.assign(what=changed, **figures), layout)


def _claims(content: StudyContent, result: LineResult, units: Formats) -> Markup:
    claims, earlier = content.claim_movements.get(result.line), content.review.earlier
    if claims is None or earlier is None:
        return Markup()
    rows = claims[claims["months"] == month_of(content.valuation) - earlier].head(_MOST_CLAIMS)
    levels = list(result.experience.levels)
    shown = rows.drop(columns=levels).assign(
        segment=[" / ".join(path) or None for path in rows[levels].to_numpy()],
        origin=rows["origin"].map(content.calendar.label),
    )
    layout = [
        Column("claim_id", "Claim"),
        Column("segment", "Segment"),
        Column("origin", "Origin"),
        Column("paid_movement", "Paid since", units.change),
        Column("reported_movement", "Reported since", units.change),
        Column("paid", "Paid to date", units.amount),
        Column("reported", "Reported to date", units.amount),
    ]
    return table(shown, layout)


def _triangles(result: LineResult, units: Formats) -> Iterator[tuple[str, Markup]]:
    experience = result.experience
    for basis, booked in experience.booked.items():
        total = totals.line_triangle(booked, experience.present)
        yield label(basis), triangle(total, experience.origin_labels, experience.ages, units.amount)
        yield (
            f"{label(basis)} factors",
            factor_table(experience, result.developed[basis].tables["factors"], -1),
        )


def _diagnostics(result: LineResult) -> Iterator[tuple[str, Markup]]:
    """Each companion's account of the line's total triangle."""
    runs: dict[str, dict[str, pd.DataFrame]] = {}
    for estimate in result.estimates:
        title = f"{label(estimate.method)} on {estimate.basis}"
        for name, rows in estimate.tables.items():
            rows = (
                rows[rows["segment_index"] < 0].drop(columns="segment_index")
                if "segment_index" in rows
                else rows
            )
            if rows.empty:
                continue
            if name == "kalman_runs":
                runs.setdefault(estimate.method, {})[estimate.basis] = rows
            elif name == "glm_residuals":
                words = "standardized deviance residuals, and actual / fitted from 50% (blue) to 200% (red)"
                yield f"{title}: {words}", _side_by_side("five", small_charts.glm_residuals(rows))
            elif name == "shrinkage_factors":
                yield f"{title}: factors", diagnostic_charts.shrinkage_factors(rows)
            elif name in _SHOWN_AS_TABLES and (estimate.method, name) != _LEFT_TO_THE_TABLES:
                yield f"{title}: {name.partition('_')[2]}, in the extracts' own units", plain_table(rows)
    for method, by_basis in runs.items():
        labels = result.experience.origin_labels
        panels = [small_charts.bagged_runs(label(basis), rows, labels) for basis, rows in by_basis.items()]
        yield (
            f"{label(method)}: loss ratios of the bagged runs, behind their mean",
            _side_by_side("pair", panels),
        )


def _side_by_side(layout: str, panels: list[Markup]) -> Markup:
    return Markup('<div class="{}">{}</div>').format(layout, Markup().join(panels))
