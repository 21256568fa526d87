"""Limits above anything real, so that a slip is refused at once and does not exhaust the machine."""

MAX_FILE_BYTES = 20 * 10**9
MAX_ROWS = 200_000_000
MAX_LINES = 1_000
MAX_SEGMENTS = 20_000  # in one line
MAX_LEVELS = 1_000  # of one attribute of `[profitability] by`, in one line
MAX_YEARS = 100  # from the oldest origin to the valuation
MAX_CELLS = 100_000_000  # segments × origins × ages in one line
HEADER_ROWS = 100  # searched for the header
MAX_SHEET_CELLS = 20_000_000  # in the rectangle of a mostly empty sheet whose gaps cannot be closed


def file_too_large(name: str) -> str:
    return f"{name} is above the limit of {MAX_FILE_BYTES // 10**9} GB in a file; sum it by claim and month."


def too_many_rows(name: str) -> str:
    return f"{name} is above the limit of {MAX_ROWS:,} rows; sum them by claim and month."
