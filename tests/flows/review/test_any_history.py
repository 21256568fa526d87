"""Random histories of picks, saves, confirmations, withdrawals and outside edits, over five quarters.

A ledger that knows nothing of the overrides file says which picks each quarter should have.
"""

import random
from contextlib import ExitStack, suppress
from datetime import date

import pytest

from reports_templates.review.shown import Scope, entry_id
from rssm_model.selection.precedence import effects_of
from schemas.refusal import Refusal
from tasks.job import open_job
from tests.support.reviewing import QUARTERS, annual_book, do, entry, opened, save, shown

WINDOWS = ("one", "two")


def substance(pick):
    """All of an entry that can move a figure, with the valuation and the age at which it was made."""
    return pick.model_dump_json(exclude={"reason", "author", "confirmed", "until", "withdrawn"})


class History:
    def __init__(self, folder, seed, stack):
        self.folder, self.rng, self.stack, self.sessions = folder, random.Random(seed), stack, {}
        self.path = folder.root / "overrides.toml"
        self.ledger = {day: set() for day in QUARTERS}
        self.begun = set()  # the quarters that have been run, or have had a pick saved
        self.dialogs, self.done = {}, set()

    def go_to(self, day):
        if day not in self.sessions:
            self.sessions[day] = self.stack.enter_context(opened(self.folder, day))
        self.day, self.session = day, self.sessions[day]

    def close_quarter(self):
        """What a save looks for is the quarter's folder."""
        (self.folder.out / self.day).mkdir(parents=True, exist_ok=True)
        self.begun.add(self.day)
        shown(self.session)

    def pick(self):
        rng, scope = self.rng, Scope(segment=self.rng.choice([-1, -1, 0]))
        action, keys = rng.choice(
            [
                ("exclude", {"origin": rng.randrange(2), "age": rng.randrange(3)}),
                ("average", {"name": rng.choice(["simple", "volume_3"]), "age": rng.choice([None, 0, 1])}),
                ("factor", {"age": rng.randrange(3), "values": [rng.choice(["1.1", "1.3", ""])]}),
                ("apriori", {"origin": rng.choice([None, 4]), "values": [rng.choice(["60", "90", ""])]}),
                ("weight", {"origin": rng.choice([None, 4]), "name": "chain_ladder", "values": ["100"]}),
            ]
        )
        with suppress(Refusal):  # the ratio is excluded for the whole line
            do(self.session, action, scope, rng.choice(WINDOWS), sure=True, **keys)

    def confirm_or_withdraw(self):
        if entries := shown(self.session).entries:
            action = self.rng.choice(["confirm", "confirm", "remove"])
            do(self.session, action, window="one", name=entry_id(self.rng.choice(entries)))

    def undo(self):
        """One window's undo leaves what the other has picked since."""
        before = set(shown(self.session).entries)
        do(self.session, "apriori", Scope(segment=1), "two", origin=2, values=[str(self.rng.randint(50, 99))])
        theirs = set(shown(self.session).entries) - before
        do(self.session, "undo", window="one")
        assert theirs <= set(shown(self.session).entries)

    def edit_outside(self):
        text, origin = self.path.read_text() if self.path.exists() else "", self.rng.choice([2021, 2023])
        new = entry(f'segment = ["South"]\norigin = {origin}\nultimate = 500000')
        if f"origin = {origin}\nultimate" in text:
            return
        shown(self.session, window="two")
        self.path.write_text(text + new)
        problems = " ".join(shown(self.session, window="two").problems)
        assert f"Added “ultimate of 500,000 for {origin}”" in problems
        for day in QUARTERS:
            self.ledger[day] |= {
                substance(e) for e in self.in_force(day) if e.origin == str(origin) and e.ultimate
            }
        self.done.add("edited outside")

    def open_dialog(self):
        changes = shown(self.session).changes
        self.dialogs[self.day] = (self.session.revision, changes)

    def press_save(self):
        if self.day not in self.dialogs:
            self.open_dialog()
        revision, listed = self.dialogs.pop(self.day)
        pending, before = shown(self.session).changes, self.path.exists() and self.path.read_bytes()
        try:
            save(self.session, f"At {self.day}", revision, "one")
        except Refusal as refusal:
            assert "laid out" not in str(refusal) and before == (
                self.path.exists() and self.path.read_bytes()
            )
            return
        assert shown(self.session).changes == [change for change in pending if change not in listed]
        self.record(listed)
        self.close_quarter()
        self.done |= {change.action for change in listed} | ({"left unsaved"} if pending != listed else set())

    def record(self, changes):
        """A save holds at its own quarter, and at those that follow until one that has begun."""
        onward = QUARTERS[QUARTERS.index(self.day) :]
        stop = next((at for at, day in enumerate(onward) if at and day in self.begun), len(onward))
        for day in onward[:stop]:
            self.ledger[day] -= {substance(pick) for action, pick in changes if action == "withdraw"}
            self.ledger[day] |= {substance(pick) for action, pick in changes if action == "add"}
        if stop < len(onward):
            self.done.add("reopened")

    def in_force(self, day):
        return open_job(self.folder.study, date.fromisoformat(day)).overrides

    def check(self):
        for day in QUARTERS:
            assert set(map(substance, self.in_force(day))) == self.ledger[day], day
        draft = self.session.draft
        assert draft.saved == self.in_force(self.day)
        effects = effects_of(draft.valued, draft.calendar, draft.valuation)
        standing = [draft.target(each.entry) for each in effects if each.state == "in force"]
        assert len(standing) == len(set(standing))


@pytest.mark.parametrize("seed", [2])
def test_each_quarter_has_the_picks_that_were_saved_for_it_and_no_others(tmp_path, seed):
    with ExitStack() as stack:
        history = History(annual_book(tmp_path), seed, stack)
        moves = [history.pick] * 4 + [history.confirm_or_withdraw] * 3
        moves += [history.open_dialog, history.press_save, history.undo, history.edit_outside]
        for quarter in (0, 1, 0, 2, 4, 1, 3, 4):
            history.go_to(QUARTERS[quarter])
            for move in history.rng.choices(moves, k=7):
                move()
            history.press_save()
            history.press_save()
            history.check()
    assert history.done == {"add", "confirm", "withdraw", "left unsaved", "reopened", "edited outside"}
