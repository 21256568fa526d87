import pytest
from pydantic import ValidationError

from schemas.companions import GlmSettings
from schemas.formula import parse_formula
from schemas.refusal import Refusal


def test_terms_factors_and_the_intercept():
    formula = parse_formula("0 + C(min(development, 5))\n + (origin + 1)^2:(2 < calendar <= 4)")
    assert not formula.intercept
    assert [[factor.categorical for factor in term] for term in formula.terms] == [[True], [False, False]]
    assert formula.uses("calendar")


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("orign", "'orign' is not allowed"),
        ("print(origin)", "not allowed"),
        ("origin.real", "not allowed"),
        ("C('origin')", "not allowed"),
        ("log(C(origin))", "not allowed"),
        ("hinge(origin)", "not allowed"),
        ("[origin for origin in calendar]", "not allowed"),
        ("origin * development", "ambiguous"),
        ("C(origin) - 1", "ambiguous"),
        ("origin <= 3 + 1", "ambiguous"),
        ("paid ~ origin", "follows the '~'"),
        ("origin # + calendar", "comment"),
        ("(origin", "cannot be read"),
        ("origin +", "empty term"),
        ("", "empty term"),
        ("0", "no terms"),
        ("-" * 100 + "origin", "nested too deeply"),
        ("origin + " * 1000 + "1", "shorten"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(formula, cause):
    with pytest.raises(Refusal, match=cause):
        parse_formula(formula)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"formula": "lag"}, "not allowed"),
        ({"future_inflation": 0.02}, "calendar term"),
        ({"future_inflation": 0.02, "formula": "origin + development"}, "calendar term"),
        ({"premium_offset": True}, "applies to a formula"),
    ],
)
def test_the_study_file_is_refused_before_anything_runs(table, cause):
    with pytest.raises(ValidationError, match=cause):
        GlmSettings(**table)
