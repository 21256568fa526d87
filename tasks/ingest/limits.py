"""Limits above anything real, so that a slip is refused at once and does not exhaust the machine."""

MAX_FILE_BYTES = 20 * 10**9
MAX_ROWS = 200_000_000
MAX_LINES = 1_000
MAX_SEGMENTS = 20_000  # in one line
MAX_YEARS = 100  # from the oldest origin to the valuation
MAX_CELLS = 100_000_000  # segments × origins × ages in one line
HEADER_ROWS = 100  # searched for the header
