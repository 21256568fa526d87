"""What a reviewer must be told: every fallback, adjustment and warning is a `Note` in the report."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Note:
    """One rule that was applied, in a sentence. Many like cases share one note that counts them."""

    code: str
    message: str
    level: Literal["info", "warning"] = "warning"
    line: str | None = None
    amount: float | None = None  # the money at stake, where it can be measured
