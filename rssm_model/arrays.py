"""Names for the kinds of array (the stubs of numpy lose track of dtypes too often), and safe division."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]


def divide(top: Floats, bottom: Floats, otherwise: float | Floats = 0.0) -> Floats:
    """`top / bottom` where `bottom` is positive."""
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, 1.0), otherwise)


def divide_signed(top: Floats, bottom: Floats, otherwise: float | Floats = 0.0) -> Floats:
    """`top / bottom` where `bottom` is positive or negative."""
    return divide(top * np.sign(bottom), np.abs(bottom), otherwise)
