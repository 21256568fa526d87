"""Saving across quarters, beside other people, and when the files are not as they should be."""

import shutil
from datetime import date

import pytest

from flows.review.edits import Unlikely
from reports_templates.review.page import render_parts
from reports_templates.review.shown import Scope, entry_id
from schemas.refusal import Refusal
from tasks.job import open_job
from tests.support.reviewing import QUARTERS, annual_book, do, entry, opened, save, settled, shown

DECEMBER, MARCH = QUARTERS[:2]


@pytest.fixture
def book(tmp_path):
    return annual_book(tmp_path)


def write(book, *entries):
    (book.root / "overrides.toml").write_text("".join(map(entry, entries)), encoding="utf-8")


def in_force(book, day):
    return open_job(book.study, date.fromisoformat(day)).overrides


def said(session, window=""):
    return " ".join(shown(session, window=window).problems)


def test_a_confirmed_exclusion_keeps_its_age(book):
    write(book, f'exclude = true\nbasis = "reported"\norigin = 2022\nage = 12\nsince = {DECEMBER}')
    with opened(book, MARCH) as session:
        do(session, "confirm", name=entry_id(shown(session).entries[0]))
        parts = render_parts(shown(session))
        assert "Confirm: Exclude the link ratio of 2022 from age 15 (picked at age 12)" in parts["changes"]
        save(session, "Still an outlier")
    assert "ithdraw" not in (book.root / "overrides.toml").read_text()
    assert [in_force(book, day)[0].reason for day in (DECEMBER, MARCH)] == ["By hand", "Still an outlier"]
    settings = open_job(book.study, date(2025, 12, 31)).study.for_line("Motor").development
    assert [each.age for each in settings.exclude] == [12]


def test_a_pick_lapses_when_the_extract_loses_its_origin_or_segment(book):
    on_west = f'segment = ["West"]\nbasis = "paid"\ntail = 1.1\nsince = {DECEMBER}'
    write(book, f"origin = 2020\napriori_loss_ratio = 0.9\nsince = {DECEMBER}", on_west)
    book.edit_extract("claims", lambda rows: rows[rows["accident_date"] >= "2021"])
    book.edit_extract("premium", lambda rows: rows[rows["origin"] >= "2021"])
    with opened(book, MARCH) as session:
        now = shown(session)
    assert "Lapsed: the extract no longer has its origin" in render_parts(now)["picks"]
    assert "no longer has its segment" in render_parts(now)["picks"]
    assert now.line.judgement == 0 and "picks_not_applied" in {note.code for note in now.line.notes}


def test_two_people_and_a_read_only_file(book):
    twice = 'exclude = true\nbasis = "reported"\norigin = 2022\nage = 12'
    write(book, twice, twice)
    with opened(book) as session:
        do(session, "exclude", origin=2, age=0, values=[""])
        save(session)
        assert in_force(book, DECEMBER) == ()

        do(session, "apriori", origin=4, values=["90"])
        write(book, "origin = 2024\napriori_loss_ratio = 0.5")
        assert "Two picks collide" in said(session) and len(shown(session).entries) == 2
        assert shown(session).line.selection.apriori[0, 4] == 0.9
        with pytest.raises(Refusal, match="collide"):
            save(session)
        do(session, "remove", name=entry_id(shown(session).entries[0]))

        (book.root / "overrides.toml").chmod(0o444)
        assert "read-only" in said(session) and 'id="save"' in (
            actions := render_parts(shown(session))["actions"]
        )
        assert "disabled>Save" in actions
        (book.root / "overrides.toml").chmod(0o644)
        save(session)
        assert [each.apriori_loss_ratio for each in in_force(book, DECEMBER)] == [0.9]

        write(book)  # as an editor that was opened before the save would
        assert "Removed “a priori of 90% for 2024”" in said(session)
        book.replace_setting("valuation_date = 2024-12-31", "valuation_date = 2025-03-31")
        assert "restart" in said(session)


def test_an_unlikely_figure_is_questioned_and_a_gap_in_a_paste_is_left_alone(book):
    with opened(book) as session:
        with pytest.raises(Unlikely, match="1085 for the factor from age 24"):
            do(session, "factor", age=1, values=["1085"])
        with pytest.raises(Refusal, match="cannot be meant"):
            do(session, "factor", age=1, values=["1e308"], sure=True)
        do(session, "factor", age=1, values=["1.1"])
        do(session, "factor", age=0, values=["1.5", "", "1.02"])
        assert sorted(each.factor for each in shown(session).entries) == [1.02, 1.1, 1.5]
        assert "Undo: Removed “factor 1.5 from age 12” (Motor" in do(session, "undo")

        do(session, "weight", Scope(segment=0), name="rssm_bf", values=["100"])
        held = shown(session).line.selection.ultimate
        assert "overruled in part" in do(session, "weight", origin=4, name="chain_ladder", values=["100"])
        assert (shown(session).line.selection.ultimate != held)[:, 4].tolist() == [False, True]


def test_the_header_offers_approval_only_when_it_would_be_taken(book):
    def state():
        now = settled(session)
        return render_parts(now)["actions"].split("</span>")[0].rpartition(">")[2], now.approval_obstacle

    book.run_without_prefect()
    with opened(book) as session:
        assert state() == ("Published as version 1", "")
        claims = shutil.move(book.root / "claims.csv", book.root / "moved")
        assert state()[0] == "Version 1 is out of date" and "can no longer be read" in state()[1]
        book.add_settings("# An edit makes the page read the extracts again.\n[development]\ntail = 1.0")
        shutil.rmtree(book.out / ".work")
        assert "cannot be used" in said(session)
        book.replace_setting("[development]\ntail = 1.0", "")
        assert "cannot be used" in said(session)
        shutil.move(claims, book.root / "claims.csv")
        assert state() == ("Published as version 1", "")

        session.approve("Chief actuary", "", session.revision)
        assert state()[0] == "Version 1, approved"
        signed = book.out / "approved" / DECEMBER / "1"
        for damage in (
            lambda: (signed / "report.html").write_text("Altered"),
            (signed / "approval.json").unlink,
        ):
            damage()
            assert "damaged" in state()[0] and "backup" in state()[1]
