"""Reserving studies from Python.

>>> import rssm
>>> result = rssm.study(claims, premium)
>>> list(result.reserves["origin"])
['2021', '2022', '2023', '2024']
"""

from rssm.entry import study
from rssm.result import StudyResult
from schemas.refusal import Refusal

__all__ = ["Refusal", "StudyResult", "study"]
