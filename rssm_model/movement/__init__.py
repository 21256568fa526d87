"""Explains the change since the last valuation."""
