import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from refsep.methods.separate.estimators.stripes.gradients_kernel import END, Steps


@given(st.integers(7, 40), st.integers(7, 45), st.integers(1, 9), st.sampled_from([0, 0.1]))
def test_the_sums_are_those_of_the_plain_weights(count, lines, block, holes):
    rng = np.random.default_rng(count)
    values = np.where(rng.random((count, lines)) < holes, np.nan, rng.normal(size=(count, lines))).astype("f4")
    steps, values = Steps.of(values, block, 0.5), np.pad(values, [(0, -count % block), (0, 0)], constant_values=np.nan)
    across, along = (2 * np.diff(values, axis=axis, append=np.nan) for axis in (1, 0))
    valid, across, along = np.isfinite(across), np.nan_to_num(across), np.nan_to_num(along)
    centres = rng.normal(size=(steps.blocks, lines))
    squares = (across - centres.repeat(block, 0)) ** 2 * valid
    weights = valid / (squares + ndimage.gaussian_filter(squares, 1.5, mode="mirror", radius=5) + 0.01)
    want = [(weights * part).reshape(-1, block, lines).sum(1) for part in (1, across, along)]
    np.testing.assert_allclose(steps.sums(centres, 1, steps.misfits(centres, 1.5), 0.01), want, 1e-4, 1e-5)


def test_a_line_s_ends_are_where_its_data_start_and_stop():
    values = np.zeros((30, 4), "f4")
    values[:8], values[8 : 8 + END, 1:], values[-END:, 3] = np.nan, 2, -3
    np.testing.assert_allclose(Steps.of(values, 7, 1).at_ends(), [2, 0, 3, 0])
