"""A level whose claims turn large late has not become cheaper."""

from dataclasses import replace

import pytest

from tests.support.exact_book import THRESHOLD, exact_book


@pytest.mark.parametrize("tables", [{}, {"large_losses": {"threshold": THRESHOLD}}])
def test_no_change_that_late_claims_could_explain_is_named_without_a_warning(tables):
    book = exact_book()
    book = replace(
        book,
        claims=book.claims.assign(trade=book.claims["segment"]),
        premium=book.premium.assign(trade=book.premium["segment"]),
    )
    valued = book.valued(
        "2025-06-30", "quarter", header={"segments": []}, profitability={"by": ["trade"]}, **tables
    )
    (level,) = valued.tables["findings"]["level"]
    warnings = [note for note in valued.notes if note.code == "change_may_be_development"]
    assert [(note.level, f"“{level}”" in note.message) for note in warnings] == [("warning", True)]
