"""A program written against a release keeps working: names, arguments, flags and keys are only added to."""

import json
from pathlib import Path

import pytest

from tests.release import interface

RELEASED = json.loads(Path(__file__).with_name("interface-0.1.json").read_text(encoding="utf-8"))


def test_every_public_name_takes_the_calls_that_it_took():
    today, broken = interface.public_names(), []
    for name, then in RELEASED["names"].items():
        now = today[name]
        broken += [f"{name}.{each} is gone" for each in set(then["attributes"]) - set(now["attributes"])]
        for call, before in then["calls"].items():
            after = now["calls"][call]
            by_position = [each for each, positional, _ in before if positional]
            needed = [
                {each for each, _, optional in parameters if not optional} for parameters in (before, after)
            ]
            if (
                [each for each, positional, _ in after if positional][: len(by_position)] != by_position
                or not {each for each, *_ in before} <= {each for each, *_ in after}
                or not needed[1] <= needed[0]
            ):
                broken.append(f"{name}.{call} took {before} and takes {after}")
    assert broken == []


def test_every_key_of_the_study_and_overrides_files_is_still_known():
    assert set(RELEASED["keys"]) - set(interface.study_keys()) == set()


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_every_command_keeps_its_flags(command):
    assert set(RELEASED["commands"][command]) - set(interface.commands()[command]) == set()
