import mmap
import sys
from ctypes import CDLL, c_void_p

import numpy as np
import pytest

from refsep.jit.buffers import address, buffer, buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import OCTAVE, RAISED, Floats, exp2, load, load_some, log2, parted, quick_exp2, store


@kernel
def powers(x: Floats, count: int, exact: Floats, quick: Floats) -> None:
    for i in range(0, count, LANES):
        store(exact, i, exp2(load(x, i)))
        store(quick, i, quick_exp2(*parted(load(x, i) * OCTAVE + RAISED)))


def test_the_exponentials_are_as_close_as_they_claim():
    x = buffered(np.r_[-1e30, -1000, np.linspace(-70, 127, 100_001)])
    exact, quick = buffer(len(x)), buffer(len(x))
    powers(x, len(x), exact, quick)
    want = np.exp2(x.clip(-60), dtype=float)
    np.testing.assert_allclose(exact, want, rtol=3e-6)
    np.testing.assert_allclose(quick[x <= 0], want[x <= 0], rtol=1e-3)
    assert (np.diff(quick[x < 60]) >= 0).all() and np.isfinite(quick[x < 60]).all()


@kernel
def logs(x: Floats, count: int, out: Floats) -> None:
    for i in range(0, count + LANES, LANES):
        store(out, i, log2(load_some(x, i, count - i) + 1e-30))


def test_the_logarithm_is_as_close_as_it_claims():
    x = np.r_[np.geomspace(1e-20, 3e38, 1000), np.linspace(0.5, 2, 100_000)].astype("f4")
    logs(x, len(x), out := buffer(len(x)))
    np.testing.assert_allclose(out, np.log2(x, dtype=float), rtol=1e-7, atol=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="it locks a page as Linux does")
@pytest.mark.parametrize("count", [0, 1, LANES - 1, LANES, LANES + 3])
def test_a_partial_load_gives_zeros_and_touches_nothing_beyond(count):
    size = mmap.PAGESIZE // 4
    pages, out = np.frombuffer(mmap.mmap(-1, 2 * mmap.PAGESIZE), "f4"), buffer(3 * LANES)
    pages[:] = 4
    assert address(pages[5:]) == pages[5:].ctypes.data
    assert CDLL(None).mprotect(c_void_p(address(pages[size:])), mmap.PAGESIZE, 0) == 0
    logs(pages[size - count :], count, out)
    np.testing.assert_allclose(out[: count + LANES], [2] * count + [np.log2(1e-30)] * LANES, rtol=1e-6)
