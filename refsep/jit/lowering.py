"""A float32 vector type for numba, lowered to LLVM vectors.

LLVM's loop vectoriser neither keeps a block of accumulators in registers nor vectorises exp, so the
kernels say what they mean with these. LLVM maps the vectors onto whatever the CPU has.
`+ - * /` work on vectors, and a scalar operand is spread over the lanes.
"""

import operator
import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from refsep.jit.loading import lanes

LANES = lanes()

# Kernel arguments are annotated with these, `int` or `float`; the compiler reads the annotations.
type_of: dict[str, Any] = {
    "Floats": types.CPointer(types.float32),
    "Ints": types.CPointer(types.int32),
    "int": types.int64,
    "float": types.float32,
}
Floats = Any
Ints = Any
Vector = Any

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="vector")


_vector = _VectorType()


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def inlined(function: Callable[..., Any]) -> Any:
    """Mark a function that kernels call."""
    bare: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", forceinline=True, **bare)(function)


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    return value if kind == _vector else _splat(builder, context.cast(builder, value, kind, types.float32))


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, _INTS(None))


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values)


def _builtin(count: int, result: Callable[..., Any], lower: Callable[..., Any]) -> Any:
    """Register a function of `count` arguments from its result type and its code generator."""

    def name(*arguments: Any) -> Any:
        raise TypeError("vector operations exist only inside kernels")

    typers: list[Any] = [lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c)]
    type_callable(name)(lambda context: typers[count - 1])
    lower_builtin(name, *[types.Any] * count)(lower)
    return name


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, value, kind) for value, kind in pairs))

    return lower


def _operation(count: int, emit: Callable[..., Any]) -> Any:
    return _builtin(count, lambda *kinds: _vector, _lanewise(emit))


def _address(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), _FLOATS.as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(builder, *values), align=4)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _spread(context, builder, values[2], signature.args[2])
    builder.store(value, _address(builder, *values[:2]), align=4)
    return context.get_dummy_value()


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _constant(builder: Any, value: float) -> Any:
    """LLVM would load a plain constant again on every turn of a loop. Made once at the function's start,
    behind an empty instruction, it stays in a register.
    """
    made, word = vars(builder.function).setdefault("constants", {}), ir.IntType(32)
    if value not in made:
        bits = word(int.from_bytes(struct.pack("<f", value), "little", signed=True))
        with builder.goto_entry_block():
            hidden = builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [bits], False)
            made[value] = _splat(builder, builder.bitcast(hidden, ir.FloatType()))
    return made[value]


def _exp2(builder: Any, x: Any) -> Any:
    constant = partial(_constant, builder)
    # Adding 1.5 * 2**23 rounds to an integer, which lands in the low bits of the mantissa.
    x = _larger(builder, x, constant(-60.0))
    rounded = builder.fadd(x, shift := constant(12582912.0))
    fraction = builder.fsub(x, builder.fsub(rounded, shift))
    power = constant(9.5701019e-3)
    for coefficient in (5.5917860e-2, 0.24024745, 0.69312181, 0.99999926):
        power = _call(builder, "fmuladd", power, fraction, constant(coefficient))
    exponent = builder.shl(builder.bitcast(rounded, _INTS), _INTS([23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(power, _INTS), exponent), _FLOATS)


def _rough_log2(builder: Any, x: Any) -> Any:
    bits = builder.sitofp(builder.bitcast(x, _INTS), _FLOATS)
    return _call(builder, "fmuladd", bits, _FLOATS([2.0**-23] * LANES), _FLOATS([-126.94] * LANES))


def _rough_rsqrt(builder: Any, x: Any) -> Any:
    halved = builder.lshr(builder.bitcast(x, _INTS), _INTS([1] * LANES))
    return builder.bitcast(builder.sub(_INTS([0x5F376000] * LANES), halved), _FLOATS)


def _summed(builder: Any, x: Any) -> Any:
    for shift in (8, 4, 2, 1)[LANES == 8 :]:
        turned = builder.shuffle_vector(x, x, _INTS([(lane + shift) % LANES for lane in range(LANES)]))
        x = builder.fadd(x, turned)
    return builder.extract_element(x, ir.IntType(32)(0))


load = _builtin(2, lambda pointer, index: _vector, _load)
"""load(pointer, index): the vector that starts there; no alignment is needed."""
store = _builtin(3, lambda pointer, index, value: types.none, _store)
"""store(pointer, index, value)"""
shifted = _builtin(2, lambda pointer, index: pointer, lambda c, builder, s, v: builder.gep(v[0], [v[1]]))
"""shifted(pointer, index): the pointer to that element."""
spread = _operation(1, lambda builder, x: x)
"""spread(x): a scalar in every lane."""
fma = _operation(3, lambda builder, a, b, c: _call(builder, "fmuladd", a, b, c))
"""fma(a, b, c): a * b + c."""
summed = _builtin(1, lambda x: types.float32, _lanewise(_summed))
"""summed(x): the sum of its lanes."""
larger = _operation(2, _larger)
if_positive = _operation(
    2, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, _FLOATS(None)), b, _FLOATS(None))
)
"""if_positive(a, b): b where a > 0, and 0 elsewhere."""
rough_log2 = _operation(1, _rough_log2)
"""rough_log2(x): to 0.06, from the float's bits. It is continuous, and the same on every CPU."""
rough_rsqrt = _operation(1, _rough_rsqrt)
"""rough_rsqrt(x): 1 / sqrt(x) to 4%, likewise."""
sqrt = _operation(1, lambda builder, x: _call(builder, "sqrt", x))
exp2 = _operation(1, _exp2)
"""exp2(x): 2**x to 3e-6, for x < 128. It never falls below 2**-60, so that no square is a denormal."""


def _arithmetic(symbols: tuple[Any, Any], instruction: str) -> None:
    lower = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for symbol in symbols:
        type_callable(symbol)(lambda context: lambda a, b: _vector if _vector in (a, b) else None)
        for pair in ((_vector, _vector), (_vector, types.Number), (types.Number, _vector)):
            lower_builtin(symbol, *pair)(lower)


_arithmetic((operator.add, operator.iadd), "fadd")
_arithmetic((operator.sub, operator.isub), "fsub")
_arithmetic((operator.mul, operator.imul), "fmul")
_arithmetic((operator.truediv, operator.itruediv), "fdiv")
