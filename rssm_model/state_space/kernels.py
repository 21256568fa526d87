"""How the tree solver is compiled, and its vector arithmetic.

Nothing here uses fastmath. With it the compiler chooses the order of a sum, and the process that compiles
gets other last digits than one that loads the cache. `dot` gets vector instructions by fixing that order.
Written in plain numba, with four running sums, it makes the search take half as long again.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from rssm_model.arrays import Floats

_OPTIONS = {"nogil": True, "error_model": "numpy"}
entry_point = numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)
# Reached only from compiled code, so no time is spent compiling a way in from Python.
kernel = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)

_LANES = 8


@intrinsic
def _dot_by_lanes(typing: Any, left: Any, right: Any, blocks: Any) -> Any:
    """The dot product of the first `blocks × _LANES` elements, with one running sum for each lane."""
    if not all(array.layout == "C" and array.dtype == numba.float64 for array in (left, right)):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        starts = [
            builder.bitcast(context.make_array(kind)(context, builder, array).data, vector.as_pointer())
            for kind, array in zip((left, right), arguments, strict=False)
        ]
        running = cgutils.alloca_once_value(builder, vector(None))
        with cgutils.for_range(builder, arguments[2]) as block:
            factors = [builder.load(builder.gep(start, [block.index]), align=8) for start in starts]
            builder.store(builder.fadd(builder.load(running), builder.fmul(*factors)), running)
        sums = [builder.extract_element(builder.load(running), ir.IntType(32)(at)) for at in range(_LANES)]
        while half := len(sums) // 2:
            sums = [builder.fadd(*pair) for pair in zip(sums[:half], sums[half:], strict=True)]
        return sums[0]

    return numba.float64(left, right, numba.intp), generate


@kernel
def dot(left: Floats, right: Floats) -> float:
    blocks = len(left) // _LANES
    total: float = _dot_by_lanes(left, right, blocks)
    for at in range(blocks * _LANES, len(left)):
        total += left[at] * right[at]
    return total


@kernel
def add_scaled(target: Floats, scale: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] += scale * source[at]


@kernel
def assign(target: Floats, scale: float, source: Floats) -> None:
    for at in range(len(target)):
        target[at] = scale * source[at]
