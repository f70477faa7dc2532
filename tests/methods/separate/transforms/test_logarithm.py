import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from refsep.methods.separate.transforms import logarithm


@given(st.integers(0, 999), st.floats(0.01, 1), st.integers(-6, 6))
def test_only_a_value_far_under_those_around_it_is_lifted(seed, low, apart):
    """The dim pixel lies near the edge of a square of the quick proof, and the bright ones may lie beyond it."""
    light = np.random.default_rng(seed).uniform(1, 2, (1, 50, 61)).astype("f4")
    light[:, :, logarithm.REACH :] *= 8
    light[0, 20, logarithm.REACH + apart] = low
    near, far = (ndimage.gaussian_filter(light[0], s, mode="mirror", radius=r) for s, r in ((1.5, 5), (6, 18)))
    want = np.where(light <= logarithm.DIMMEST * near, logarithm.DIMMEST * far, light)
    values, lit = logarithm.of_light(light)
    np.testing.assert_allclose(values, logarithm.LOG_SCALE * np.log(want), atol=1e-5)
    assert lit.all()
