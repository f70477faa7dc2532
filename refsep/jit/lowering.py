"""The LLVM code of each operation in `vectors`, and their registration with numba."""

import inspect
import operator
import struct
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from refsep.jit import vectors
from refsep.jit.cpu import LANES, target
from refsep.jit.vectors import PAIR

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)
_BYTES = ir.VectorType(ir.IntType(8), LANES)


class _VectorType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(name=f"vector of {element}")


_vector = _VectorType(types.float32)


class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.element).get_value_type(), LANES))


def _among(*kinds: Any) -> Any:
    """The type of the first vector, if there is one."""
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _spread(context: Any, builder: Any, value: Any, kind: Any, element: Any) -> Any:
    return value if _among(kind) else _splat(builder, context.cast(builder, value, kind, element))


def _splat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, _INTS(None))


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values)


def _declare(operation: Callable[..., Any], result: Callable[..., Any], lower: Callable[..., Any]) -> None:
    """Give numba an operation's result type, as a function of its arguments' types, and its code generator."""
    count = len(inspect.signature(operation).parameters)
    typers: list[Any] = [lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c)]
    type_callable(operation)(lambda context: typers[count - 1])
    lower_builtin(operation, *[types.Any] * count)(lower)


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, element = zip(values, signature.args, strict=True), (_among(*signature.args) or _vector).element
        return emit(builder, *(_spread(context, builder, value, kind, element) for value, kind in pairs))

    return lower


def _loaded(pointer: Any, *place: Any) -> Any:
    return _vector if pointer.dtype == types.uint8 else _VectorType(pointer.dtype)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(signature.args[0].dtype), LANES)
    return builder.bitcast(builder.gep(values[0], [values[1]]), vector.as_pointer())


def _in_lanes(builder: Any, stored: Any) -> Any:
    """NumPy takes any byte but 0 as true."""
    if stored.type != _BYTES:
        return stored
    return builder.uitofp(builder.icmp_unsigned("!=", stored, _BYTES(None)), _FLOATS)


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _in_lanes(builder, builder.load(_address(context, builder, signature, values), align=1))


def _load_some(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Some processors have no masked load and are slow to mimic one, so a whole vector takes a plain one."""
    address, count = _address(context, builder, signature, values), values[2]
    vector, word = address.type.pointee, ir.IntType(32)
    out = cgutils.alloca_once(builder, vector)
    with builder.if_else(builder.icmp_signed(">=", count, count.type(LANES)), likely=True) as (whole, part):
        with whole:
            builder.store(builder.load(address, align=1), out)
        with part:
            wanted = builder.icmp_signed("<", _INTS([*range(LANES)]), _splat(builder, builder.trunc(count, word)))
            operands = address, word(1), wanted, vector(None)
            name = f"llvm.masked.load.v{LANES}{vector.element.intrinsic_name}.p0"
            kind = ir.FunctionType(vector, [each.type for each in operands])
            builder.store(builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands), out)
    return _in_lanes(builder, builder.load(out))


def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = _spread(context, builder, values[2], signature.args[2], signature.args[0].dtype)
    builder.store(value, _address(context, builder, signature, values), align=1)
    return context.get_dummy_value()


def _prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    word, address = ir.IntType(32), builder.bitcast(builder.gep(values[0], [values[1]]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
    # To read, into the second cache, as data.
    builder.call(
        cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), [address, *map(word, (0, 2, 1))]
    )
    return context.get_dummy_value()


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _constant(builder: Any, value: float) -> Any:
    return _word(builder, int.from_bytes(struct.pack("<f", value), "little", signed=True))


def _word(builder: Any, bits: int) -> Any:
    """LLVM would load a plain constant again on every turn of a loop. Made once at the function's start,
    behind an empty instruction, it stays in a register.
    """
    made, word = vars(builder.function).setdefault("constants", {}), ir.IntType(32)
    if bits not in made:
        with builder.goto_entry_block():
            hidden = builder.asm(ir.FunctionType(word, [word]), "", "=r,0", [word(bits)], False)
            # Without these it could not leave a loop from within a function that the loop calls.
            hidden.attributes.add("readnone")
            hidden.attributes.add("nounwind")
            made[bits] = _splat(builder, builder.bitcast(hidden, ir.FloatType()))
    return made[bits]


def _exp2(builder: Any, x: Any) -> Any:
    constant = partial(_constant, builder)
    x = _larger(builder, x, constant(-60.0))

    def power(fraction: Any) -> Any:
        total = constant(9.5701019e-3)
        for coefficient in (5.5917860e-2, 0.24024745, 0.69312181, 0.99999926):
            total = _call(builder, "fmuladd", total, fraction, constant(coefficient))
        return total

    if LANES == 16 and "+avx512dq" in target()[2]:
        # The same numbers in fewer steps: x less its nearest integer, and a scaling by 2 to that integer.
        fraction = _avx512(builder, "reduce", x, ir.IntType(32)(8))
        return _avx512(builder, "scalef", power(fraction), builder.fsub(x, fraction))
    # Adding 1.5 * 2**23 rounds to an integer, which lands in the low bits of the mantissa.
    rounded = builder.fadd(x, shift := constant(12582912.0))
    mantissa = power(builder.fsub(x, builder.fsub(rounded, shift)))
    exponent = builder.shl(builder.bitcast(rounded, _INTS), _INTS([23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(mantissa, _INTS), exponent), _FLOATS)


def _avx512(builder: Any, name: str, x: Any, operand: Any) -> Any:
    """On all lanes, with the usual rounding."""
    operands = x, operand, x, ir.IntType(16)(-1), ir.IntType(32)(4)
    kind = ir.FunctionType(_FLOATS, [each.type for each in operands])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.avx512.mask.{name}.ps.512")
    return builder.call(function, operands)


# Read as a float's exponent and mantissa, x = n + f gives 2**n (1 + f), so 2**f - 1 - f must first be added to it.
# That is nearly b t (t² - c) + 1 with t = f + u, which takes only three operations. b and c make it 0 at both ends.
_U = 1.650733
_C = (_U + 1) ** 3 - _U**3
_UNIT = (vectors.OCTAVE / (_U * (_C - _U**2))) ** (1 / 3)
"""t is scaled by this, so that its cube holds b."""


def _parted(builder: Any, raised: Any) -> Any:
    constant = partial(_constant, builder)
    raised = _larger(builder, raised, constant(vectors.RAISED - 60 * vectors.OCTAVE))
    # The top bit of the exponent and the low bits of the mantissa are 2 + f / 32.
    bits = builder.and_(builder.bitcast(raised, _INTS), builder.bitcast(_word(builder, 0x4001FFFF), _INTS))
    t = _call(builder, "fmuladd", builder.bitcast(bits, _FLOATS), constant(32 * _UNIT), constant((_U - 64) * _UNIT))
    return cgutils.pack_array(builder, [raised, t])


def _quick_exp2(builder: Any, raised: Any, t: Any) -> Any:
    bent = _call(builder, "fmuladd", _call(builder, "fmuladd", t, t, _constant(builder, -_C * _UNIT**2)), t, raised)
    return builder.bitcast(builder.shl(builder.bitcast(bent, _INTS), _INTS([6] * LANES)), _FLOATS)


_LOG2 = (0.17063604, -0.27270116, 0.29726331, -0.35896152, 0.48046496, -0.72137588, 1.44269973)
"""The polynomial for log2(1 + f) / f, from its highest power."""


def _log2(builder: Any, x: Any) -> Any:
    """x = 2**n (1 + f), with 1 + f between the roots of a half and of two."""
    bits, constant = builder.bitcast(x, _INTS), partial(_constant, builder)
    n = builder.ashr(builder.sub(bits, _INTS([0x3F3504F3] * LANES)), _INTS([23] * LANES))
    f = builder.fsub(builder.bitcast(builder.sub(bits, builder.shl(n, _INTS([23] * LANES))), _FLOATS), constant(1.0))
    total = constant(_LOG2[0])
    for coefficient in _LOG2[1:]:
        total = _call(builder, "fmuladd", total, f, constant(coefficient))
    return _call(builder, "fmuladd", total, f, builder.sitofp(n, _FLOATS))


_UNZIPPED = [*range(0, PAIR, 2), *range(1, PAIR, 2)]


def _shuffled(order: list[int], builder: Any, a: Any, b: Any) -> Any:
    halves = order[:LANES], order[LANES:]
    return cgutils.pack_array(builder, [builder.shuffle_vector(a, b, _INTS(half)) for half in halves])


def _rough_log2(builder: Any, x: Any) -> Any:
    bits = builder.sitofp(builder.bitcast(x, _INTS), _FLOATS)
    return _call(builder, "fmuladd", bits, _FLOATS([2.0**-23] * LANES), _FLOATS([vectors.LOG2_OFFSET] * LANES))


def _rough_rsqrt(builder: Any, x: Any) -> Any:
    halved = builder.lshr(builder.bitcast(x, _INTS), _INTS([1] * LANES))
    return builder.bitcast(builder.sub(_INTS([vectors.RSQRT_BITS] * LANES), halved), _FLOATS)


def _summed(builder: Any, x: Any) -> Any:
    for shift in (8, 4, 2, 1)[LANES == 8 :]:
        turned = builder.shuffle_vector(x, x, _INTS([(lane + shift) % LANES for lane in range(LANES)]))
        x = builder.fadd(x, turned)
    return builder.extract_element(x, ir.IntType(32)(0))


def _summed_four(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def folded(x: Any, y: Any, width: int) -> Any:
        """x and y hold parts of this width. Each part's halves are added, so that all fit in one vector."""
        first = [lane for lane in range(2 * LANES) if lane % width < width // 2]
        halves = (builder.shuffle_vector(x, y, _INTS([lane + more for lane in first])) for more in (0, width // 2))
        return builder.fadd(*halves)

    a, b, c, d = cgutils.unpack_tuple(builder, values[0])
    x, width = folded(folded(a, b, LANES), folded(c, d, LANES), LANES // 2), LANES // 4
    for shift in (2, 1)[LANES == 8 :]:
        x = builder.fadd(x, builder.shuffle_vector(x, x, _INTS([lane ^ shift for lane in range(LANES)])))
    return cgutils.pack_array(builder, [builder.extract_element(x, ir.IntType(32)(k * width)) for k in range(4)])


def _any_positive(builder: Any, x: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered(">", x, _FLOATS(None)), ir.IntType(LANES))
    return builder.zext(builder.icmp_unsigned("!=", bits, bits.type(0)), ir.IntType(64))


def _root(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.call(builder.module.declare_intrinsic("llvm.sqrt", [ir.DoubleType()]), values)


def _if_positive(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, _FLOATS(None)), b, _FLOATS(None))


def _arithmetic(symbols: tuple[Any, Any], instruction: str) -> None:
    lower = _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for symbol in symbols:
        type_callable(symbol)(lambda context: lambda a, b: _among(a, b))
        for pair in ((_VectorType, _VectorType), (_VectorType, types.Number), (types.Number, _VectorType)):
            lower_builtin(symbol, *pair)(lower)


_LANEWISE: dict[Callable[..., Any], Callable[..., Any]] = {
    vectors.spread: lambda builder, x: x,
    vectors.fma: lambda builder, a, b, c: _call(builder, "fmuladd", a, b, c),
    vectors.larger: _larger,
    vectors.smaller: _smaller,
    vectors.if_positive: _if_positive,
    vectors.sqrt: lambda builder, x: _call(builder, "sqrt", x),
    vectors.exp2: _exp2,
    vectors.log2: _log2,
    vectors.quick_exp2: _quick_exp2,
    vectors.rough_log2: _rough_log2,
    vectors.rough_rsqrt: _rough_rsqrt,
}


def register() -> None:
    register_model(_VectorType)(_VectorModel)
    _declare(vectors.load, _loaded, _load)
    _declare(vectors.load_some, _loaded, _load_some)
    _declare(vectors.store, lambda pointer, index, value: types.none, _store)
    _declare(vectors.prefetch, lambda pointer, index: types.none, _prefetch)
    _declare(vectors.shifted, lambda pointer, index: pointer, lambda c, builder, s, v: builder.gep(v[0], [v[1]]))
    _declare(vectors.parted, lambda x: types.UniTuple(_vector, 2), _lanewise(_parted))
    for operation, order in ((vectors.unzipped, _UNZIPPED), (vectors.zipped, [*map(_UNZIPPED.index, range(PAIR))])):
        _declare(operation, lambda a, b: types.UniTuple(_vector, 2), _lanewise(partial(_shuffled, order)))
    _declare(vectors.any_positive, lambda x: types.int64, _lanewise(_any_positive))
    _declare(vectors.summed, lambda x: x.element, _lanewise(_summed))
    _declare(vectors.summed_four, lambda four: types.UniTuple(types.float32, 4), _summed_four)
    _declare(vectors.root, lambda x: types.float64 if x == types.float64 else None, _root)
    for operation, emit in _LANEWISE.items():
        _declare(operation, lambda *kinds: _vector, _lanewise(emit))
    _arithmetic((operator.add, operator.iadd), "fadd")
    _arithmetic((operator.sub, operator.isub), "fsub")
    _arithmetic((operator.mul, operator.imul), "fmul")
    _arithmetic((operator.truediv, operator.itruediv), "fdiv")
