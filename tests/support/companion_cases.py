"""Inputs for the tests of the companion methods."""

import numpy as np

from rssm_model.development import develop
from rssm_model.grid.periods import Calendar
from rssm_model.method import MethodInput
from rssm_model.triangles import experience_from_arrays
from schemas.line import LineSettings


def given(experience, basis="paid", apriori=0.7, **tables):
    settings = LineSettings.model_validate(tables)
    developed = develop(experience, settings)[basis].textbook
    return MethodInput(experience, developed, np.full(experience.premium.shape, apriori), settings)


def gamma_book(loss_ratios, premium=10_000.0, scale=5.0, grain="year", seed=0):
    """Paid triangles about (S, O) true loss ratios; 40% of what is left is paid in each period."""
    loss_ratios = np.atleast_2d(loss_ratios)
    premium = np.broadcast_to(premium, loss_ratios.shape).copy()
    shares = 0.6 ** np.arange(loss_ratios.shape[1])
    means = (loss_ratios * premium)[..., None] * shares / shares.sum()
    paid = np.random.default_rng(seed).gamma(means / scale, scale).cumsum(axis=-1)
    return experience_from_arrays(premium, paid=paid, calendar=Calendar(grain))


def note(result, code):
    (found,) = [each for each in result.notes if each.code == code]
    return found
