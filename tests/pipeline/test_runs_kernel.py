import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from refsep.pipeline import runs_kernel


@given(
    st.tuples(*[st.integers(0, 70)] * 2, st.integers(1, 3)),
    st.integers(1, 40),
    st.integers(0, 1),
    st.integers(0, 9),
    st.booleans(),
)
def test_against_each_run_in_turn(shape, length, axis, rim, inverted):
    mask = (np.random.default_rng(0).random(shape) > 0.5 / length)[::-1]
    lines = np.pad(mask.swapaxes(0, axis), [(rim, rim), (0, 0), (0, 0)], constant_values=True)
    got = runs_kernel.starts(mask ^ inverted, length, axis, rim, inverted).swapaxes(0, axis) ^ inverted
    assert got.tolist() == [lines[k : k + length].all(0).tolist() for k in range(len(lines) - length + 1)]
