"""Age-period-cohort models whose slope changes are shrunk toward zero, by the lasso or by MCMC."""

from rssm_model.shrinkage.design import slope_changes
from rssm_model.shrinkage.lasso import fit_lasso
from rssm_model.shrinkage.mcmc import fit_mcmc
from rssm_model.shrinkage.methods import shrinkage_lasso, shrinkage_mcmc
from rssm_model.shrinkage.rectangle import Rectangle, rectangle_of
from rssm_model.shrinkage.shrinkage_fit import ShrinkageFit

__all__ = [
    "Rectangle",
    "ShrinkageFit",
    "fit_lasso",
    "fit_mcmc",
    "rectangle_of",
    "shrinkage_lasso",
    "shrinkage_mcmc",
    "slope_changes",
]
