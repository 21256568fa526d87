"""The worked example by plain arithmetic: its figures are the manual's, and its reserve is the code's."""

import re
from math import prod
from pathlib import Path

import pytest

from rssm_model.line_study import study_line
from rssm_model.triangles import experience_from_arrays

PAGE = (Path(__file__).parents[3] / "docs" / "methods.md").read_text(encoding="utf-8")
ROWS = re.findall(r"(?m)^\| 202\d \| (\d{4}) \| ([\d, ]+) \| ([\d, ]+) \|$", PAGE)
PREMIUM = [int(row[0]) for row in ROWS]
PAID, REPORTED = ([[int(cell) for cell in row[at].split(", ")] for row in ROWS] for at in (1, 2))


def shown(values, places):
    """The values, once the page is seen to list them."""
    assert ", ".join(f"{value:.{places}f}" for value in values).replace("-", "−") in PAGE
    return values


def developed(triangle):
    """The CDF at each age, each year's chain ladder ultimate, and the Cape Cod loss ratio."""
    factors = [
        sum(row[age + 1] for row in triangle[: 3 - age]) / sum(row[age] for row in triangle[: 3 - age])
        for age in range(3)
    ]
    cdf = [prod(factors[age:]) for age in range(4)]
    ultimates = [row[-1] * cdf[len(row) - 1] for row in triangle]
    used = sum(premium / cdf[3 - year] for year, premium in enumerate(PREMIUM))
    ratio = sum(row[-1] for row in triangle) / used
    shown(factors, 4), shown(cdf[::-1], 4), shown(ultimates, 1), shown([ratio], 4)
    return cdf, ultimates, ratio


def bf(triangle, cdf, apriori):
    return [
        [losses + apriori * premium * (1 - 1 / cdf[age]) for age, losses in enumerate(row)]
        for row, premium in zip(triangle, PREMIUM, strict=True)
    ]


def test_the_worked_example_is_the_selected_reserve():
    (paid_cdf, paid_ladder, paid_ratio), (cdf, ladder, ratio) = developed(PAID), developed(REPORTED)
    shares = shown([paid / reported for paid, reported in zip(paid_ladder, ladder, strict=True)], 4)
    counts = [ultimate * 0.5**year for year, ultimate in enumerate(ladder)]
    mean = sum(max(share, sorted(shares)[1]) * count for share, count in zip(shares, counts, strict=True))
    (tail,) = shown([sum(counts) / mean], 4)
    longer = [each * tail for each in paid_cdf]
    shown(longer[::-1], 4), shown([1 / tail], 4), shown([paid_ratio * tail], 4)

    weights = shown([max(1 / paid_cdf[age], 0.8) for age in (3, 2, 1, 0)], 3)

    (overall,) = shown([sum(weights) / 4], 3)
    (apriori,) = shown([overall * ratio + (1 - overall) * paid_ratio * tail], 4)
    ultimates = []
    for year, (paid, reported) in enumerate(
        zip(bf(PAID, longer, apriori), bf(REPORTED, cdf, apriori), strict=True)
    ):
        ultimates.append(weights[year] * reported[-1] + (1 - weights[year]) * paid[-1])
        figures = paid[-1], reported[-1], ultimates[-1], ultimates[-1] - PAID[year][-1]
        assert f"| {2021 + year} | " + " | ".join(f"{each:.1f}" for each in figures) in PAGE
    shown([sum(ultimates) - sum(row[-1] for row in PAID)], 1)

    squares = ([row + [0] * (4 - len(row)) for row in triangle] for triangle in (PAID, REPORTED))
    line = experience_from_arrays(PREMIUM, paid=next(squares), reported=next(squares))
    assert study_line(line).selection.ultimate[0].tolist() == pytest.approx(ultimates, rel=1e-7)
