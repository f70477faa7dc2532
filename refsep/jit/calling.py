"""Call a kernel as a plain function. Its arguments travel as one block of 8-byte words, and it releases the GIL."""

import operator
import struct
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec

import numpy as np

from refsep.jit import loading
from refsep.jit.buffers import address
from refsep.jit.source import is_record, parameters

Arguments = ParamSpec("Arguments")


def kernel(function: Callable[Arguments, None]) -> Callable[Arguments, None]:
    """Compile the function when it is first called. Other kernels may call it too."""
    declared = parameters(function)
    names, converters = list(declared), [_converter(kind) for kind in declared.values()]
    entry = cache(lambda: loading.loaded(function))

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        given: tuple[Any, ...] = arguments
        if keywords or len(given) != len(names):
            if len(given) > len(names) or keywords.keys() != set(names[len(given) :]):
                raise TypeError(f"kernel {function.__name__} takes {', '.join(names)}")
            given += tuple(keywords[name] for name in names[len(given) :])
        entry()(b"".join(map(operator.call, converters, given)))

    return call


@cache
def _converter(kind: Any) -> Callable[[Any], bytes]:
    """From an argument of this type to its words. Any other type is refused, as the kernel would misread it."""
    if kind in (int, float):
        number: Callable[[Any], Any] = operator.index if kind is int else float
        pack = struct.Struct("=q" if kind is int else "=d").pack
        return lambda value: pack(number(value))
    if is_record(kind):
        fields = [_converter(field) for field in parameters(kind).values()]

        def record(value: Any) -> bytes:
            if type(value) is not kind:
                raise TypeError(f"a kernel needs a {kind.__name__}, not a {type(value).__name__}")
            return b"".join(map(operator.call, fields, value))

        return record
    dtype, word = kind.__metadata__[0], struct.Struct("=Q").pack

    def pointer(array: Any) -> bytes:
        if not isinstance(array, np.ndarray) or array.dtype != dtype:
            raise TypeError(f"a kernel needs an array of {dtype}, not {getattr(array, 'dtype', type(array))}")
        return word(address(array))

    return pointer
