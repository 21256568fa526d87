"""A study as of a past date, scored against what followed."""

from rssm_model.backtest.forecast import score_forecast
from rssm_model.backtest.score import score_line
from rssm_model.backtest.summaries import calibration, error_by_method, pp_points

__all__ = ["calibration", "error_by_method", "pp_points", "score_forecast", "score_line"]
