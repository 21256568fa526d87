"""Each step from the plain chain ladder to the selected reserve, against a figure found another way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rssm_model.exhibits.textbook import from_textbook, line_steps
from rssm_model.line_study import study_line
from rssm_model.selection.textbook import steps_from_textbook
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings
from schemas.overrides import Override
from tests.support.exact_book import QUICK, THRESHOLD, exact_book
from tests.support.known_lines import PAID, REPORTED, inflating, noisy_line, restated_case


def stepped(line, overrides=(), **tables):
    study = study_line(line, settings := LineSettings(**QUICK | tables), overrides)
    steps = steps_from_textbook(line, study.developed, study.fits, study.estimates, study.selection, settings)
    assert not np.any(steps.get("unexplained", 0))
    return study, {name: each for name, each in steps.items() if each.any()}


def ultimate(line, **tables):
    return study_line(line, LineSettings(**QUICK | tables)).selection.ultimate


def test_a_book_without_noise_or_change_has_no_step():
    _, steps = stepped(restated_case([1] * 10))
    assert list(steps) == ["chain_ladder"]
    assert_allclose(steps["chain_ladder"], 1000)


def test_each_step_is_what_its_setting_adds_to_those_before_it():
    line, ladder = noisy_line(segments=3), {"method": "chain_ladder", "basis": "reported"}
    exclude = {"exclude": [{"origin": "2002", "age": 12}]}
    plain = {"change": {"enabled": False}, "reserves": ladder}
    tail = {"development": exclude | {"tail": 1.03}}
    valued = {
        "chain_ladder": ultimate(line, **plain, development={"pattern": "segment"}),
        "chosen_factors": ultimate(line, **plain, development=exclude | {"pattern": "segment"}),
        "credibility": ultimate(line, **plain, development=exclude),
        "smoothing": ultimate(line, reserves=ladder, development=exclude),
        "tail": ultimate(line, reserves=ladder, **tail),
        "a_priori": ultimate(line, reserves={"basis": "reported"}, **tail),
        "blend": ultimate(line, **tail),
    }
    _, steps = stepped(line, **tail)
    assert list(steps) == list(valued)
    assert_allclose(np.cumsum(list(steps.values()), axis=0), list(valued.values()))


def test_the_case_tail_and_an_override_are_what_they_move():
    line = noisy_line(still_open=0.1)
    typed = Override(line="Line", origin="2009", ultimate=2000, reason="A fire", author="The committee")
    _, steps = stepped(line, [typed])
    model = ultimate(line)
    assert_allclose(steps["case_tail"], model - ultimate(line, reserves={"case_tail": False}), atol=1e-5)
    assert steps["case_tail"].sum() > 50
    assert_allclose(steps["judgement"][0], [0] * 9 + [2000 - model[0, -1]], atol=1e-5)


def test_a_change_takes_the_chain_ladder_to_the_truth():
    _, steps = stepped(restated_case([1] * 8 + [1.15, 1.3]), change={"smooth": False})
    assert steps["case_adequacy"].sum() == pytest.approx(10_000 - steps["chain_ladder"].sum(), rel=0.01)
    line, unpaid = inflating(0.08, since=10)
    _, steps = stepped(line, change={"future_inflation": 0.08})
    assert list(steps) == ["chain_ladder", "future_inflation"]
    assert steps["future_inflation"].sum() == pytest.approx(unpaid - 1000 * (1 - PAID).sum())


@pytest.mark.parametrize("measures", [False, True])
def test_large_claims_take_the_gross_chain_ladder_to_the_truth(measures):
    book = exact_book(measures=measures)
    (result,) = book.valued(large_losses={"threshold": THRESHOLD}).results.values()
    steps, table = line_steps(result), from_textbook(result)
    assert "unexplained" not in steps
    unpaid = result.selection.ultimate - result.latest("paid")
    rows = table[table["segment_index"] >= 0].groupby(["segment_index", "origin_index"])["amount"].sum()
    assert_allclose(rows, unpaid[result.experience.present], atol=0.1)
    assert table.query("segment_index < 0")["amount"].sum() == pytest.approx(unpaid.sum())
    # Without noise the gross chain ladder is right already, so valuing parts apart must add nothing.
    assert sum(np.abs(each).sum() for each in list(steps.values())[1:]) < 0.01 * unpaid.sum()


def test_a_selection_above_both_its_bases_says_why():
    held_back = np.where(np.arange(10) < 5, 0.7, 1.0)[:, None]
    line = experience_from_arrays([1500] * 10, paid=1000 * PAID * held_back, reported=[1000 * REPORTED] * 10)
    study, _ = stepped(line)
    (note,) = [each for each in study.notes if each.code == "outside_both_bases"]
    assert "from the case tail" in note.message
    assert note.amount == pytest.approx(study.selection.ultimate.sum() - 10_000) and note.amount > 100


def test_only_methods_on_adjusted_factors_are_marked():
    def marked(line, **tables):
        return {
            each.method
            for each in study_line(line, LineSettings(**QUICK | tables)).estimates
            if each.adjusted
        }

    assert marked(noisy_line()) == {"rssm_bf"}
    assert {"chain_ladder", "cape_cod"} < marked(noisy_line(segments=3))
    assert not marked(noisy_line(segments=3), development={"pattern": "segment", "tail": 1.1})


def test_the_money_on_a_link_ratio_is_what_leaving_it_out_moves():
    line = noisy_line()
    for triangles in line.booked.values():
        triangles[0, 1, 8:] += 400
    settings = {"change": {"smooth": False}}
    study, _ = stepped(line, **settings)
    origin, age = study.developed["reported"].heaviest_link
    without = ultimate(line, **settings, development={"exclude": [{"origin": origin, "age": age}]})
    amounts = [note.amount for note in study.notes if note.code.startswith("one_") and "link" in note.code]
    assert amounts and amounts == pytest.approx([(study.selection.ultimate - without).sum()] * len(amounts))
