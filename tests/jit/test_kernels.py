"""How kernels are called, cached, and built for other processors."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from support import BOX, afresh, part, process, saved, striped

from refsep.jit import cpu, loading
from refsep.jit.buffers import Rows, buffer
from refsep.jit.calling import kernel
from refsep.jit.vectors import Floats, load, store

OFFSET = 3


class Line(NamedTuple):
    rows: Rows
    gain: float


def offset(x):
    return x + OFFSET


@kernel
def scaled(line: Line, row: int, out: Floats):
    store(out, 0, offset(load(line.rows.start, row * line.rows.stride) * line.gain))


def test_a_kernel_takes_nested_records_and_keywords():
    values, out = np.arange(96, dtype="f4").reshape(3, 32), buffer(32)
    scaled(Line(Rows.of(values), gain=0.5), out=out, row=np.int64(2))
    assert np.array_equal(out[: cpu.LANES], values[2, : cpu.LANES] / 2 + 3) and not out[cpu.LANES :].any()


def test_an_argument_that_a_kernel_would_misread_is_refused():
    rows, out = Rows.of(buffer(3, 32)), buffer(32)
    for arguments in [
        (Line(rows, 1.0), 0, out.astype("f8")),
        (Line(rows, 1.0), 0, 0),
        (Line(rows, 1.0), 0.5, out),
        (Line(rows, 1.0), 0),
        (Line(rows, 1.0), 0, out, out),
        (Line((out, 32), 1.0), 0, out),
        ((rows, 1.0), 0, out),
    ]:
        with pytest.raises(TypeError):
            scaled(*arguments)


@pytest.mark.parametrize(("name", "value"), [("OFFSET", 4), ("offset", lambda x: x - OFFSET)])
def test_the_cache_key_follows_all_that_a_kernel_reaches(monkeypatch, name, value):
    before = loading.key(scaled)
    assert loading.key(scaled) == before
    monkeypatch.setattr(sys.modules[__name__], name, value)
    assert loading.key(scaled) != before


def test_the_cache_key_follows_a_records_fields(monkeypatch):
    before = loading.key(scaled)
    monkeypatch.setitem(Rows.__annotations__, "stride", float)
    assert loading.key(scaled) != before


def test_the_width_follows_the_processor_unless_it_is_set():
    def width(**environment):
        line = [sys.executable, "-c", "from refsep.jit import cpu; print(cpu.LANES)"]
        return int(subprocess.check_output(line, env=os.environ | environment))

    assert width(REFSEP_LANES="") == (16 if "+avx512f" in cpu.target()[2] else 8)
    assert width(REFSEP_LANES="16") == 16
    assert width(REFSEP_LANES="", NUMBA_CPU_NAME="generic") == 8


@pytest.mark.parametrize(
    ("other", "first"),
    [
        ({"NUMBA_CPU_NAME": "generic"}, f"separate {BOX}"),
        ({"REFSEP_LANES": str(sum(cpu.WIDTHS) - cpu.LANES)}, "smooth"),
    ],
    ids=["no vector extensions", "the other width"],
)
def test_kernels_agree_on_another_processor(cli, other, first):
    saved("a.png", striped())
    lines = [first, f"pnlf {BOX} --literal --patch 11", f"diffuse {BOX} --literal", "nlmeans"]
    # All in one process, as each would take seconds to start numba.
    code = "import sys; from refsep.cli import exit_code; sys.exit(any(exit_code(a.split()) for a in sys.argv[1:]))"
    there = [f"{line} a.png --format npy -o other{k}" for k, line in enumerate(lines)]
    assert subprocess.run([sys.executable, "-c", code, *there], env=os.environ | other).returncode == 0
    for k, line in enumerate(lines):
        cli(f"{line} a.png --format npy")
        np.testing.assert_allclose(part("a", folder=f"other{k}"), part("a"), atol=0.02)


def test_it_runs_with_nowhere_to_keep_its_kernels_and_mends_a_damaged_cache(cli):
    line = ("smooth", saved("a.png", striped()), "--method", "box", "--sigma", 9)
    assert process(*line, env={"NUMBA_CACHE_DIR": "a.png/impossible"}).returncode == 0
    process(*line, env={"NUMBA_CACHE_DIR": "cache"})
    (kernel,) = Path("cache").rglob("separable_*.kernel")
    kernel.write_bytes(kernel.read_bytes()[:200])
    again = process(*line, env={"NUMBA_CACHE_DIR": "cache"})
    assert again.returncode == 0 and "compiling" in again.stderr


def compiles_and_leaves_the_settings():
    from numba import config

    assert (config.DISABLE_JIT, config.OPT) == (1, 0)
    test_a_kernel_takes_nested_records_and_keywords()
    assert (config.DISABLE_JIT, config.OPT) == (1, 0)


def test_settings_meant_for_other_programs_are_ignored_and_left(tmp_path):
    settings = {"NUMBA_DISABLE_JIT": "1", "NUMBA_OPT": "0", "NUMBA_DEBUGINFO": "1", "NUMBA_DEBUG_JIT": "1"}
    afresh(compiles_and_leaves_the_settings, NUMBA_CACHE_DIR=str(tmp_path), **settings)
    assert list(tmp_path.rglob("scaled_*.kernel"))


def gone():
    raise ImportError("cannot import name 'JITCPUCodegen'")


def doubled(x):
    return x + x


def doubled_and_offset(values: Floats):
    store(values, 0, doubled(load(values, 0)) + OFFSET)


@pytest.mark.parametrize(("pipeline", "offset"), [(gone, 1), (lambda: dict, 2)], ids=["not there", "does not work"])
def test_a_kernel_compiles_without_the_quick_pipeline(monkeypatch, tmp_path, pipeline, offset):
    from refsep.jit import numba_options

    assert "pipeline_class" in numba_options.for_kernels()
    monkeypatch.setattr(numba_options, "_quick_pipeline", pipeline)
    monkeypatch.setattr(numba_options, "for_kernels", numba_options.for_kernels.__wrapped__)
    monkeypatch.setattr(sys.modules[__name__], "OFFSET", offset)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    kernel(doubled_and_offset)(values := np.arange(cpu.LANES, dtype="f4"))
    assert "pipeline_class" not in numba_options.for_kernels()
    assert np.array_equal(values, 2 * np.arange(cpu.LANES) + offset)
