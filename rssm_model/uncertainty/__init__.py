"""Ranges: the selected reserve's predictive distribution, Mack's standard errors and the ODP bootstrap."""

from rssm_model.uncertainty.bootstrap import odp_bootstrap
from rssm_model.uncertainty.estimate import estimate_ranges
from rssm_model.uncertainty.mack import mack
from rssm_model.uncertainty.ranges import Ranges
from rssm_model.uncertainty.summary import combine_lines, summarize_draws

__all__ = ["Ranges", "combine_lines", "estimate_ranges", "mack", "odp_bootstrap", "summarize_draws"]
