"""A line's section of the report."""

from dataclasses import dataclass

import pandas as pd
from markupsafe import Markup

from reports_templates.charts import figures as charts
from reports_templates.charts.as_svg import image
from reports_templates.content import StudyContent
from reports_templates.formats import Formats, label
from reports_templates.method_names import method_name
from reports_templates.page import columns, exhibit_views, judgement_view, profit_words, sentences
from reports_templates.page.attention import is_solver_note, once_each
from reports_templates.page.companion_views import companion_diagnostics
from reports_templates.page.detail import Detail
from reports_templates.page.html_table import Column, link, markup_column, table, triangle
from reports_templates.page.link_view import Factors, factors_of
from reports_templates.page.movement_view import MovementView, movement_view
from reports_templates.page.segment_view import SegmentView, segment_views
from reports_templates.page.textbook_view import TextbookView, textbook_view
from reports_templates.page.workings_view import Workings
from rssm_model.exhibits.methods import years_of
from rssm_model.grid.periods import month_of
from rssm_model.notes import Note
from rssm_model.triangles.totals import shown_total
from rssm_model.valuation import totals
from rssm_model.valuation.line_result import LineResult

_MOST_CLAIMS = 10


@dataclass(frozen=True)
class LineView:
    """Company templates read these fields by name."""

    name: str
    anchor: str
    method: str
    summary: pd.Series
    notes: list[Note]
    ratio_chart: Markup
    what_moved: list[str]
    reserves: Markup
    reserves_by_year: Markup  # empty where the origins are years
    segments: Markup
    profitability: Markup
    methods: Markup
    methods_by_origin: list[tuple[str, Markup]]
    textbook: TextbookView
    sensitivities: Markup
    steps: Markup
    judgement: float
    overrides: Markup
    picks: Markup
    ranges: Markup
    why_ranges_differ: list[str]
    movement: MovementView | None
    claims: Markup
    cv_chart: Markup
    link_ratios: list[tuple[str, Markup]]
    booked: list[tuple[str, Markup]]
    triangles: list[tuple[str, Markup]]  # `booked`, each followed by its factors
    checks: list[tuple[str, Markup]]  # the diagnostics of the triangles
    diagnostics: list[tuple[str, Markup]]  # those of the other models
    panels: list[SegmentView]
    panels_left_out: int


def line_view(
    content: StudyContent, result: LineResult, anchor: str, detail: Detail, units: Formats
) -> LineView:
    experience, labels = result.experience, columns.period_labels(result)
    rows = totals.reserves(result)
    figures = columns.reserves(units, experience.has_premium)
    total = totals.summed(rows).assign(origin="Total", name="Total")
    by_origin = totals.summed(rows, "origin_index")
    by_origin["origin"] = [labels[at] for at in by_origin["origin_index"]]
    by_year = Markup()
    if experience.calendar.per_year > 1:
        years = totals.summed(rows.assign(origin=years_of(rows, result).astype(str)), "origin")
        by_year = table(years, [Column("origin", "Year"), *figures], total)

    spread = (
        result.ranges.summary
        if result.ranges
        else pd.DataFrame(columns=["segment_index", "method", "basis"]).astype({"segment_index": int})
    )
    by_segment = totals.summed(rows, "segment_index").sort_values("ultimate", ascending=False, kind="stable")
    by_segment = by_segment.merge(spread[spread["method"] == "selected"], how="left", on="segment_index")
    shown = by_segment["segment_index"].head(detail.most_panels).tolist() if experience.levels else []
    anchors = {at: f"{anchor}-{at}" for at in shown}
    segments, profitability = _by_segment(content, result, by_segment, total, anchors, units)
    of_line = spread[spread["segment_index"] < 0]
    rows = totals.with_loss_ratio(rows).assign(origin=[labels[at] for at in rows["origin_index"]])
    factors, moved = factors_of(content, result), content.review.movements.get(result.line)
    booked, workings = _booked(result, factors, detail, units), Workings(result, units)
    return LineView(
        name=result.line,
        anchor=anchor,
        method=method_name(result, result.selection.method),
        summary=content.review.lines.set_index("line").loc[result.line],
        notes=once_each(note for note in result.notes if not is_solver_note(note)),
        ratio_chart=image(charts.line_loss_ratios(result, labels, units))
        if experience.priced.any()
        else Markup(),
        what_moved=profit_words.what_moved(content.pricing.analyses[result.line], units),
        reserves=table(by_origin, [Column("origin", "Origin"), *figures], total),
        reserves_by_year=by_year,
        segments=segments,
        profitability=profitability,
        methods=exhibit_views.method_totals(result, units),
        methods_by_origin=list(exhibit_views.methods_side_by_side(result, units)),
        textbook=textbook_view(result, units),
        sensitivities=exhibit_views.sensitivity_table(result, units),
        steps=workings.of_line(),
        judgement=result.judgement,
        overrides=judgement_view.overrides(result, units),
        picks=judgement_view.picks(result),
        ranges=table(
            of_line.assign(
                method=[method_name(result, *each) for each in of_line[["method", "basis"]].to_numpy()]
            ),
            [Column("method", "Method"), Column("basis", "Basis"), *columns.percentiles(units)],
        ),
        why_ranges_differ=sentences.why_ranges_differ(result, units),
        movement=None
        if moved is None
        else movement_view(moved, moved["origin"].map(content.calendar.label), "Origin", units),
        claims=_claims(content, result, units),
        cv_chart=_cv_chart(result),
        link_ratios=[(each.title, each.of_line(detail)) for each in factors],
        booked=booked,
        triangles=_with_factors(booked, factors),
        checks=list(exhibit_views.diagnostics(result, detail)),
        diagnostics=list(companion_diagnostics(result, units)),
        panels=segment_views(result, anchors, rows, factors, workings, detail, units),
        panels_left_out=len(by_segment) - len(shown) if shown else 0,
    )


def _by_segment(
    content: StudyContent,
    result: LineResult,
    reserves: pd.DataFrame,
    total: pd.DataFrame,
    anchors: dict[int, str],
    units: Formats,
) -> tuple[Markup, Markup]:
    """The segments' reserves and their profitability. A segment that has a panel links to it."""
    experience = result.experience
    outlook = columns.with_forecast_ranges(content.pricing.lines[result.line].profitability, units)
    if not anchors:
        return Markup(), Markup()

    def named(rows: pd.DataFrame) -> pd.DataFrame:
        names = ((at, experience.segment_name(at)) for at in rows["segment_index"])
        linked = (link(anchors[at], name) if at in anchors else name for at, name in names)
        return rows.assign(name=markup_column(linked, rows.index))

    segment = Column("name", " / ".join(experience.levels).capitalize())
    figures = [
        each for each in columns.reserves(units, experience.has_premium) if each.key != "apriori_loss_ratio"
    ]
    bounds = [Column("p05", "5%", units.amount), Column("p95", "95%", units.amount)]
    profitability = Markup()
    if experience.has_premium and len(outlook):
        ranked = named(outlook[1:].sort_values("rank", kind="stable"))
        profitability = table(
            ranked, [segment, *columns.profitability(units)], outlook[:1].assign(name="Line")
        )
    return table(named(reserves), [segment, *figures, *bounds], total), profitability


def _cv_chart(result: LineResult) -> Markup:
    searches = {
        str(basis): fit.cv
        for basis, fit in result.fits.items()
        if (fit.cv["deviance"].notna() & (fit.cv["penalty"] > 0)).sum() > 1
    }
    return image(charts.cross_validation(searches)) if searches else Markup()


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


def _booked(
    result: LineResult, factors: list[Factors], detail: Detail, units: Formats
) -> list[tuple[str, Markup]]:
    """The gross triangles, and then any others from which link ratios were taken."""
    experience = result.experience
    labels = columns.period_labels(result)[: len(experience.origins)]
    amounts = {label(basis): booked for basis, booked in experience.booked.items()}
    amounts |= {title: each.losses for each in factors if (title := each.title_of_losses(result))}
    cells = {
        title: detail.latest(shown_total(booked, experience.present), experience) * units.scale
        for title, booked in amounts.items()
    }
    return [(title, triangle(each, labels, experience.ages, ",.0f")) for title, each in cells.items()]


def _with_factors(booked: list[tuple[str, Markup]], factors: list[Factors]) -> list[tuple[str, Markup]]:
    tables = []
    for title, cells in booked:
        tables.append((title, cells))
        tables += [
            (f"{each.title} factors", each.of_line(None)) for each in factors if label(each.basis) == title
        ]
    return tables
