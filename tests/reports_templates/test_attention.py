"""What needs attention: its order, its sentences, and where warnings go."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from reports_templates.notebook import figures_of
from reports_templates.page.attention import all_items, first_screen, first_sentence
from reports_templates.page.sentences import why_ranges_differ
from reports_templates.report import formats_for, render_report
from rssm_model.notes import Note
from tasks.book_study import study_book
from tasks.ingest import read_extracts
from tasks.job import open_job

STUDY = """
[study]
name = "Test"
valuation_date = 2024-12-31
grain = "year"
[claims]
path = "claims.csv"
layout = "triangle"
[premium]
path = "claims.csv"
layout = "earned"
[rssm]
momentum = [0.0]
confirm = false
[ranges]
draws = 1000
bootstrap_draws = 100
"""
PAID, REPORTED = np.array([0.3, 0.6, 0.8, 0.95, *[1] * 6]), np.array([0.7, 0.9, *[1] * 8])


def content_of(folder, ratios, paid=PAID, reported=REPORTED, settings=""):
    rows = [
        ("Motor", 2015 + origin, 12 * age + 12, 1e6 * ratio * paid[age], 1e6 * ratio * reported[age], 1e6)
        for origin, ratio in enumerate(ratios)
        for age in range(10 - origin)
    ]
    columns = ["line", "origin", "age", "paid", "reported", "earned_premium"]
    pd.DataFrame(rows, columns=columns).round().to_csv(folder / "claims.csv", index=False)
    (folder / "study.toml").write_text(STUDY + settings)
    job = open_job(folder / "study.toml", date(2024, 12, 31))
    return study_book(job.study, read_extracts(job.study, folder, job.valuation), job.valuation).content


def items_of(content):
    return all_items(content, {"Motor": "line-1"}, formats_for(content))


@pytest.fixture(scope="module")
def shifted(tmp_path_factory):
    ratios = [0.6, 0.61, 0.59, 0.6, 0.61, 0.6, 0.59, 0.6, 0.9, 0.9]
    return content_of(tmp_path_factory.mktemp("shifted"), ratios)


def test_items_are_ranked_by_money_and_the_data_keeps_a_place(shifted):
    notes = [Note("no_final_line_break", "The file ends without a line break. Is it complete?")]
    content = replace(shifted, data_notes=(*notes, Note("large", "Rows are doubtful.", amount=-4.1e8)))
    items = items_of(content)
    assert items[0].words == "Rows are doubtful. At stake: 410.0m."
    assert items[-1].amount is None

    crowd = [replace(items[0], tag="Methods")] * 8
    notes.append(Note("other", "Something else is doubtful."))
    shown = first_screen([*crowd, *items_of(replace(shifted, data_notes=tuple(notes)))])
    assert len(shown) == 6
    assert shown[-1].words == "The file ends without a line break. And 1 more warning about the data."


@pytest.mark.parametrize(
    ("message", "quoted"),
    [
        ("A CDF is 0.842 in claims.csv. Set `tail`.", "A CDF is 0.842 in claims.csv."),
        (f"It is held ({'A, ' * 60}B) level. More.", "It is held level."),
        (f"No premium: {'A has 5; ' * 30}and 2 more.", "No premium: A has 5, among others."),
        ("Long " * 50 + "to its end.", "Long " * 50 + "to its end."),
    ],
)
def test_a_warning_is_quoted_in_whole_sentences(message, quoted):
    assert first_sentence(message) == quoted


@pytest.mark.parametrize(
    ("paid", "reported", "cause"),
    [
        (-PAID, -REPORTED, "unpaid is −.* because its amounts are negative"),
        (2 - PAID, 2 - PAID, "unpaid is −.* because paid losses fall with age"),
        (PAID, 2 - REPORTED, "IBNR is −.* because reported losses fall with age"),
    ],
)
def test_a_negative_reserve_has_its_cause_on_the_first_screen(tmp_path, paid, reported, cause):
    content = content_of(tmp_path, [0.6] * 10, paid, reported, "[checks]\naccept = []\n")
    assert any(re.search(cause, item.words) for item in first_screen(items_of(content)))


def test_choosing_the_chain_ladder_is_not_an_override(tmp_path):
    content = content_of(tmp_path, [0.6] * 9 + [1.2], settings='[reserves]\nmethod = "chain_ladder"')
    assert content.results["Motor"].judgement > 1000
    assert "Judgement" not in [item.tag for item in items_of(content)]


def test_solver_messages_go_to_the_appendix_and_settled_warnings_are_listed(shifted):
    result = shifted.results["Motor"]
    told = replace(result, method_notes=(Note("kalman_unconverged", "The search stopped early.", "info"),))
    settled = Note("settled_sheet", "Sheet Old was not read.", "info")
    page = render_report(replace(shifted, results={"Motor": told}, data_notes=(settled,)))
    assert page.index("The search stopped early.") > page.index('id="solvers"') > page.index('id="appendix"')
    assert page.index("Sheet Old was not read.") > page.index("Warnings settled by a setting")


def test_a_range_far_from_macks_is_explained(shifted):
    result = shifted.results["Motor"]

    def sentences(width, distance):
        ours = {"method": "selected", "mean": 100.0, "standard_error": 10.0, "p05": 84.0, "p95": 116.0}
        rows = [ours, {"method": "mack", "mean": 100 + distance, "standard_error": 10 * width}]
        summary = pd.DataFrame(rows).assign(segment_index=-1, basis="paid")
        return why_ranges_differ(
            replace(result, ranges=replace(result.ranges, summary=summary)), formats_for(shifted)
        )

    assert sentences(1.2, 10) == []
    assert "is 2.0 times ours" in sentences(2, 0)[0]
    assert "is 50% of ours. It takes the pattern as stable" in sentences(0.5, 0)[0]
    assert "the paid chain ladder, which is 30 below the selection" in sentences(1, -30)[0]


def test_a_template_written_for_the_first_release_still_finds_what_it_reads(shifted, tmp_path):
    names = {
        "line": "name anchor method summary notes ratio_chart what_moved reserves segments profitability "
        "methods steps judgement overrides ranges movement claims cv_chart triangles diagnostics "
        "panels panels_left_out",
        "book": "headline reserves ranges profitability has_expenses payments chart by_origin movement",
        "detail": "most_panels reserves triangles",
        "attention[0]": "tag words anchor",
        "units": "unit_name currency scale",
    }
    reads = "".join(f"{{{{ {name}.{field} }}}}" for name, fields in names.items() for field in fields.split())
    (tmp_path / "line.html").write_text(
        f"{reads}{{{{ checks }}}}{{{{ reconciliation }}}} Ours: {{{{ total.unpaid | amount }}}}"
    )
    assert f"Ours: {shifted.review.book['unpaid'].item():,.0f}" in render_report(shifted, tmp_path)


def test_the_notebooks_figures_show_the_tables_figures(shifted):
    figures = figures_of(shifted)
    assert list(figures)[:3] == ["Motor: ultimates", "Motor: loss ratios", "Motor: development"]
    heights = [bar.get_height() for bar in figures["Motor: ultimates"].axes[0].patches]
    assert sum(heights) == pytest.approx(shifted.review.book["ultimate"].item())
    np.testing.assert_allclose(figures["Motor: development"].axes[0].lines[0].get_ydata(), PAID, atol=0.01)


def test_a_change_is_given_with_its_step_from_the_textbook(tmp_path):
    content_of(tmp_path, [0.6] * 10)
    cells = pd.read_csv(tmp_path / "claims.csv")
    latest = cells["origin"] + cells["age"] // 12 == 2025
    cells["reported"] += 0.3 * latest * (cells["reported"] - cells["paid"])
    cells.to_csv(tmp_path / "claims.csv", index=False)
    job = open_job(tmp_path / "study.toml", date(2024, 12, 31))
    content = study_book(job.study, read_extracts(job.study, tmp_path, job.valuation), job.valuation).content
    (item,) = (each for each in items_of(content) if each.tag == "Change")
    assert item.amount == pytest.approx(content.results["Motor"].textbook_steps["case_adequacy"].sum())
