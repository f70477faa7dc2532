import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from refsep.numerics.filters import blur, box_sums, reach


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 70), st.integers(0, 70))
def test_box_sums_match_plain_sums(rows, cols, more_rows, more_cols):
    values = np.random.default_rng(0).random((2, rows + more_rows, cols + more_cols))
    want = sliding_window_view(values, (rows, cols), (1, 2)).sum((-1, -2))
    np.testing.assert_allclose(box_sums(values, (rows, cols)), want, rtol=1e-5)


@given(st.floats(0.3, 6))
def test_blur_matches_scipy(sigma):
    values = np.random.default_rng(0).random((31, 45))
    want = ndimage.gaussian_filter(values, sigma, mode="mirror", radius=reach(sigma))
    np.testing.assert_allclose(blur(values, sigma), want, rtol=1e-5)
