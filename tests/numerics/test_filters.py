import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from refsep.numerics.filters import blur, box_sums, correlate, filtered, padded, reach


@given(st.integers(1, 9), st.integers(1, 9), st.integers(0, 70), st.integers(0, 70))
def test_box_sums_match_plain_sums(rows, cols, more_rows, more_cols):
    values = np.random.default_rng(0).random((2, rows + more_rows, cols + more_cols))
    want = sliding_window_view(values, (rows, cols), (1, 2)).sum((-1, -2))
    np.testing.assert_allclose(box_sums(values, (rows, cols)), want, rtol=1e-5)


@given(
    st.sampled_from(["reflect", "symmetric", "wrap", "constant"]),
    *(st.integers(1, most) for most in (20, 50)),
    *[st.integers(0, 20)] * 2,
)
def test_a_filter_is_that_of_the_padded_values(mode, rows, cols, tall, wide):
    rng = np.random.default_rng(0)
    values, down, across = rng.random((3, rows, cols)), rng.random(2 * tall + 1), rng.random(2 * wide + 1)
    larger = np.pad(values, [(0, 0), (tall, tall), (wide, wide)], mode)
    want = sliding_window_view(sliding_window_view(larger, len(down), 1) @ down, len(across), 2) @ across
    np.testing.assert_allclose(filtered(values, down, across, mode), want, rtol=1e-5)
    np.testing.assert_allclose(correlate(larger, down, across), want, rtol=1e-5)


def test_a_value_that_is_not_finite_spoils_only_the_windows_that_hold_it():
    values = np.ones((2, 30, 37), "f4")
    values[0, 9, -1] = values[1, 0, 0] = np.nan
    want = ndimage.maximum_filter(np.isnan(values), (1, 7, 7))
    np.testing.assert_array_equal(np.isnan(blur(values, 1)), want)


@given(
    st.sampled_from(["reflect", "symmetric", "wrap", "constant"]), st.lists(st.integers(0, 9), min_size=4, max_size=4)
)
def test_padding_is_numpys(mode, sizes):
    tall, wide, rows, cols = sizes
    values = np.random.default_rng(0).random((2, tall + 1, wide + 1), "f4")
    want = np.pad(values, [(0, 0), (rows, rows), (cols, cols)], mode)
    np.testing.assert_array_equal(padded(values, rows, cols, mode), want)


@given(st.floats(0.3, 6))
def test_blur_matches_scipy(sigma):
    values = np.random.default_rng(0).random((31, 45))
    want = ndimage.gaussian_filter(values, sigma, mode="mirror", radius=reach(sigma))
    np.testing.assert_allclose(blur(values, sigma), want, rtol=1e-5)


def test_padding_reads_any_layout_and_type():
    values = np.random.default_rng(0).random((3, 2, 9, 40), "f4")
    views = values[::2, :, ::-2, 3:], values[..., ::3], values.T, values > 0.5, values.astype(">f4")
    for view in (*views, np.broadcast_to(values[0, 0, 0], (4, 40))):
        want = np.pad(view, [(0, 0)] * (view.ndim - 2) + [(2, 2), (3, 3)], "reflect")
        np.testing.assert_array_equal(padded(view, 2, 3), want)
