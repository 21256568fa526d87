import numpy as np
import pytest
from sklearn.metrics import mean_tweedie_deviance

from rssm_model.deviance import tweedie_deviance
from rssm_model.folds import assign_folds


@pytest.mark.parametrize("power", [0, 1, 1.2, 1.6, 2])
def test_deviance_agrees_with_scikit_learn(power):
    y, mu = np.random.default_rng(0).gamma(2, size=(2, 50))
    if power < 2:
        y[:5] = 0
    assert tweedie_deviance(y, mu, power).mean() == pytest.approx(mean_tweedie_deviance(y, mu, power=power))


def test_folds_are_balanced_and_seeded():
    folds = assign_folds(23, 5, seed=1)
    assert sorted(np.bincount(folds)) == [4, 4, 5, 5, 5]
    assert (folds == assign_folds(23, 5, seed=1)).all()
    assert (folds != assign_folds(23, 5, seed=2)).any()


def test_fewer_items_than_folds_leaves_one_out():
    assert sorted(assign_folds(3, 5, seed=0)) == [0, 1, 2]
