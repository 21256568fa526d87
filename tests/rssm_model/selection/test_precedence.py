"""The narrower pick wins, whatever its kind: checked on the figures, and against what is said of them."""

import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rssm_model.development import develop
from rssm_model.exhibits.link_ratios import link_ratios
from rssm_model.selection.picks import with_picks
from rssm_model.selection.precedence import effects_of
from rssm_model.selection.select import select
from schemas.development import DevelopmentSettings
from schemas.line import LineSettings
from schemas.overrides import Override
from tests.support.triangle_cases import noisy_segments, studied, two_segments

LINE = two_segments()
KINDS = [
    {"apriori_loss_ratio": 0.5},
    {"method": "chain_ladder"},
    {"weights": [{"method": "chain_ladder", "basis": "paid", "weight": 1}]},
]
PLACES = [{}, {"origin": 2003}, {"segment": ["East"]}, {"segment": ["East"], "origin": 2003}]  # widest first


def signed(*entries, line=LINE):
    return [Override(line=line.line, reason="A test", author="Actuary", **each) for each in entries]


@pytest.fixture(scope="module")
def selected():
    study = studied(LINE)
    return lambda *entries: select(
        LINE, study.developed, study.fits, study.estimates, LineSettings(), signed(*entries)
    )


def test_of_any_picks_on_a_cell_the_narrowest_gives_its_ultimate(selected):
    rng, alone = random.Random(0), [selected(kind).ultimate[0, 3] for kind in KINDS]
    assert len(set(alone)) == 3
    for _ in range(25):
        chosen = {at: rng.randrange(3) for at in rng.sample(range(4), rng.randint(2, 4))}
        entries = [PLACES[at] | KINDS[kind] for at, kind in chosen.items()]
        selection = selected(*entries)
        assert selection.ultimate[0, 3] == pytest.approx(alone[chosen[max(chosen)]])
        effects = effects_of(signed(*entries), LINE.calendar, LINE.valuation)
        assert [bool(each.overruled_by) for each in effects] == [at != max(chosen) for at in chosen]
        assert (selection.tables["overrides"]["status"] == "in force").sum() == 1
        moved = (selection.ultimate - selection.model_ultimate).sum()
        assert selection.tables["overrides"]["effect"].sum() == pytest.approx(moved)


def test_a_note_says_where_an_earlier_version_let_the_wider_win(selected):
    def note(*entries):
        return next(each.message for each in selected(*entries).notes if each.code == "picks_overruled")

    assert "Before version" in note(PLACES[3] | KINDS[0], PLACES[1] | KINDS[2])
    assert "Before version" not in note(PLACES[3] | KINDS[0], PLACES[0] | KINDS[1])


def test_typed_ultimates_fix_their_totals_inside_one_another(selected):
    ultimate = selected(
        {"origin": 2003, "ultimate": 1000}, PLACES[3] | {"ultimate": 300}, {"segment": ["West"]} | KINDS[1]
    ).ultimate
    assert_allclose(ultimate[:, 3], [300, 700])


def test_the_later_of_two_picks_of_one_thing_wins(selected):
    dated = [{"since": "2002-12-31", "apriori_loss_ratio": 0.9}, {"since": "2003-12-31"} | KINDS[0]]
    for entries in (dated, dated[::-1]):
        selection = selected(*entries)
        assert (selection.apriori == 0.5).all()
        assert selection.tables["overrides"]["status"].str.startswith("overruled by").sum() == 1


def factors(line, *entries):
    picks = signed(*({"basis": "paid"} | each for each in entries), line=line)
    settings = with_picks(DevelopmentSettings(), picks, line.calendar, line.valuation)
    assert with_picks(settings, picks, line.calendar, line.valuation) == settings
    return develop(line, LineSettings(development=settings))["paid"]


def test_a_segments_average_beats_the_lines_typed_factor():
    own = {"segment": ["East"], "average": "simple", "periods": 2}
    for age in ({}, {"age": 12}):
        ldf = factors(LINE, {"factor": 1.9, "age": 12}, own | age).ldf
        assert_allclose(ldf[:, 0], [(176 / 110 + 168 / 120) / 2, 1.9])


@pytest.mark.parametrize("others", [[], [{"segment": ["A", "1"], "average": "volume", "periods": 2}]])
def test_segments_lean_toward_the_average_that_is_shown_for_their_line(others):
    names = [[group, str(number)] for group in "AB" for number in range(3)]
    line, _ = noisy_segments([0.2, 0.3, 0.25] * 2, [20, 40, 400] * 2, segments=names)
    table = factors(line, {"average": "simple", "periods": 5, "age": 12}, *others).tables["factors"]
    rows = table[table["age"] == 12]
    shown = link_ratios(line, "paid", DevelopmentSettings()).averages["simple_5"][0]
    own, credibility = rows["own_factor"].to_numpy(), rows["credibility"].to_numpy()
    expected = np.append((credibility * own + (1 - credibility) * shown)[:-1], shown)
    assert_allclose(rows["selected_factor"], expected)


def test_an_average_picked_at_one_age_moves_no_other():
    line, _ = noisy_segments([0.2, 0.3, 0.25], [20, 40, 400])
    moved = factors(line, {"average": "simple", "periods": 3, "age": 12}).ldf != factors(line).ldf
    assert moved[:, 0].all() and not moved[:, 1:].any()
