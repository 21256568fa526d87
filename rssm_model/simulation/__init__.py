"""A seeded book of claims and premium that knows its own truth."""

from rssm_model.simulation.book import SimulatedBook, simulate_book
from rssm_model.simulation.liability import simulate_liability

__all__ = ["SimulatedBook", "simulate_book", "simulate_liability"]
