"""Every table of the page, and a pick of each kind, on studies of other shapes."""

import pytest
from numpy.testing import assert_allclose

from flows.review.session import Session
from reports_templates.review.page import render_claims, render_parts
from reports_templates.review.shown import Scope
from tasks.job import open_job
from tests.support.reviewing import do, save, settled, shown

MEASURES = """
[measures.indemnity]
columns = { paid = "paid", case_change = "case_change" }
[measures.recoveries]
columns = { paid = "recovered" }
"""
SHAPES = {
    "annual by quarter": {'grain = "quarter"': 'grain = "year"\ndevelopment_grain = "quarter"'},
    "no premium or segments": {
        '[premium]\npath = "premium.csv"\nlayout = "earned"': "",
        '["segment", "subsegment"]': "[]",
    },
    "measures": {"[rssm]": f"{MEASURES}[rssm]"},
    "large losses apart": {"[rssm]": "[large_losses]\nthreshold = 60_000\n[rssm]"},
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_page_shows_what_a_run_then_publishes(last_quarter_run, tmp_path, shape):
    folder = last_quarter_run.copy(tmp_path / "study", results=False)
    if shape == "measures":
        folder.edit_extract("claims", lambda rows: rows.assign(recovered=-0.1 * rows["paid"]))
    for old, new in SHAPES[shape].items():
        folder.replace_setting(old, new)
    with Session(open_job(folder.study)) as session:
        scope = shown(session, Scope(measure="recoveries", basis="paid")).scope
        do(session, "exclude", scope, origin=0, age=1)
        do(session, "factor", scope, age=7, values=["1.2"])
        do(session, "weight", scope, name="chain_ladder", basis="paid", values=["50"])
        if shown(session).part.experience.has_premium:
            do(session, "apriori", scope, origin=1, values=["50"], sure=True)
        final = settled(session)
        for tab, methods in (
            ("ratios", "main"),
            ("amounts", "main"),
            ("methods", "main"),
            ("methods", "both"),
        ):
            parts = render_parts(shown(session, scope.model_copy(update={"tab": tab, "methods": methods})))
            assert "<td data-action" in parts["sheet"] and "nan" not in parts["sheet"] + parts["cards"]
        assert "The cell&#39;s movement" in render_claims(session.movement(scope, 0, 1))
        save(session)
    assert final.line.selection.ultimate.sum() != final.model.selection.ultimate.sum()
    folder.run_without_prefect()
    assert_allclose(folder.table("reserves")["ultimate"], final.line.selection.ultimate.ravel(), rtol=1e-10)
