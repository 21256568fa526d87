"""The regression-based state space model (RSSM)."""

from rssm_model.state_space.estimator import RSSM
from rssm_model.state_space.large_account import AccountRater, AccountRating
from rssm_model.state_space.line import fit_line
from rssm_model.state_space.line_fit import LineFit

__all__ = ["RSSM", "AccountRater", "AccountRating", "LineFit", "fit_line"]
