"""Over-dispersed Poisson models of incremental losses over origin, development and calendar periods."""

from rssm_model.triangle_glm.formula_fit import fit_glm
from rssm_model.triangle_glm.glm_fit import GlmFit
from rssm_model.triangle_glm.methods import formula_glm, odp_glm

__all__ = ["GlmFit", "fit_glm", "formula_glm", "odp_glm"]
