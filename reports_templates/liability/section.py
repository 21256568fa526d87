"""The report's section on the whole liability."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pandas as pd
from markupsafe import Markup

from reports_templates.content import StudyContent
from reports_templates.formats import Formats, label, percent, signed_percent
from reports_templates.liability.sheets import BOOK, rows_of
from reports_templates.page.html_table import Column, table
from rssm_model.grid.periods import Calendar, month_of
from rssm_model.reinsurance.treaties import name_of

_LINE, _BASIS = Column("line", "Line"), Column("basis", "Basis")
_SIDES = ("gross", "ceded", "net")
_CLAIMS_SHOWN, _VALUATIONS_SHOWN, _YEARS_SHOWN, _WORKINGS_SHOWN = 20, 9, 10, 300


@dataclass(frozen=True)
class _Block:
    title: str
    table: Markup
    aside: str = ""
    folded: bool = False

    def markup(self) -> Markup:
        aside = Markup('<p class="aside">{}</p>').format(self.aside) if self.aside else ""
        frame = "<details><summary>{}</summary>{}{}</details>" if self.folded else "<h3>{}</h3>{}{}"
        return Markup(frame).format(self.title, aside, self.table)


def liability_section(content: StudyContent, units: Formats) -> Markup:
    """The section, with the id "liability"; empty for a study of gross losses alone."""
    makers = (_net, _parts, _unallocated, _finance, _bridges)
    blocks = [block.markup() for maker in makers for block in maker(content, units)]
    if not blocks and not rows_of(content, "liability").get("discount", pd.Series()).any():
        return Markup()
    blocks.insert(0, _carried(content, units).markup())
    return Markup('<section id="liability">\n<h2>The whole liability</h2>\n{}\n</section>').format(
        Markup("\n").join(blocks)
    )


def net_unpaid(content: StudyContent) -> float | None:
    """The book's, for the first screen; None without reinsurance, or while a line has no result."""
    net = content.review.liability.tables.get("net")
    return None if net is None or content.unfinished else float(net["net_unpaid"].sum(skipna=False))


def ultimate_history(content: StudyContent, units: Formats) -> Markup:
    """The book's ultimates by year of origin at the latest valuations, folded; empty at a first valuation."""
    rows = rows_of(content, "ultimate_history")
    if rows.empty:
        return Markup()
    wide = rows.assign(year=_years(content, rows)).pivot_table("ultimate", "year", "valuation_date", "sum")
    columns = [Column(day, day, units.amount) for day in wide.columns[-_VALUATIONS_SHOWN:]]
    shown = table(wide.reset_index(), [Column("year", "Origins"), *columns])
    return _Block(
        "Ultimates at each valuation", shown, "Gross, as each valuation selected them.", True
    ).markup()


def _years(content: StudyContent, rows: pd.DataFrame) -> pd.Series:
    """The financial year of each row's origin."""
    start = pd.to_datetime(rows["origin_start"])
    return Calendar.of(content.study.study).year_of(12 * start.dt.year + start.dt.month - 1).astype(str)


def _summed(rows: pd.DataFrame, by: Sequence[str], columns: Sequence[Column], total: str = BOOK) -> Markup:
    """The rows added up in groups. Several groups get a total, named in the first of `by`."""
    amounts = [column.key for column in columns if column.write and column.key in rows]
    groups = rows.groupby(list(by), sort=False)[amounts].sum(skipna=False).reset_index()
    whole = groups[amounts].sum(skipna=False).to_frame().T.assign(**{by[0]: total})
    return table(groups, columns, whole if len(groups) > 1 else None)


def _amounts(units: Formats, **headings: str) -> list[Column]:
    return [Column(key, heading, units.amount) for key, heading in headings.items()]


def _sides(units: Formats, *names: str) -> list[Column]:
    words = {"earned_premium": "premium", "discounted_unpaid": "discounted", "payment": "payments"}
    return [
        Column(f"{side}_{name}", label(f"{side}_{words.get(name, name)}"), units.amount)
        for name in names
        for side in _SIDES
    ]


def _labelled(rows: pd.DataFrame, column: str = "basis") -> pd.DataFrame:
    return rows.assign(**{column: rows[column].map(label)})


def _carried(content: StudyContent, units: Formats) -> _Block:
    """Down the page, as a balance sheet's note reads, with a column for each line."""
    rows = rows_of(content, "liability")
    names = {
        "case": "Case reserves",
        "ibnr": "IBNR",
        "gross_unpaid": "Gross unpaid losses",
        "unallocated": "Unallocated expense",
        "ceded": "Ceded",
        "discount": "Discount",
        "risk_adjustment": "Risk adjustment",
    }
    shown = [
        key
        for key in names
        if key == "gross_unpaid" or (rows[key].notna() if key in ("case", "ibnr") else rows[key] != 0).any()
    ]
    across = rows.set_axis([f"line{at}" for at in range(len(rows))])[[*shown, "total"]].T
    across = across.assign(name=[*(names[key] for key in shown), "Whole liability"])
    columns = [Column(key, line, units.amount) for key, line in zip(across, rows["line"], strict=False)]
    asides = {
        "discount": "The discount is on the losses, after any reinsurance, and on nothing else.",
        "risk_adjustment": "A line's risk adjustment is its share of the book's, after any reinsurance.",
    }
    return _Block(
        "From case reserves to one total",
        table(across[:-1], [Column("name", "Liability"), *columns], across[-1:]),
        " ".join(text for key, text in asides.items() if key in shown),
    )


def _net(content: StudyContent, units: Formats) -> Iterator[_Block]:
    net = rows_of(content, "net")
    if net.empty:
        return
    reserves = _sides(units, "unpaid", "ibnr")
    discounted = _amounts(units, net_discounted_unpaid="Net discounted")
    yield _Block("Gross, ceded and net", _summed(net, ["line"], [_LINE, *reserves, *discounted]))
    if len(treaties := rows_of(content, "treaties")):
        columns = _amounts(
            units,
            ceded_earned_premium="Premium",
            ceded_paid="Paid",
            ceded_ultimate="Ultimate",
            ceded_ibnr="IBNR",
            ceded_unpaid="Unpaid",
        )
        aside = "Treaties apply in this order. Nothing is set aside for a reinsurer that fails to pay."
        order = {name_of(content.study.reinsurance, at): at for at in range(len(content.study.reinsurance))}
        treaties = treaties.sort_values("treaty", key=lambda names: names.map(order), kind="stable")
        shown = _summed(treaties, ["treaty", "line"], [Column("treaty", "Treaty"), _LINE, *columns], "All")
        yield _Block("What each treaty takes", shown, aside)
    if len(ranges := rows_of(content, "net_ranges")):
        spread = [Column(f"p{level:02}", f"{level}%", units.amount) for level in (5, 50, 75, 95, 99)]
        columns = _amounts(units, selected="Selected", mean="Mean", standard_error="Standard error")
        aside = "Means add up; percentiles do not. A cover's mean can differ from its selected reserve."
        yield _Block(
            "Range of the unpaid amount, gross and net",
            table(_labelled(ranges), [_LINE, _BASIS, *columns, *spread]),
            aside,
            True,
        )
    whole = _sides(units, "earned_premium", "paid", "ultimate")
    yield _Block("Premium, paid and ultimate", _summed(net, ["line"], [_LINE, *whole]), folded=True)
    by_year = net.assign(year=_years(content, net)).sort_values("year")
    yield _Block(
        "By year of origin",
        _summed(by_year, ["year"], [Column("year", "Origins"), *_sides(units, "ultimate", "unpaid")], "All"),
        folded=True,
    )
    if len(flows := rows_of(content, "net_cash_flows")):
        ends = pd.to_datetime(flows["period_end"])
        ahead = (12 * ends.dt.year + ends.dt.month + 10 - month_of(content.valuation)) // 12
        flows = flows.assign(
            ahead=ahead, year=ahead.astype(str).where(ahead <= _YEARS_SHOWN, "Later")
        ).sort_values("ahead")
        shown = _summed(
            flows, ["year"], [Column("year", "Year"), *_sides(units, "payment", "discounted")], "All"
        )
        yield _Block("Expected payments, gross and net", shown, "By year after the valuation.", True)
    if len(profit := rows_of(content, "net_profitability")):
        columns = [
            *_amounts(units, annual_premium="Annual premium", losses="Losses", expenses="Expenses"),
            Column("forecast_loss_ratio", "Forecast", percent),
            Column("combined_ratio", "Combined", percent),
            Column("underwriting_result", "Underwriting result", units.change),
        ]
        aside = "Next year, if the latest treaties are renewed. The ceded expenses are the commission."
        yield _Block(
            "Profitability, gross and net", table(_labelled(profit), [_LINE, _BASIS, *columns]), aside, True
        )


def _parts(content: StudyContent, units: Formats) -> Iterator[_Block]:
    amounts = _amounts(
        units, paid="Paid", reported="Reported", ultimate="Ultimate", ibnr="IBNR", unpaid="Unpaid"
    )
    if len(measures := rows_of(content, "measures")):
        shown = _summed(measures, ["line", "measure"], [_LINE, Column("measure", "Measure"), *amounts])
        yield _Block("Measures", shown, "Each is developed on its own triangles. They add up to gross.")
    if len(kinds := rows_of(content, "large_losses")):
        shown = _summed(
            _labelled(kinds, "kind"), ["line", "kind"], [_LINE, Column("kind", "Losses"), *amounts], "All"
        )
        aside = "Patterns and a priori loss ratios are those of the attritional losses alone."
        yield _Block("Large and catastrophe losses", shown, aside)
        yield from _workings(content, kinds[kinds["expected"].fillna(0) != 0], units)
    if len(ranges := rows_of(content, "part_ranges")):
        columns = _amounts(units, mean="Unpaid", standard_error="Standard error", p05="5%", p95="95%")
        aside = "Each from its own past errors. They do not add up: what one kind loses, another may gain."
        shown = table(_labelled(ranges, "kind"), [_LINE, Column("kind", "Losses"), *columns])
        yield _Block("Range of each kind of loss", shown, aside, True)
    if len(claims := rows_of(content, "large_claims")):
        largest = claims.assign(
            size=claims["reported"].fillna(claims["paid"]), event=claims["event"].where(claims["event"] != "")
        ).nlargest(_CLAIMS_SHOWN, "size")
        columns = [
            Column("claim_id", "Claim"),
            *(Column(key, label(key)) for key in ("origin", "event", "reason")),
        ]
        aside = f"{len(largest)} of {len(claims):,}. All are in large_claims.csv."
        yield _Block("The largest claims set apart", table(largest, [_LINE, *columns, *amounts]), aside, True)


def _workings(content: StudyContent, rows: pd.DataFrame, units: Formats) -> Iterator[_Block]:
    """How large claims, or the excess of a cap, reach their ultimate, by segment and year."""
    if rows.empty:
        return
    rows = rows.assign(
        segment=rows[list(content.study.study.segments)].agg(" / ".join, axis=1)
        if content.study.study.segments
        else None,
        year=_years(content, rows),
        to_emerge=rows["expected"] * rows["still_to_emerge"],
        booked=rows["reported"].fillna(rows["paid"]),
    )
    groups = rows.groupby(["line", "kind", "segment", "year"], sort=False, dropna=False)
    sums = groups.agg(
        dict.fromkeys(["booked", "expected", "to_emerge", "ultimate"], "sum") | {"load": "first"}
    ).reset_index()
    columns = [
        _LINE,
        Column("kind", "Losses"),
        Column("segment", "Segment"),
        Column("year", "Origins"),
        *_amounts(units, booked="Booked", expected="+ expected"),
        Column("share", "× still to emerge", percent),
        *_amounts(units, ultimate="= ultimate"),
        Column("load", "Load on the forecast", percent),
    ]
    aside = "No ultimate falls below what has been paid. Every origin is in large_losses.csv."
    sums = _labelled(sums, "kind").assign(share=sums["to_emerge"] / sums["expected"])
    yield _Block(
        "How large losses reach their ultimate",
        table(sums[sums["share"].abs() > 5e-4][:_WORKINGS_SHOWN], columns),
        aside,
        True,
    )


def _unallocated(content: StudyContent, units: Formats) -> Iterator[_Block]:
    if len(rows := rows_of(content, "unallocated")):
        columns = [
            _LINE,
            *_amounts(units, case="Case reserves", ibnr="IBNR"),
            Column("paid_to_paid_ratio", "Paid-to-paid", percent),
            Column("kittel_ratio", "Kittel", percent),
            Column("ratio", "Ratio used", percent),
            Column("reserve", "Reserve", units.amount),
        ]
        total = (
            rows[["case", "ibnr", "reserve"]].sum().to_frame().T.assign(line="All") if len(rows) > 1 else None
        )
        yield _Block(
            "Unallocated expense",
            table(rows, columns, total),
            "This reserve is in the whole liability above, and in no other table.",
        )


def _finance(content: StudyContent, units: Formats) -> Iterator[_Block]:
    if len(booked := rows_of(content, "booked")):
        columns = [
            *_amounts(units, booked="Booked", indicated="Indicated"),
            Column("margin", "Margin", units.change),
            Column("margin_ratio", "Of indicated", signed_percent),
            Column("percentile", "Percentile", percent),
        ]
        what = (
            f"{label(booked['basis'].iloc[0])} {'IBNR' if booked['reserve'].iloc[0] == 'ibnr' else 'unpaid'}"
        )
        aside = f"{what}, undiscounted. The percentile is the chance that the booked amount is enough."
        yield _Block("Booked against indicated", table(booked, [_LINE, *columns]), aside)
    if len(risk := rows_of(content, "risk_adjustment")):
        columns = _amounts(
            units,
            unpaid="Unpaid",
            at_percentile="At the percentile",
            risk_adjustment="Risk adjustment",
            diversified="Share of the book's",
            discounted="Discounted",
        )
        title = f"Risk adjustment at {percent(content.study.risk.percentile).replace('.0%', '%')}"
        aside = "The percentile of the range, less the selected reserve. It follows no accounting standard."
        yield _Block(title, table(_labelled(risk), [_LINE, _BASIS, *columns]), aside)
    if len(year := rows_of(content, "one_year_risk")):
        columns = _amounts(
            units,
            one_year_standard_error="One year",
            one_year_p995="One year, 99.5%",
            standard_error="To ultimate",
            merz_wuthrich="Merz-Wüthrich",
            mack="Mack",
        )
        aside = (
            "Standard errors of the change in the gross ultimate. Ours is narrowed to one year in the "
            "ratio of Merz and Wüthrich's figure to Mack's. It follows no solvency standard."
        )
        yield _Block("One-year risk", table(year, [_LINE, *columns]), aside)


def _bridges(content: StudyContent, units: Formats) -> Iterator[_Block]:
    def steps(**headings: str) -> list[Column]:
        return [Column(key, heading, units.change) for key, heading in headings.items()]

    if len(parts := rows_of(content, "movement_by_part")):
        columns = [
            *_amounts(units, opening_unpaid="Earlier unpaid"),
            *steps(payments="Payments", new_origins="New origins", earlier_origins="Earlier origins"),
            *_amounts(units, closing_unpaid="Unpaid now"),
        ]
        aside = (
            "The change in the earlier origins includes their new accidents, where one was not yet finished."
        )
        yield _Block(
            "How each part moved", table(parts, [_LINE, Column("part", "Part"), *columns]), aside, True
        )
    if len(discounted := rows_of(content, "discount_movement")):
        columns = [
            *_amounts(units, opening_discounted="Earlier valuation"),
            *steps(
                unwinding="Unwinding",
                payments="Payments",
                change_in_ultimate="Change in ultimate",
                discount_on_changes="Discount on the changes",
                changed_rates="Changed rates",
            ),
            *_amounts(units, closing_discounted="This valuation"),
        ]
        yield _Block(
            "How the discounted gross unpaid moved", _summed(discounted, ["line"], [_LINE, *columns])
        )
