import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from refsep.numerics.order_statistics import median, median_of_five, quantile


@given(st.lists(st.integers(-9, 9) | st.floats(-1e6, 1e6), min_size=1, max_size=300), st.floats(0, 1))
def test_they_are_numpys(values, share):
    values = np.array(values, "f8")
    np.testing.assert_allclose(quantile(values, share), np.quantile(values, share), atol=1e-6)
    np.testing.assert_allclose(median(values[None, ::-1]), np.median(values), atol=1e-6)


def test_a_nan_or_no_values_give_nan_and_the_largest_do_not_overflow():
    assert np.isnan(median(np.array([1, np.nan, 2, 3]))) and np.isnan(median(np.zeros(0)))
    assert median(np.array([-1.7e308, 1.7e308])) == 0 and median(np.array([1, np.inf, np.inf])) == np.inf


def test_the_median_of_any_five():
    fives = np.indices((5,) * 5)
    np.testing.assert_array_equal(median_of_five(*fives), np.median(fives, 0))
