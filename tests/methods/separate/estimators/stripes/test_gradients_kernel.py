import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from refsep.methods.separate.estimators.stripes.gradients_kernel import END, Steps
from refsep.methods.separate.estimators.stripes.robust_gradients import BRIDGE, fill_gaps
from refsep.numerics.filters import reach


@given(st.integers(1, 60), st.integers(2, 45), st.integers(1, 9), st.sampled_from([0, 0.1]), st.sampled_from([1.5, 3]))
def test_the_sums_are_those_of_the_plain_weights(count, lines, block, holes, sigma):
    rng = np.random.default_rng(count)
    values = np.where(rng.random((count, lines)) < holes, np.nan, rng.normal(size=(count, lines))).astype("f4")
    steps, plain = Steps.of(values, block, 0.5)
    values, sheet = np.pad(values, [(0, -count % block), (0, 0)], constant_values=np.nan), steps.sheet
    across, along = (2 * np.diff(values, axis=axis, append=np.nan) for axis in (1, 0))
    valid, across, along = np.isfinite(across), np.nan_to_num(across), np.nan_to_num(along)
    centres = rng.normal(size=(sheet.blocks, lines))
    squares = (across - centres.repeat(block, 0)) ** 2 * valid

    def blurred(squares):
        return ndimage.gaussian_filter(squares, sigma, mode="mirror", radius=reach(sigma))

    for got, weights in [
        (plain, valid),
        (steps.sums(sheet.laid([centres.T]), 1, sigma, 0.01), valid / (squares + blurred(squares) + 0.01)),
        (steps.sums(None, 0, sigma, 0.05), valid / (blurred(along**2) + 0.05)),
    ]:
        total, down, _ = sums = [(weights * part).reshape(-1, block, lines).sum(1) for part in (1, across, along)]
        means = down / (total + 1e-20), down.sum(0) / (total.sum(0) + 1e-20) + 0 * total
        np.testing.assert_allclose(np.array(got)[..., :lines], [*sums, *means], 1e-4, 1e-5)


def test_a_line_s_ends_are_where_its_data_start_and_stop():
    values = np.zeros((30, 4), "f4")
    values[:8], values[8 : 8 + END, 1:], values[-END:, 3] = np.nan, 2, -3
    np.testing.assert_allclose(Steps.of(values, 7, 1)[0].at_ends(), [2, 0, 3, 0])


@given(st.integers(1, 70), st.sampled_from([0, 0.02, 0.3, 0.8, 1]))
def test_only_a_narrow_hole_between_two_lines_is_bridged(lines, holes):
    rng = np.random.default_rng(lines)
    values = np.where(rng.random((9, lines)) < holes, np.nan, rng.normal(size=(9, lines)))
    want = values.copy()
    for row in want:
        for before, after in itertools.pairwise(np.flatnonzero(np.isfinite(row))):
            if after - before <= BRIDGE + 1:
                row[before : after + 1] = np.linspace(row[before], row[after], after - before + 1)
    np.testing.assert_allclose(fill_gaps(values), want, atol=1e-6)
