"""Development factors, tails, and losses and premium brought to one level."""

from rssm_model.development.developed import Developed
from rssm_model.development.to_ultimate import develop

__all__ = ["Developed", "develop"]
