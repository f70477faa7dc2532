"""Call the numba kernels, from a disk cache of their object code.

numba's own cache needs numba imported and initialised, which takes longer than most jobs. So each kernel
is compiled once into a self-contained C function, and later runs load that with llvmlite alone.
The cache key covers the source of every kernel and the CPU, so that an upgrade never runs old code.
A call releases the GIL.
"""

import ctypes
import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

CHUNK = 32
"""Kernels work on runs of this many floats, and may read and write to the end of the last run."""

_SOURCES = Path(__file__).parent
_POINTERS = {np.dtype("f4"): "Floats", np.dtype("i4"): "Ints"}
_C_TYPES = {"Floats": ctypes.c_void_p, "Ints": ctypes.c_void_p, "int": ctypes.c_int64, "float": ctypes.c_float}
_loaded: dict[tuple[str, tuple[str, ...]], Callable[..., None]] = {}
_lock = threading.Lock()

# glibc gives freed memory back to the system, and each page then faults again, until it has seen a larger
# block freed. This one is never touched, and spares a short job a fifth of its time.
np.empty(30 * 2**20, "u1")


def run(name: str, *arguments: np.ndarray | float) -> None:
    """Call the kernel `module.function`. An array is passed as the address of its first element."""
    kinds: list[str] = []
    values: list[float] = []
    for value in arguments:
        if isinstance(value, np.ndarray):
            kinds.append(_POINTERS[value.dtype])
            values.append(value.ctypes.data)
        elif isinstance(value, float | np.floating):
            kinds.append("float")
            values.append(float(value))
        else:
            kinds.append("int")
            values.append(int(value))
    key = (name, tuple(kinds))
    if key not in _loaded:
        with _lock:
            if key not in _loaded:
                _loaded[key] = _load(*key)
    _loaded[key](*values)


def round_up(count: int, step: int = CHUNK) -> int:
    return -(-count // step) * step


def buffer(*shape: int) -> np.ndarray:
    """Zeroed float32 that starts on a cache line, with room past its end for a kernel's last runs."""
    size = 1
    for length in shape:
        size *= length
    raw = np.zeros(size + 16 + 4 * CHUNK, np.float32)
    start = -raw.ctypes.data % 64 // 4
    return raw[start : start + size].reshape(shape)


def buffered(values: np.ndarray) -> np.ndarray:
    """A copy of `values` in a `buffer`."""
    copy = buffer(*values.shape)
    copy[...] = values
    return copy


@cache
def target() -> tuple[str, str]:
    """The CPU's name and features, as numba's environment variables may override them."""
    import llvmlite.binding as llvm

    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES")
    if features is None:
        features = ""
        if name != "generic":
            with suppress(RuntimeError):
                features = llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), features


def lanes() -> int:
    """Floats in a kernel's vector. It divides 16, so padding to `CHUNK` suits every CPU."""
    return 16 if "+avx512f" in target()[1] else 8


def _machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name, features = target()
    triple = llvm.Target.from_triple(llvm.get_process_triple())
    return triple.create_target_machine(cpu=name, features=features, opt=3, jit=True)


@cache
def _engine() -> Any:
    import llvmlite.binding as llvm

    machine = _machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@cache
def _fingerprint() -> str:
    import llvmlite.binding as llvm

    digest = hashlib.sha256(repr((target(), llvm.get_process_triple(), llvm.llvm_version_info)).encode())
    for path in sorted([*_SOURCES.glob("*.py"), *_SOURCES.parent.rglob("*_kernel.py")]):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:20]


def _folders() -> list[Path]:
    """Where the cache may be, best first. No shared temporary folder is one: its code would be run."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "refsep"]
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    folders = [_SOURCES / "__pycache__", Path(os.path.expanduser(user)) / "refsep"]
    return [folder for folder in folders if folder.is_absolute()]


def _cached(file_name: str) -> bytes | None:
    for folder in _folders():
        with suppress(OSError):
            stored = (folder / file_name).read_bytes()
            if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                return stored[32:]
    return None


def _store(file_name: str, code: bytes) -> None:
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=folder) as scratch:
                Path(scratch, file_name).write_bytes(hashlib.sha256(code).digest() + code)
                os.replace(Path(scratch, file_name), folder / file_name)
            return


@cache
def _announce() -> None:
    logging.getLogger("refsep").info("compiling kernels for this CPU; later runs start at once")


def _load(name: str, kinds: tuple[str, ...]) -> Callable[..., None]:
    import llvmlite.binding as llvm

    symbol = "refsep_" + name.replace(".", "_")
    file_name = f"{name}-{''.join(kind[0] for kind in kinds)}-{_fingerprint()}.kernel"
    code = _cached(file_name)
    if code is None:
        _announce()
        from refsep.jit.compiler import object_code

        code = object_code(name, kinds, symbol, _machine())
        _store(file_name, code)
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    prototype = ctypes.CFUNCTYPE(None, *(_C_TYPES[kind] for kind in kinds))
    return prototype(_engine().get_function_address(symbol))
