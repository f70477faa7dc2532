"""Compile one kernel with numba into object code that needs nothing of numba to run."""

import importlib
import inspect

import llvmlite.binding as llvm
import numba

from refsep.jit.lowering import type_of

_C_LIBRARY = {"memcpy", "memmove", "memset"}


def object_code(name: str, kinds: tuple[str, ...], symbol: str, machine: llvm.TargetMachine) -> bytes:
    """Compile `module.function` of this package, and export it as the C function `symbol`."""
    module, _, function_name = name.rpartition(".")
    function = getattr(importlib.import_module(module), function_name)
    function = getattr(function, "py_func", function)
    declared = tuple(p.annotation for p in inspect.signature(function).parameters.values())
    if declared != kinds:
        raise TypeError(f"kernel {name} takes {declared}, not {kinds}")
    signature = numba.void(*(type_of[kind] for kind in kinds))
    compiled = numba.cfunc(signature, error_model="numpy", forceinline=True)(function)
    code = llvm.parse_assembly(compiled.inspect_llvm())
    for part in (*code.functions, *code.global_variables):
        if part.name == compiled.native_name:
            part.name = symbol
        elif not part.is_declaration:
            part.linkage = "internal"
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(code, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    outside = {f.name for f in code.functions if f.is_declaration and not f.name.startswith("llvm.")}
    if outside - _C_LIBRARY:
        raise TypeError(f"kernel {name} may raise or allocate: it needs {sorted(outside)}")
    return machine.emit_object(code)
