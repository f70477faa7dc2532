"""The processor that kernels are built for."""

import os
from contextlib import suppress
from functools import cache
from typing import Any

WIDTHS = (8, 16)
"""The vector widths that kernels build for. LLVM splits a vector that is wider than the CPU's own."""


def _lanes() -> int:
    """NumPy has already asked the CPU, and llvmlite need not be loaded by a run that calls no kernel."""
    if (asked := os.environ.get("REFSEP_LANES", "")) in [str(width) for width in WIDTHS]:
        return int(asked)
    if (features := _stated_features()) is not None:
        return 16 if "+avx512f" in features else 8
    with suppress(ImportError):
        from numpy._core._multiarray_umath import __cpu_features__

        return 16 if __cpu_features__.get("AVX512F") else 8
    return 8


def _stated_features() -> str | None:
    """As numba's environment variables give them, if they do."""
    return os.environ.get("NUMBA_CPU_FEATURES", "" if os.environ.get("NUMBA_CPU_NAME") == "generic" else None)


LANES = _lanes()
"""Floats in a kernel's vector."""


@cache
def target() -> tuple[str, str, str]:
    """LLVM's names for the platform, the CPU and its features."""
    import llvmlite.binding as llvm

    features = _stated_features()
    if features is None:
        with suppress(RuntimeError):
            features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), os.environ.get("NUMBA_CPU_NAME") or llvm.get_host_cpu_name(), features or ""


def machine() -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    triple, name, features = target()
    return llvm.Target.from_triple(triple).create_target_machine(cpu=name, features=features, opt=3, jit=True)
