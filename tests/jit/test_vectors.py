import numpy as np

from refsep.jit.buffers import buffer, buffered
from refsep.jit.calling import kernel
from refsep.jit.cpu import LANES
from refsep.jit.vectors import OCTAVE, RAISED, Floats, exp2, load, parted, quick_exp2, store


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
