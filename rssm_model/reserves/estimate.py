"""What the public methods take and return. It is defined in `rssm_model.method`."""

from rssm_model.method import CannotFit, Estimate, MethodInput

__all__ = ["CannotFit", "Estimate", "MethodInput"]
