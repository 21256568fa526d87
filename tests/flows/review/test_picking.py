"""The review without its browser: picks, undoing, saving and rolling forward."""

import json
from datetime import date

import pytest
from numpy.testing import assert_allclose

from flows.review.edits import number_in
from flows.review.session import Session
from reports_templates.review.page import render_parts
from reports_templates.review.shown import Scope, entry_id, weights_in_force
from schemas.refusal import Refusal
from schemas.study_file import load_overrides
from tasks.job import open_job
from tests.support.reviewing import do, save, settled, shown
from tests.support.studies import DATE, EARLIER, HOSTILE_LINE

BY_HAND = f'''# Agreed by the committee.\r
format_version = 1  # as released\r
\r
# About the hailstorm\r
[[override]]\r
line = {json.dumps(HOSTILE_LINE)}\r
origin = "2025Q2"\r
apriori_loss_ratio = "90%"   # see the minutes\r
reason = """Hail.\r
[[override]]\r
is not an entry here."""\r
author = "Committee"\r
# The end.'''


def test_the_figures_published_are_those_that_were_shown(folder, session):
    model = settled(session).line.selection.ultimate
    do(session, "exclude", origin=2, age=0)
    do(session, "average", Scope(basis="paid"), name="simple_3")
    do(session, "factor", Scope(segment=1), age=5, values=["1,02", "", "1.03"])
    do(session, "apriori", origin=6, values=["85%", "0.9"])
    do(session, "weight", Scope(segment=0), origin=5, name="odp_glm", basis="paid", values=["40"])
    final = settled(session)
    assert (final.line.selection.ultimate != model)[:, 2:].all()
    assert (final.model.selection.ultimate == model).all()
    save(session)
    folder.run_without_prefect()
    reserves = folder.table("reserves")
    assert_allclose(reserves["ultimate"], final.line.selection.ultimate.ravel(), rtol=1e-10)
    assert reserves.query("origin >= '2025Q3'")["apriori_loss_ratio"].tolist() == [0.85, 0.9] * 2
    assert len(folder.table("picks")) == 4
    assert shown(session).published.is_shown and not settled(session).approval_obstacle


def test_what_follows_at_once_is_marked_as_waiting_only_if_it_does(session):
    do(session, "apriori", origin=7, values=["120"])
    assert not shown(session).waiting
    with session.lock:
        do(session, "factor", age=7, values=["1.25"])
        quick = shown(session)
    assert "odp_glm" in quick.waiting[HOSTILE_LINE] and "wait for the refit" in render_parts(quick)["choices"]
    quick, final = (
        {(e.method, e.basis): e.ultimate for e in each.line.estimates} for each in (quick, settled(session))
    )
    assert_allclose(quick["chain_ladder", "reported"], final["chain_ladder", "reported"])
    assert_allclose(1.25 * quick["odp_glm", "reported"], final["odp_glm", "reported"])


def test_anything_can_be_undone_even_after_a_save(folder, session):
    do(session, "factor", age=1, values=["1.5"])
    save(session)
    do(session, "average", name="volume_3")
    assert [each.kind for each in shown(session).entries] == ["average"]
    do(session, "undo")
    assert not shown(session).changes
    do(session, "undo")
    save(session, "A slip")
    assert load_overrides(folder.root / "overrides.toml") == ()
    assert (
        f"# Withdrawn at {DATE} by An actuary: A slip\n# [[override]]"
        in (folder.root / "overrides.toml").read_text()
    )
    do(session, "redo")
    save(session)
    assert [each.factor for each in load_overrides(folder.root / "overrides.toml")] == [1.5]


def test_weights_come_from_the_studys_method_first(session):
    def weigh(name, text):
        do(session, "weight", origin=7, name=name, values=[text])
        now = shown(session)
        return {method: w for (method, _), w in weights_in_force(now.part, now.entries, now.scope, 7).items()}

    assert weigh("chain_ladder", "30") == {"rssm_bf": 0.7, "chain_ladder": 0.3}
    assert weigh("cape_cod", "0.3") == {"rssm_bf": 0.4, "chain_ladder": 0.3, "cape_cod": 0.3}
    assert weigh("odp_glm", "50%") == {"chain_ladder": 0.25, "cape_cod": 0.25, "odp_glm": 0.5}
    assert weigh("rssm_bf", "100") == {"rssm_bf": 1} and not shown(session).entries


def test_a_refused_edit_changes_nothing(session):
    for action, keys, cause in [
        ("factor", {"age": 0, "values": ["1.5", "n/a"]}, "not a number"),
        ("factor", {"age": 6, "values": ["1.1", "1.1", "1.1"]}, "room for 2"),
        ("factor", {"age": 7, "values": ["0.05"]}, "type 1.05"),
        ("apriori", {"origin": 7, "values": ["-5"]}, "cannot be negative"),
        ("apriori", {"origin": 7, "values": ["8 8"]}, "not a number"),
        ("weight", {"origin": 7, "name": "kalman_bf", "values": ["50"]}, "no estimate"),
        ("exclude", {"origin": 99, "age": 0}, "not in this triangle"),
    ]:
        with pytest.raises(Refusal, match=cause):
            do(session, action, **keys)
    assert not shown(session).entries and not shown(session).can_undo


@pytest.mark.parametrize(
    ("text", "number"), [("1,025", 1.025), (" 1.025\u00a0", 1.025), ("1,234.5", 1234.5), ("72,5 %", 72.5)]
)
def test_figures_are_read_as_spreadsheets_write_them(text, number):
    assert number_in(text) == number


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_save_keeps_every_line_of_a_released_file(folder, session, encoding):
    path = folder.root / "overrides.toml"
    path.write_bytes(BY_HAND.encode(encoding))
    (by_hand,) = shown(session).entries
    do(session, "factor", age=0, values=["150"], sure=True)
    reason = 'Quotes " and \\ and\n[[override]] <b>é</b>'
    save(session, reason)
    assert path.read_bytes().decode().startswith(BY_HAND.replace("version = 1", "version = 3"))
    old, new = load_overrides(path)
    assert old == by_hand and (new.factor, new.reason, new.author, new.since) == (
        150,
        reason,
        "An actuary",
        DATE,
    )


def test_a_save_never_overwrites_an_edit_made_meanwhile(folder, session):
    path = folder.root / "overrides.toml"
    do(session, "factor", age=1, values=["1.5"])
    seen = session.revision
    path.write_text(BY_HAND + "\nnot TOML", newline="")
    with pytest.raises(Refusal, match="mended first"):
        save(session)
    path.write_text(BY_HAND, newline="")
    with pytest.raises(Refusal, match="changed since you last saw"):
        save(session, revision=seen)
    assert path.read_bytes() == BY_HAND.encode() and len(shown(session).entries) == 2
    with session.lock:  # and in the instant between the page's last look and its write
        path.write_text(BY_HAND + " Or not.", newline="")
        with pytest.raises(Refusal, match="edited just now"):
            session.save("An actuary", "Because", session.revision)
    save(session)
    assert [each.kind for each in load_overrides(path)] == ["apriori_loss_ratio", "factor"]
    assert "The end. Or not." in path.read_text()


def test_picks_roll_forward_and_withdrawing_one_leaves_last_quarter_as_it_was(folder):
    with Session(open_job(folder.study, date.fromisoformat(EARLIER))) as earlier:
        do(earlier, "factor", age=1, values=["1.5", "1.4"])
        save(earlier, "In September")
    with Session(open_job(folder.study)) as session:
        assert render_parts(shown(session))["picks"].count(f"rolled forward from {EARLIER}") == 2
        first, second = map(entry_id, shown(session).entries)
        do(session, "remove", name=first)
        do(session, "confirm", name=second)
        save(session, "In December")
        assert "rolled forward" not in render_parts(shown(session))["picks"]

    def in_force(day):
        return [
            (each.factor, each.reason) for each in open_job(folder.study, date.fromisoformat(day)).overrides
        ]

    assert in_force(EARLIER) == [(1.5, "In September"), (1.4, "In September")]
    assert in_force(DATE) == [(1.4, "In December")]
