"""Triangles and premium for one line."""

from rssm_model.triangles.build import build_experience, experience_from_arrays
from rssm_model.triangles.experience import Experience

__all__ = ["Experience", "build_experience", "experience_from_arrays"]
