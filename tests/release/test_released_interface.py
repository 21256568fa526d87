"""A program written against a release keeps working: names, flags, keys and routes are only added to."""

import pytest

from tests.release import interface


@pytest.fixture(params=["0.1", "0.2"])
def released(request):
    return interface.released(request.param)


def test_every_public_name_takes_the_calls_that_it_took(released):
    today, broken = interface.public_names(), []
    for name, then in released["names"].items():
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


def test_every_key_of_the_study_and_overrides_files_is_still_known(released):
    assert set(released["keys"]) - set(interface.study_keys()) == set()


def test_every_command_keeps_its_flags(released):
    assert interface.lost(released["commands"], interface.commands()) == {}


def test_the_review_page_answers_every_request_that_it_answered():
    then, now = interface.released("0.2")["routes"], interface.routes()
    assert then.keys() <= now.keys()
    for route, fields in then.items():
        assert {each.rstrip("!") for each in fields} <= {each.rstrip("!") for each in now[route]}, route
        known = {each.rstrip("!") for each in fields} | {""}
        needed = {each for each in now[route] if each.endswith("!") and each.rpartition(".")[0] in known}
        assert needed <= set(fields), route
