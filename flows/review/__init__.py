"""`rssm review`: a local page on which an actuary reviews one valuation and makes picks."""

from flows.review.server import serve

__all__ = ["serve"]
