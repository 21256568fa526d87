"""The indication that the manual works by hand is the one that its code gives."""

import re
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs" / "profitability.md").read_text(encoding="utf-8")


def test_the_small_book_has_the_figures_that_the_page_shows():
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    years, found = names["result"].line_indication_steps, names["result"].line_indication.iloc[0]
    assert len(years) == 5
    for row in years.itertuples():
        premium = f"{row.earned_premium:,.0f} | {row.projected_premium:,.0f}"
        losses = f"{row.ultimate:.0f} | {row.trend_factor:.4f} | {row.projected_losses:.1f}"
        assert f"| {row.year} | {premium} | {losses} | {row.loss_ratio:.2%} | {row.weight:.1%} |" in PAGE
    for change in found[["indicated_change", "textbook_change"]]:
        assert f"**{change:+.1%}**" in PAGE
