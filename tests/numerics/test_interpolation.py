"""Reading between pixels, against SciPy."""

import numpy as np
import pytest
from scipy import ndimage

from refsep.numerics import interpolation

METHODS = [(interpolation.linear, 1), (interpolation.cubic, 3)]


@pytest.mark.parametrize("shape", [(2, 37, 23), (1, 1, 9), (3, 2, 1)])
@pytest.mark.parametrize(("method", "order"), METHODS)
def test_it_gives_what_scipy_gives(method, order, shape):
    rng = np.random.default_rng(0)
    images = rng.normal(size=shape).astype("f4")
    y, x = (np.r_[0, n - 1, rng.uniform(0, n - 1, 98)].reshape(20, 5) for n in shape[1:])
    want = [ndimage.map_coordinates(image, [y, x], order=order, mode="nearest") for image in images]
    np.testing.assert_allclose(method(images, y, x), want, atol=3e-5)


@pytest.mark.parametrize("method", [method for method, _ in METHODS])
def test_a_place_outside_has_the_value_at_the_edge(method):
    image = np.arange(12, dtype="f4").reshape(1, 3, 4)
    read = method(image, np.array([-1e9, np.inf, np.nan, 1]), np.array([1, 1e12, 2, -np.inf]))
    np.testing.assert_allclose(read, [[1, 11, 2, 4]], atol=1e-4)


@pytest.mark.parametrize("frequency", [0.05, 0.3, 0.45])
def test_the_cubic_keeps_its_stated_share_of_a_wave(frequency):
    x = np.linspace(40, 240, 4000, endpoint=False)
    wave = np.cos(2 * np.pi * frequency * np.arange(280.0))[None, None].astype("f4")
    kept = 2 * np.mean(interpolation.cubic(wave, 0 * x, x) * np.cos(2 * np.pi * frequency * x))
    assert kept == pytest.approx(interpolation.cubic_response(np.array(frequency)), abs=1e-3)
