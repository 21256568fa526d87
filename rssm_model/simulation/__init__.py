"""A seeded book of claims and premium that knows its own truth."""

from rssm_model.simulation.book import SimulatedBook, simulate_book

__all__ = ["SimulatedBook", "simulate_book"]
