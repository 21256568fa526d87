import numpy as np
import pytest

from rssm_model.state_space import columns


def test_a_quarter_momentum_gives_the_table_of_the_slides():
    expected = [[0, 1, 1.25, 1.3125], [0, 0, 1, 1.25], [0, 0, 0, 1]]
    np.testing.assert_allclose(columns.raw_walk(4, 4, 0.25).T, expected)


@pytest.mark.parametrize(("periods", "divisor"), [(10, 3), (26, 5)])
def test_drift_has_the_divisors_of_section_8(periods, divisor):
    np.testing.assert_allclose(np.diff(columns.drift(periods, periods)[:, 0]), 1 / divisor)


@pytest.mark.parametrize(("momentum", "reversion"), [(0, 0), (0.4, 0), (1, 0), (0, 0.3), (0.6, 0.2)])
def test_the_columns_are_the_state_equations(momentum, reversion):
    shocks = np.random.default_rng(0).normal(size=7)
    level, change, levels = 0.0, 0.0, [0.0]
    for shock in [*shocks, 0, 0, 0]:
        change = momentum * change + shock
        level = (1 - reversion) * level + change
        levels.append(level)
    np.testing.assert_allclose(columns.raw_walk(8, 11, momentum, reversion) @ shocks, levels)


def test_columns_are_standardized_on_the_observed_periods_alone():
    table = columns.walk(8, 14, 0.5)
    np.testing.assert_allclose(table[:8], columns.walk(8, 8, 0.5))
    np.testing.assert_allclose(table[:8].mean(axis=0), 0, atol=1e-15)
    np.testing.assert_allclose((np.diff(table[:8], axis=0) ** 2).sum(axis=0), 1)
