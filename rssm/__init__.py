"""Reserving studies from Python."""
