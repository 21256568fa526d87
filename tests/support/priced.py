"""A line's pricing, straight from its triangles."""

import numpy as np

from rssm_model.line_study import NO_METHODS, run_steps
from rssm_model.pricing.line import price_line
from rssm_model.triangles import experience_from_arrays
from rssm_model.uncertainty import estimate_ranges
from rssm_model.valuation.line_result import LineResult
from schemas.line import LineSettings
from schemas.overrides import Override

EXPENSES = {"variable_expense_ratio": 0.17, "fixed_expense_ratio": 0.1}


def priced(experience, overrides=(), with_ranges=False, **tables):
    """An override needs no line, reason or author."""
    settings = LineSettings(**{"profitability": EXPENSES, "rssm": {"momentum": 0, "confirm": False}} | tables)
    signed = [Override(line=experience.line, reason="A test", author="Actuary", **each) for each in overrides]
    reserving = [each for each in signed if not each.is_pricing]
    steps = run_steps(experience, settings, reserving, done={"methods": NO_METHODS})
    found = (experience, steps["development"], steps["fit"])
    ranges = estimate_ranges(*found, steps["reserves"], settings) if with_ranges else None
    return price_line(LineResult(settings, *found, (), (), steps["reserves"], ranges, None), signed)


def panel(ratios, premium=100.0, names="ABCDEFGHIJKL"):
    """Final loss ratios (S, Y) of the years to 2024."""
    ratios = np.atleast_2d(ratios)
    premium, years = np.broadcast_to(premium, ratios.shape), ratios.shape[1]
    paid = np.repeat((ratios * premium)[..., None], years, axis=-1)
    segments = [[name] for name in names[: len(ratios)]]
    return experience_from_arrays(premium, paid=paid, first_origin=str(2025 - years), segments=segments)


def change_for(loss_ratio):
    return (loss_ratio + 0.1) / 0.83 - 1
