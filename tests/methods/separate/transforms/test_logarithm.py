import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from refsep.methods.separate.transforms import logarithm


@given(st.integers(0, 60), st.integers(0, 60), st.floats(0.01, 1), st.integers(-6, 6), st.booleans())
def test_only_a_value_far_under_those_around_it_is_lifted(edge, place, low, apart, upright):
    """The dim pixel lies near a step up to bright ones, wherever the bands of the quick proof end."""
    light = np.random.default_rng(0).uniform(1, 2, (1, 61, 61)).astype("f4")
    light[:, :, edge:] *= 8
    light[0, place, np.clip(edge + apart, 0, 60)] = low
    light = light if upright else light.swapaxes(1, 2)
    near, far = (ndimage.gaussian_filter(light[0], s, mode="mirror", radius=r) for s, r in ((1.5, 5), (6, 18)))
    want = np.where(light <= logarithm.DIMMEST * near, logarithm.DIMMEST * far, light)
    values, lit = logarithm.of_light(light)
    np.testing.assert_allclose(values, logarithm.LOG_SCALE * np.log(want), atol=1e-5)
    assert lit.all()
    np.testing.assert_allclose(logarithm.of_light(-light - 2**-10, -(2**-10), -1)[0], values, atol=1e-5)


def test_one_pattern_s_share_of_the_light():
    gains = np.r_[0, np.nan, 1e-4, np.linspace(-9, 9, 37)]
    shares = logarithm.to_shares((logarithm.LOG_SCALE * gains)[None].astype("f4"))[0]
    np.testing.assert_allclose(shares, 1 - np.exp(-gains.clip(-8, 8)), 1e-5, 2e-7)
    assert shares[0] == 0
