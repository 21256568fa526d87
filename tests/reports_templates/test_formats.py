import math

import pytest

from reports_templates.formats import Formats, number
from schemas.reporting import ReportSettings


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (-1234.6, ",.0f", "−1,235"),
        (-0.2, "+,.0f", "0"),
        (0.0512, "+.1%", "+5.1%"),
        (math.nan, ",.0f", ""),
        (None, ".1%", ""),
    ],
)
def test_numbers(value, spec, text):
    assert number(value, spec) == text


def test_extracts_in_thousands_are_not_scaled_twice():
    units = Formats.for_size(ReportSettings(currency="$", amounts_in=1000), 2e8)
    assert (units.unit_name, units.amount(1234), units.money(1_234_000)) == ("$ thousands", "1,234", "$1.2bn")
    assert Formats("CHF", 1, "ones").money(-250_000) == "−CHF 250k"
