"""The overrides file: picks are the same as typed settings, and roll forward."""

from datetime import date

import pytest
from numpy.testing import assert_allclose

from rssm_model.grid.periods import Calendar, month_of
from rssm_model.line_study import study_line
from schemas.refusal import Refusal
from schemas.study_file import study_from
from tasks.judgement import overrides_file_notes, with_judgement
from tests.support.quiet_books import QuietBook, paid_share
from tests.support.triangle_cases import PAID, QUICK, small

DECEMBER, MARCH, JUNE = date(2021, 12, 31), date(2022, 3, 31), date(2022, 6, 30)


def study_with(**tables):
    claims = {"path": "claims.csv", "layout": "transactions"}
    return study_from({"study": {}, "claims": claims, **QUICK, **tables}, "study.toml")


def write(folder, *entries, name="overrides.toml", version=2):
    signed = '\n[[override]]\nline = "Line"\nreason = "A test"\nauthor = "Actuary"\n'
    (folder / name).write_text(f"format_version = {version}" + "".join(signed + each for each in entries))


def valued(folder, experience, valuation=date(2003, 12, 31), **tables):
    study, overrides = with_judgement(study_with(**tables), folder, valuation)
    return study_line(experience, study.for_line("Line"), overrides)


def test_picks_give_the_factors_worked_by_hand_and_keep_the_study_files_own(tmp_path):
    write(
        tmp_path,
        'exclude = true\nbasis = "paid"\norigin = 2001\nage = 12',
        'average = "simple"\nbasis = "paid"\nage = 12',
        'average = "volume"\nbasis = "paid"\nperiods = 1',
        'tail = 1.07\nbasis = "paid"',
    )
    typed = {"factors": [{"basis": "paid", "age": 36, "factor": 1.01}], "tail": 1.5}
    study = valued(tmp_path, small(paid=PAID), development=typed)
    assert_allclose(study.developed["paid"].ldf[0], [(150 / 100 + 168 / 120) / 2, 198 / 176, 1.01, 1.07])
    assert len(study.selection.tables["picks"]) == 4 and study.selection.tables["overrides"].empty


def test_a_file_of_version_1_still_opens(tmp_path):
    write(tmp_path, "origin = 2002\nultimate = 300", version=1)
    assert valued(tmp_path, small()).selection.ultimate[0, 2] == 300


@pytest.mark.parametrize(
    ("valuation", "count"), [(date(2021, 9, 30), 0), (DECEMBER, 1), (MARCH, 1), (JUNE, 0)]
)
def test_an_entry_is_in_force_from_since_to_until(tmp_path, valuation, count):
    write(tmp_path, 'method = "chain_ladder"\nsince = 2021-12-31\nuntil = "2022Q1"')
    assert len(with_judgement(study_with(), tmp_path, valuation)[1]) == count


@pytest.mark.parametrize(("since", "age", "valuation"), [(DECEMBER, 24, MARCH), (MARCH, 15, JUNE)])
def test_picks_roll_forward_as_the_ages_of_annual_origins_move(tmp_path, since, age, valuation):
    book = QuietBook(shares={"paid": paid_share})
    then = valued(tmp_path, book.at(month_of(since), Calendar()), since)
    factor = 1.1 * then.developed["paid"].ldf[0, age // 12 - (age % 12 == 0)]
    dated = f'\nbasis = "paid"\nage = {age}\nsince = {since}'
    write(tmp_path, f"factor = {factor}{dated}", f"exclude = true\norigin = 2017{dated}")
    study = valued(tmp_path, book.at(month_of(valuation), Calendar()), valuation)
    (tmp_path / "overrides.toml").unlink()
    plain = valued(tmp_path, study.experience, valuation).developed["paid"]
    assert study.developed["paid"].cdf[0, -1] == pytest.approx(1.1 * plain.cdf[0, -1], rel=0.005)
    (left_out,) = zip(*(plain.used_links & ~study.developed["paid"].used_links)[0].nonzero(), strict=True)
    assert (left_out[0], study.experience.ages[left_out[1]]) == (2, age + 3)
    assert set(study.selection.tables["picks"]["rolled_forward_from"]) == {since.isoformat()}
    assert {note.code for note in study.notes} & {"picks_rolled_forward", "exclusion_unmatched"} == {
        "picks_rolled_forward"
    }


def test_a_pick_for_one_measure_leaves_the_others_alone(tmp_path):
    write(tmp_path, 'tail = 1.2\nbasis = "paid"\nmeasure = "expense"', 'tail = 1.1\nbasis = "paid"')
    measures = {name: {"columns": {"paid": name}} for name in ("indemnity", "expense")}
    study, _ = with_judgement(study_with(measures=measures), tmp_path, DECEMBER)
    tails = {name: own.development.tails[-1].factor for name, own in study.by_measure("Line").items()}
    assert tails == {"": 1.1, "indemnity": 1.1, "expense": 1.2}


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (['factor = 1.1\nbasis = "paid"'], "needs age"),
        (['tail = 1.1\nbasis = "paid"\norigin = 2001'], "origin would have no effect"),
        (['method = "chain_ladder"\nbasis = "paid"'], "basis would have no effect"),
        (['tail = 1.1\nbasis = "reported"'], "does not have"),
        (['tail = 1.1\nbasis = "paid"\nmeasure = "expense"'], "the study has none"),
        (['tail = 1.1\nbasis = "paid"', 'tail = 1.2\nbasis = "paid"'], "same thing"),
        (
            ['weights = [{ method = "chain_ladder", weight = 60 }, { method = "cape_cod", weight = 40 }]'],
            "to 100",
        ),
        (["apriori_loss_ratio = 82"], "percentage"),
    ],
)
def test_an_entry_that_cannot_be_meant_is_refused(tmp_path, entries, cause):
    write(tmp_path, *entries)
    with pytest.raises(Refusal, match=cause):
        valued(tmp_path, small())


@pytest.mark.parametrize(
    "name", ["overrides.toml.txt", "override.toml", "overrides.txt", "overrides (1).toml"]
)
def test_a_near_miss_of_the_files_name_is_warned_of(tmp_path, name):
    write(tmp_path, name=name)
    (note,) = overrides_file_notes(study_with(), tmp_path)
    assert note.level == "warning" and note.message.startswith(f"{name} is not read")


def test_beside_the_real_file_only_notepads_name_is_warned_of(tmp_path):
    for name in ("overrides.toml.bak", "overrides (2).toml", "overrides.xlsx", "overrides.toml"):
        write(tmp_path, name=name)
    assert not overrides_file_notes(study_with(), tmp_path)
    write(tmp_path, name="overrides.toml.txt")
    assert len(overrides_file_notes(study_with(), tmp_path)) == 1
