"""The package's shape, as docs/architecture.md gives it."""

import ast
import graphlib
import importlib
import inspect
import re
from functools import cache

from support import ROOT

from refsep.jit import source
from refsep.methods import HOMES

LAYERS = (
    *(
        "__main__",
        "cli",
        "page",
        "report",
        "",
        "api",
        "batch",
        "files",
        "pipeline",
        "methods",
        "engine",
        "marks",
        "numerics",
        "jit",
    ),
    *("threads", "progress", "request", "options", "errors", "version"),
)
"""From the top. The empty name is the package's own face."""
FAMILIES = {"separate", "reference", "embed", "denoise"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "refsep").rglob("*.py")
}


@cache
def imported(module):
    """Wherever in the file, and even if only for a type checker."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, module
            names |= {name if (name := f"{node.module}.{a.name}") in MODULES else node.module for a in node.names}
    if module == "refsep.methods":
        names |= {f"refsep.methods.{home}" for home in HOMES.values()}
    return names


def part(module, depth):
    return [*module.split("."), *[""] * depth][depth]


@cache
def reached(module):
    direct = imported(module) & set(MODULES)
    return direct.union(*map(reached, direct))


def test_imports_point_down_the_layers():
    for module in MODULES:
        assert not {name.partition(".")[0] for name in imported(module)} & {"training", "benchmarks", "sample_data"}
        for name in imported(module) & set(MODULES):
            assert LAYERS.index(part(name, 1)) >= LAYERS.index(part(module, 1)), f"{module} imports {name}"


def test_there_is_no_circle():
    assert len([*graphlib.TopologicalSorter({m: imported(m) & set(MODULES) for m in MODULES}).static_order()]) > 100


def test_no_family_imports_another():
    for module in MODULES:
        if part(module, 1) == "methods" and part(module, 2):
            others = {part(name, 2) for name in imported(module) if name.startswith("refsep.methods")}
            assert others <= {part(module, 2), "shared"}, module
    assert {part(module, 2) for module in MODULES if part(module, 1) == "methods"} == {"", "shared", *FAMILIES}


def test_what_serves_every_method_knows_nothing_of_separate():
    for module in MODULES:
        if part(module, 1) in ("pipeline", "engine", "batch", "page"):
            assert not [name for name in imported(module) if name.startswith("refsep.methods.separate")], module


def test_within_separate_imports_point_from_the_decisions_to_the_signal():
    folders = ("select", "rendering", "stacks", "estimators", "transforms", "signal")
    for module in MODULES:
        if part(module, 2) == "separate" and part(module, 3) in folders:
            for name in imported(module):
                if name.startswith("refsep.methods.separate.") and name != "refsep.methods.separate.model":
                    assert part(name, 3) in folders[folders.index(part(module, 3)) :], f"{module} imports {name}"


def test_no_estimator_imports_another():
    packages = {"stripes", "sinusoids", "spectral"}
    for module in MODULES:
        if part(module, 3) == "estimators" and part(module, 4) in packages:
            assert {part(name, 4) for name in imported(module)} & packages <= {part(module, 4)}, module


def test_only_what_two_families_use_is_shared():
    users = {family: set().union(*(reached(m) for m in MODULES if part(m, 2) == family)) for family in FAMILIES}
    for module in MODULES:
        if module.startswith(("refsep.numerics.", "refsep.methods.shared.")):
            assert sum(module in used for used in users.values()) >= 2, module


def test_only_the_compiler_imports_numba():
    users = {module for module in MODULES if any(name.partition(".")[0] == "numba" for name in imported(module))}
    assert users == {"refsep.jit.compiler", "refsep.jit.lowering", "refsep.jit.numba_options"}


def test_no_kernel_takes_a_long_row_of_arguments():
    homes = [m for m in MODULES if "refsep.jit.calling" in imported(m)] + ["training.adjoint_kernel"]
    values = [value for home in homes for value in vars(importlib.import_module(home)).values()]
    kernels = [
        v
        for v in values
        if inspect.isfunction(v) and v.__code__.co_filename.endswith("calling.py") and v.__name__ != "kernel"
    ]
    assert len(kernels) > 10
    for function in (function for kernel in kernels for function in source.functions(kernel)):
        assert len(inspect.signature(function).parameters) <= 6, function


def test_the_tests_mirror_the_package():
    tested = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").glob("*/**/test_*.py")}
    folders = {path.parent.relative_to(ROOT / "refsep") for path in MODULES.values()}
    assert {folder.as_posix() for folder in tested ^ folders} == {".", "methods", "training"}


def test_the_manual_gives_every_folder_in_order():
    rows = re.findall(r"(?m)^\| `refsep/([\w/]+)/` \|", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    folders = {path.parent.relative_to(ROOT / "refsep").as_posix() for path in MODULES.values()} - {"."}
    assert set(rows) == folders
    order = [LAYERS.index(row.partition("/")[0]) for row in rows]
    assert order == sorted(order)
