"""Many like cases in a few words, for a note."""

import numpy as np

from rssm_model.arrays import Flags
from rssm_model.triangles import Experience

_SHOWN = 3


def _counted(count: int, noun: str, names: list[str]) -> str:
    more = f" and {count - len(names):,} more" if count > len(names) else ""
    return f"{count:,} {noun}{'s' * (count != 1)} ({', '.join(names)}{more})"


def _prefix(experience: Experience, segment: int) -> str:
    return f"{experience.segment_name(segment)} " if experience.levels else ""


def named_segments(experience: Experience, chosen: Flags | np.bool) -> str:
    """(S,) as "2 segments (North, South)"."""
    if not experience.levels:
        return "the line"
    names = [experience.segment_name(segment) for segment in np.flatnonzero(chosen)[:_SHOWN]]
    return _counted(int(chosen.sum()), "segment", names)


def named_origins(experience: Experience, chosen: Flags | np.bool) -> str:
    """(S, O) as "2 origins (North 2023, South 2024)"."""
    labels = experience.origin_labels
    names = [_prefix(experience, segment) + labels[at] for segment, at in np.argwhere(chosen)[:_SHOWN]]
    return _counted(int(chosen.sum()), "origin", names)


def named_factors(experience: Experience, chosen: Flags) -> str:
    """(S, A - 1) as "2 factors (North 12–24, South 24–36)"."""
    ages = experience.ages
    names = [
        f"{_prefix(experience, segment)}{ages[at]}–{ages[at + 1]}"
        for segment, at in np.argwhere(chosen)[:_SHOWN]
    ]
    return _counted(int(chosen.sum()), "factor", names)
