"""The ranges against what real companies went on to pay."""

import numpy as np
from scipy.stats import kstest

from rssm_model.backtest.score import selected_draws
from rssm_model.line_study import NO_METHODS, LineStudy, run_steps
from rssm_model.triangles.experience import latest_values
from schemas.line import LineSettings
from tests.support.schedule_p import SCORING_LINES, scoring_experience


def test_the_hard_market_of_2004_does_not_pass_for_slower_settlement():
    settings, percentiles = LineSettings(rssm={"confirm": False}, ranges={"draws": 2000}), []
    for line in SCORING_LINES:
        experience, squares = scoring_experience(line, 2004)
        steps = run_steps(experience, settings, done={"methods": NO_METHODS}, weigh_links=False)
        study = LineStudy(experience, steps["development"], steps["fit"], (), steps["reserves"], ())
        oldest = len(experience.origins) - 1
        paid_later = (squares[:, : oldest + 1, oldest] - latest_values(experience.booked["paid"])).sum(axis=1)
        draws = selected_draws(study, np.full(experience.premium.shape, oldest), settings)
        percentiles += [np.mean(own < actual) for own, actual in zip(draws, paid_later, strict=True)]
    assert kstest(percentiles, "uniform").statistic < 0.08
