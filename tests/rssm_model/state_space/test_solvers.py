"""Both engines against a tightly converged glum, on a design that is built independently."""

import numpy as np
import pytest

from rssm_model.deviance import tweedie_deviance
from rssm_model.folds import assign_folds
from rssm_model.state_space import RSSM, search, tree_engine
from schemas.rssm import MOMENTUM_GRID
from tests.support.panels import dense_design, glum_means, random_panel


def fitted(frame, levels, **options):
    return RSSM(segments=levels, **options).fit(frame, frame["y"], frame["weight"])


@pytest.mark.parametrize("seed", range(33))
def test_the_tree_solver_agrees_with_glum_on_random_dirty_trees(seed):
    rng = np.random.default_rng(seed)
    frame, levels = random_panel(seed, depth=seed % 4, periods=int(rng.integers(4, 10)))
    momentum, penalty = MOMENTUM_GRID[seed % 11], 10 ** rng.uniform(-3.3, -1.5)
    shared = {"power": rng.choice([1, 1.3, 1.6, 1.9]), "l1_ratio": rng.choice([0, 0.3, 0.75, 0.95])}
    terms = {"drift": bool(rng.integers(2)), "seasons": int(rng.choice([1, 4]))}
    walk_penalty = rng.choice([0.5, 1, 3])
    model = fitted(
        frame, levels, momentum=momentum, penalty=penalty, walk_penalty=walk_penalty, **shared, **terms
    )
    matrix, is_walk = dense_design(frame, levels, momentum, **terms)
    expected = glum_means(matrix, frame, penalty, relative=np.where(is_walk, walk_penalty, 1.0), **shared)
    np.testing.assert_allclose(model.predict(frame), expected, rtol=1e-3)
    assert not [note for note in model.notes_ if "converge" in note.code]


@pytest.mark.parametrize("engine", ["auto", "glum"])
@pytest.mark.parametrize(
    ("family", "power", "link"), [("normal", 0, "identity"), ("poisson", 1, "log"), ("gamma", 2, "log")]
)
def test_each_family_agrees_with_glum(engine, family, power, link):
    frame, levels = random_panel(1, dirty=False)
    model = fitted(frame, levels, family=family, momentum=0.3, penalty=0.003, engine=engine, folds=2)
    expected = glum_means(dense_design(frame, levels, 0.3)[0], frame, 0.003, power, link=link)
    np.testing.assert_allclose(model.predict(frame), expected, rtol=1e-3)


def test_the_cross_validated_deviance_is_that_of_glum_on_the_same_folds():
    frame, levels = random_panel(2, dirty=False)
    model = fitted(frame, levels, momentum=0.2, penalty=0.004, seed=7)
    matrix, fold, means = (
        dense_design(frame, levels, 0.2)[0],
        assign_folds(len(frame), 5, 7),
        np.empty(len(frame)),
    )
    for number in range(5):
        training = frame.assign(weight=frame["weight"] * (fold != number))
        means[fold == number] = glum_means(matrix, training, 0.004)[fold == number]
    expected = np.average(tweedie_deviance(frame["y"], means, 1.6), weights=frame["weight"])
    assert model.cv_["deviance"].item() == pytest.approx(expected, rel=1e-3)


def test_both_engines_choose_the_same_point():
    frame, levels = random_panel(3)
    tree, glum = (fitted(frame, levels, momentum=[0, 0.8], folds=3, engine=name) for name in ("auto", "glum"))
    assert (tree.momentum_, tree.penalty_) == (glum.momentum_, glum.penalty_)
    np.testing.assert_allclose(tree.predict(frame), glum.predict(frame), rtol=1e-3)


def test_every_momentum_is_searched_and_each_path_stops_after_it_has_turned():
    frame, levels = random_panel(4, dirty=False)
    tried = fitted(frame, levels).cv_
    assert tuple(tried["momentum"].unique()) == MOMENTUM_GRID
    assert tried["deviance"][tried["selected"]].item() == tried["deviance"].min()
    for _, path in tried.groupby("momentum"):
        assert search.PATIENCE <= len(path) - 1 - path["deviance"].argmin() <= search.LONG_PATIENCE


def test_the_path_extends_while_its_end_wins():
    frame, levels = random_panel(5, dirty=False)
    frame["y"] = np.where(frame["level0"] == "a", 0.5, 0.9) * np.where(frame["period"] < 2004, 1, 1.3)
    frame = frame.loc[frame.index.repeat(4)]
    model = fitted(frame, levels, momentum=0)
    assert model.penalty_ < 1e-5 * model.cv_["penalty"].max()
    np.testing.assert_allclose(model.predict(frame), frame["y"], rtol=1e-3)


def test_a_solve_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(tree_engine, "MOST_STEPS", 1)
    frame, levels = random_panel(6)
    codes = {note.code for note in fitted(frame, levels, momentum=0, penalty=1e-4).notes_}
    assert codes == {"rssm_not_converged", "rssm_search_not_converged"}
