"""The selected reserve follows a line that changes, says so, and leaves a stable one alone."""

from dataclasses import replace

import numpy as np
import pytest

from rssm_model.development import develop
from rssm_model.line_study import NO_METHODS, run_steps, study_line
from rssm_model.selection.case_tail import case_tails
from rssm_model.triangles import experience_from_arrays
from rssm_model.triangles.experience import latest_values
from rssm_model.triangles.factors import volume_weighted
from schemas.line import LineSettings
from tests.support.changing import simulate_changing_line

QUICK = {"rssm": {"momentum": [0, 0.5], "confirm": False}}
PATTERN = 1 - 0.6 ** np.arange(1, 11)
PATTERN /= PATTERN[-1]


def steps(experience, **tables):
    return run_steps(experience, LineSettings(**QUICK | tables), done={"methods": NO_METHODS})


def to_pay(experience, selection):
    return (selection.projection["paid"][..., -1] - latest_values(experience.booked["paid"])).sum()


def told(selection):
    return {note.code: note for note in selection.notes if note.code.startswith("change_")}


@pytest.mark.parametrize(
    ("story", "size", "code", "words"),
    [
        ("speed_by_origin", 0.4, "change_speed", "sped up"),
        ("speed_by_origin", -0.4, "change_speed", "slowed down"),
        ("speed_by_date", 0.4, "change_speed", "sped up"),
        ("inflation", 0.1, "change_inflation", "risen"),
        ("inflation", -0.1, "change_inflation", "fallen"),
        ("case_adequacy", 0.4, "change_case_adequacy", "stronger"),
        ("case_adequacy", -0.4, "change_case_adequacy", "weaker"),
    ],
)
def test_a_change_is_named_and_following_it_comes_nearer_the_truth(story, size, code, words):
    errors, named = [], 0
    for seed in range(1, 7):
        book = simulate_changing_line(seed, story, claims=60_000, grain="year", size=size)
        followed, plain = (steps(book.experience, change={"enabled": on})["reserves"] for on in (True, False))
        errors.append([abs(to_pay(book.experience, each) / book.unpaid - 1) for each in (followed, plain)])
        named += code in told(followed) and words in told(followed)[code].message
        assert not told(plain)
    assert named >= 3
    followed, plain = np.mean(errors, axis=0)
    # Later origins that pay slowly look most like the cheap years of a cycle, so they are followed least.
    assert followed < (0.75 if words == "slowed down" else 0.7) * plain


def test_stable_lines_are_not_told_of_a_change():
    lines = [simulate_changing_line(seed, "stable", claims=8000, grain="year") for seed in range(10)]
    assert sum(bool(told(steps(each.experience)["reserves"])) for each in lines) <= 1


def inflated_line(rate, since):
    """Without noise: ten equal years, whose payments grow by `rate` a year after `since` years."""
    years = np.maximum(np.add.outer(np.arange(10), np.arange(10)) + 0.5 - since, 0)
    paid = (700 * np.diff(PATTERN, prepend=0) * (1 + rate) ** years).cumsum(axis=1)
    return experience_from_arrays([1000] * 10, paid=paid), paid[:, -1].sum() - np.trace(paid[::-1])


def test_a_jump_in_inflation_without_noise_is_measured_and_its_cost_is_stated():
    line, truth = inflated_line(0.08, since=6)
    found, plain = steps(line), steps(line, change={"enabled": False})
    assert found["development"]["paid"].extra_inflation == pytest.approx(0.08, abs=0.01)
    assert to_pay(line, found["reserves"]) == pytest.approx(truth, rel=0.02)
    cost = to_pay(line, found["reserves"]) - to_pay(line, plain["reserves"])
    assert told(found["reserves"])["change_inflation"].amount == pytest.approx(cost, rel=0.3)


def test_future_inflation_grows_each_payment_from_the_valuation_to_the_middle_of_its_year():
    line, _ = inflated_line(0.0, since=10)
    selection = steps(line, change={"future_inflation": 0.05})["reserves"]
    assert to_pay(line, selection) == pytest.approx(inflated_line(0.05, since=10)[1], rel=1e-3)
    level = steps(line, change={"future_inflation": 0.05, "past_inflation": 0.05})["reserves"]
    assert to_pay(line, level) == pytest.approx(inflated_line(0.0, since=10)[1], rel=1e-6)


def test_the_chain_ladder_a_chosen_average_and_a_typed_factor_are_not_moved():
    line = simulate_changing_line(1, "speed_by_origin", claims=60_000, grain="year", size=0.4).experience
    paid = line.booked["paid"]
    study = study_line(line, LineSettings(**QUICK, kalman={"enabled": False}, classical={"clark": False}))
    ladder = next(each for each in study.estimates if (each.method, each.basis) == ("chain_ladder", "paid"))
    cdf = np.r_[1, volume_weighted(paid[0])[::-1].cumprod()]
    assert told(study.selection)
    np.testing.assert_allclose(ladder.ultimate, latest_values(paid) * cdf)

    typed = steps(line, development={"factors": [{"basis": "paid", "age": 12, "factor": 2.5}]})
    emerged = typed["development"]["paid"].emerged(line)
    assert emerged[0, -1, 1] / emerged[0, -1, 0] == pytest.approx(2.5)
    last_three = steps(line, development={"periods": 3})["development"]["paid"]
    assert last_three.ldf[0, 0] == pytest.approx(paid[0, 6:9, 1].sum() / paid[0, 6:9, 0].sum())
    assert last_three.timing is None


def test_a_change_in_one_segment_is_not_given_to_the_other():
    books = [
        simulate_changing_line(1, story, claims=100_000, grain="year", size=0.4)
        for story in ("speed_by_origin", "stable")
    ]
    both = experience_from_arrays(
        np.vstack([each.experience.premium for each in books]),
        paid=np.vstack([each.experience.booked["paid"] for each in books]),
    )
    timing = steps(both)["development"]["paid"].timing
    moved = np.abs(np.log(timing[:, -1, 0] / timing[:, 0, 0]))
    assert moved[0] > 0.2 and moved[1] < 0.3 * moved[0]


def test_a_shifting_mix_of_steady_segments_is_no_change():
    premium = np.array([np.linspace(200, 1800, 10), np.linspace(1800, 200, 10)])
    paid = 0.7 * premium[..., None] * np.array([PATTERN, PATTERN**3])[:, None]
    line = experience_from_arrays(premium, paid=paid)
    selection = steps(line)["reserves"]
    assert not told(selection)
    np.testing.assert_allclose(selection.ultimate, 0.7 * premium, rtol=1e-4)


def test_peers_lend_a_thin_line_their_pattern_and_their_tail():
    rng = np.random.default_rng(0)

    def noisy(count, years, claims):
        increments = rng.gamma(
            claims * np.diff(PATTERN[:years], prepend=0), 700 / claims, (count, years, years)
        )
        return experience_from_arrays(
            np.full((count, years), 1000), paid=increments.cumsum(axis=-1), first_origin=str(2025 - years)
        )

    peers, misses = noisy(20, 10, claims=2000), []
    for _ in range(6):
        own = replace(noisy(1, 6, claims=40), levels=(), segments=((),))
        cdfs = [steps(each)["development"]["paid"].cdf[0] for each in (replace(own, peers=peers), own)]
        assert cdfs[0][0] == pytest.approx(1 / PATTERN[5], rel=0.005) and cdfs[1][0] == 1
        misses.append([np.abs(cdf / cdf[0] * PATTERN[5::-1] / PATTERN[5] - 1).mean() for cdf in cdfs])
    with_peers, alone = np.mean(misses, axis=0)
    assert with_peers < 0.5 * alone


def with_open_claims(count, claims, still_open, seed=0):
    """Companies that have paid all but a share of their reported losses at the oldest age."""
    size = (count, 10, 10)
    noise = np.random.default_rng(seed).gamma(claims, 1 / claims, size)
    paid = (700 * np.diff(PATTERN[:10], prepend=0) * noise).cumsum(axis=-1)
    reported = paid / (1 - still_open) + 350 * (PATTERN[9] - PATTERN[:10])
    return experience_from_arrays(np.full(size[:2], 1000), paid=paid, reported=reported, first_origin="2015")


def test_peers_lend_their_case_tail_as_far_as_their_factors_and_never_beside_a_tail_of_ones_own():
    def paid_tail(claims, **development):
        own = replace(with_open_claims(1, claims, 0.0, seed=1), levels=(), segments=((),))
        own = replace(own, peers=with_open_claims(20, 50, 0.1))
        developed = develop(own, LineSettings(development=development))
        return case_tails(own, developed)["paid"].item(), developed["paid"].peers_weight

    tail, weight = paid_tail(5)
    assert weight > 0.3 and tail == pytest.approx(1 / (1 - 0.1 * weight), abs=0.005)
    assert paid_tail(5, tail="exponential")[1] == 0


@pytest.mark.parametrize("times_an_origin", [2, 8])
def test_one_large_claim_that_comes_late_is_no_change_in_the_speed_of_reporting(times_an_origin):
    for seed in range(4):
        line = simulate_changing_line(seed, "stable", claims=300, grain="year").experience
        reported = line.booked["reported"].copy()
        reported[0, -2, 1:] += times_an_origin * np.nanmean(reported[0, :, 2])
        line = replace(line, booked={"reported": reported}, counts=None, closed=None, finer=None)
        assert develop(line, LineSettings())["reported"].changes == ()
