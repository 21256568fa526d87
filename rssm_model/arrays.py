"""Names for the kinds of array, for the reader's sake: numpy's stubs lose track of dtypes too often."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Ints = NDArray[Any]
Flags = NDArray[Any]
