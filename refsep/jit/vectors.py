"""What kernels are written with: pointers, and vectors of `LANES` float32s. `lowering` gives each operation its code.

LLVM's loop vectoriser neither keeps a block of accumulators in registers nor vectorises exp, so the kernels say what
they mean with these. `+ - * /` work on vectors too, and a scalar operand is spread over the lanes.
"""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, TypeVar, cast

import numpy as np

from refsep.jit.cpu import LANES

Floats = Annotated[Any, np.dtype("f4")]
"""A float32 array to a kernel's caller, and the address of its first element to the kernel."""
Doubles = Annotated[Any, np.dtype("f8")]
"""A vector of these has `LANES` too, and takes only `load`, `store`, `summed` and `+ - * /`."""
Flags = Annotated[Any, np.dtype("u1")]
"""A mask, viewed as bytes. They are loaded as a vector of 0s and 1s, and written one at a time."""
Ints = Annotated[Any, np.dtype("i4")]
"""These are read and written one at a time."""
Vector = Any
Scalar = Any

PAIR = 2 * LANES
"""Two vectors: the run of pixels that most kernels take at once, or one complex number in every lane."""

Operation = TypeVar("Operation", bound=Callable[..., Any])


def _operation(declared: Operation) -> Operation:
    @wraps(declared)
    def outside(*arguments: Any) -> Any:
        raise TypeError(f"{declared.__name__} exists only inside a kernel")

    return cast(Operation, outside)


@_operation
def load(pointer: Floats, index: int) -> Vector:
    """The vector that starts there. No alignment is needed."""


@_operation
def load_some(pointer: Floats, index: int, count: int) -> Vector:
    """The same from an array that is no `buffer`: lanes from `count` on are 0, and their memory is not touched."""


@_operation
def store(pointer: Floats, index: int, value: Vector) -> None:
    """Write the vector that starts there."""


@_operation
def prefetch(pointer: Floats, index: int) -> None:
    """Ask for that element to be cached. It need not exist."""


@_operation
def shifted(pointer: Any, index: int) -> Any:
    """The pointer to that element."""


@_operation
def spread(x: float) -> Vector:
    """A scalar in every lane."""


@_operation
def summed(x: Vector) -> Scalar:
    """The sum of the lanes."""


@_operation
def summed_four(four: tuple[Vector, Vector, Vector, Vector]) -> Any:
    """The sum of each, in half the time that they take one by one."""


@_operation
def unzipped(a: Vector, b: Vector) -> Any:
    """The even lanes of a and then of b; and their odd ones."""


@_operation
def zipped(evens: Vector, odds: Vector) -> Any:
    """It undoes `unzipped`."""


@_operation
def any_positive(x: Vector) -> Scalar:
    """1 if any lane is above 0, and 0 otherwise."""


@_operation
def fma(a: Vector, b: Vector, c: Vector) -> Vector:
    """a * b + c."""


@_operation
def larger(a: Vector, b: Vector) -> Vector:
    """a where it is the greater, and b elsewhere."""


@_operation
def smaller(a: Vector, b: Vector) -> Vector:
    """a where it is the less, and b elsewhere."""


@_operation
def if_positive(a: Vector, b: Vector) -> Vector:
    """b where a > 0, and 0 elsewhere."""


@_operation
def sqrt(x: Vector) -> Vector:
    """The exact square root."""


@_operation
def root(x: float) -> Scalar:
    """That of one float64."""


@_operation
def exp2(x: Vector) -> Vector:
    """2**x to 3e-6, for x < 128. It never falls below 2**-60, so that no square is a denormal."""


@_operation
def log2(x: Vector) -> Vector:
    """To 1e-6, and float32's own rounding, for a normal x above 0."""


@_operation
def parted(raised: Vector) -> Any:
    """The first half of `quick_exp2`: its two arguments, from `RAISED` + `OCTAVE` * x."""


@_operation
def quick_exp2(raised: Vector, fraction: Vector) -> Vector:
    """2**x to 1e-3, for x <= 0. It never falls below 2**-60, and is finite for x < 60."""


@_operation
def rough_log2(x: Vector) -> Vector:
    """log2(x) to 0.06: the float's bits, read as a number. It is continuous, and the same on every CPU."""


@_operation
def rough_rsqrt(x: Vector) -> Vector:
    """1 / sqrt(x) to 4%, likewise."""


LOG2_E = 1.4426950408889634
"""exp(x) = exp2(x times this)."""
OCTAVE = 1 / 16
RAISED = 4 + 64 * OCTAVE
"""For x from -64 to 0, the mantissa of RAISED + OCTAVE * x holds six bits of x's whole part, and then its fraction."""
LOG2_OFFSET = -126.94
"""rough_log2(x) = bits(x) / 2**23 + this."""
RSQRT_BITS = 0x5F376000
"""bits(rough_rsqrt(x)) = this - bits(x) // 2."""
