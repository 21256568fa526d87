"""The Kalman Cape Cod: loss ratios smoothed over time with the credibility that the data support."""

from rssm_model.kalman.fit import KalmanFit, fit_kalman
from rssm_model.kalman.methods import kalman_bf, kalman_frequency_severity
from rssm_model.kalman.smoother import Smoothed, kalman_smooth

__all__ = ["KalmanFit", "Smoothed", "fit_kalman", "kalman_bf", "kalman_frequency_severity", "kalman_smooth"]
