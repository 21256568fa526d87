"""The regression-based state space model (RSSM)."""

from rssm_model.state_space.line import fit_line
from rssm_model.state_space.line_fit import LineFit

__all__ = ["LineFit", "fit_line"]
