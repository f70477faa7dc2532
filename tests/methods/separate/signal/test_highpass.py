import numpy as np
import pytest
from scipy import ndimage

from refsep.methods.separate.signal import highpass


@pytest.mark.parametrize("share", [1, 0.7])
@pytest.mark.parametrize("shape", [(1, 9), (30, 131)])
def test_the_detail_is_what_a_normalised_convolution_leaves(shape, share):
    rng = np.random.default_rng(0)
    values, known = rng.random((2, *shape), "f4"), rng.random(shape) < share

    def blur(part):
        return ndimage.gaussian_filter(part.astype(float), highpass.SIGMA, mode="constant", truncate=3, axes=(-2, -1))

    want = (values - blur(values * known) / blur(known)) * known
    np.testing.assert_allclose(highpass.detail(values, known), want, atol=1e-5)
