"""The whole liability: measures, large losses, reinsurance, expense, and the figures for finance."""
