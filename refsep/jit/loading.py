"""A kernel's machine code, from the cache or else from the compiler, loaded into this process."""

import ctypes
import functools
import hashlib
import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from refsep.jit import cache, cpu, source

Entry = Callable[[bytes], None]
"""A C function that takes the address of its arguments."""

_lock = threading.Lock()
_entries: dict[str, Entry] = {}


def loaded(kernel: Callable[..., None]) -> Entry:
    with _lock:
        symbol = f"{kernel.__name__.lstrip('_')}_{key(kernel)}"
        if symbol not in _entries:
            _entries[symbol] = _linked(_object_code(kernel, symbol), symbol)
        return _entries[symbol]


def key(kernel: Callable[..., None]) -> str:
    """It covers all that the machine code follows from, so that an upgrade never runs old code."""
    return hashlib.sha256(_toolchain() + source.described(kernel).encode()).hexdigest()[:20]


@functools.cache
def _toolchain() -> bytes:
    import llvmlite.binding as llvm

    digest = hashlib.sha256(repr((cpu.target(), cpu.LANES, llvm.llvm_version_info)).encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def _object_code(kernel: Callable[..., None], symbol: str) -> bytes:
    code = cache.read(f"{symbol}.kernel")
    if code is None:
        _announce()
        from refsep.jit import compiler

        code = compiler.object_code(kernel, symbol)
        cache.write(f"{symbol}.kernel", code)
    return code


@functools.cache
def _announce() -> None:
    logging.getLogger("refsep").info("compiling kernels for this CPU; later runs start at once")


@functools.cache
def _engine() -> Any:
    import llvmlite.binding as llvm

    machine = cpu.machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


def _linked(code: bytes, symbol: str) -> Entry:
    import llvmlite.binding as llvm

    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return ctypes.CFUNCTYPE(None, ctypes.c_char_p)(_engine().get_function_address(symbol))
