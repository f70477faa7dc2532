import numpy as np
import pytest
from skimage import data
from support import X, left, picture

import refsep
from refsep.methods.denoise.curves import Law

PHOTO = data.camera()[100:260, 180:340] / 255


@pytest.mark.parametrize("name", ["nlmeans", "smooth"])
def test_each_plane_and_each_band_does_as_it_would_alone(name):
    denoise, sigmas = getattr(refsep, name), np.array([0.004, 0.03, 0.1])
    for axes, clean in [("ZYX", np.array([PHOTO] * 3)), ("CYX", np.array([1000 * picture(), PHOTO, PHOTO.T]))]:
        stack = clean + (sigmas * clean.max((1, 2)))[:, None, None] * np.random.default_rng(0).normal(size=clean.shape)
        result = denoise(stack, axes=axes)
        for k in (1, 2):
            assert left(stack, clean, result.pattern, k) < 1.03 * left(stack[k], clean[k], denoise(stack[k]).pattern)
        found = [band["sigma"] for plane in result.findings["noise"] for band in plane["bands"]]
        np.testing.assert_allclose(found[1:], sigmas[1:], rtol=0.15)


@pytest.mark.parametrize(("peak", "gain", "offset"), [(8, 1, 0), (300, 1, 0), (300, 7, 100), (300, -1, 500)])
def test_photon_noise_does_as_well_as_after_anscombes_transform(peak, gain, offset):
    clean = peak * (PHOTO + 0.03) ** 2
    counts = np.random.default_rng(0).poisson(clean)
    result = refsep.nlmeans(gain * counts + offset)
    ours, theirs = (
        (result.pattern - offset) / gain,
        refsep.nlmeans(2 * np.sqrt(counts + 0.375), sigma=1).pattern ** 2 / 4 - 0.125,
    )
    errors = [left(counts**0.5, clean**0.5, out.clip(0) ** 0.5) for out in (ours, theirs)]
    assert errors[0] < 1.05 * errors[1] and ours.mean() == pytest.approx(clean.mean(), rel=0.04)
    assert result.findings["noise"][0]["bands"][0]["gain"] * np.sign(gain) == pytest.approx(abs(gain), rel=0.25)


@pytest.mark.parametrize(
    "law", [Law(0.3), Law(1e-4, 1e-4, 0, -1), Law(1e-4, 1e-4, 4e-4, -1), Law(1e-4, 1e-4, 0, 3, -1)]
)
def test_a_curve_has_the_slope_of_its_law_and_comes_back(law):
    values = np.linspace(-0.9, 2.5, 200)
    even = law.evened(values, 0)
    np.testing.assert_allclose(
        abs(np.gradient(even, values))[1:-1], (law.variance(values) ** -0.5 * np.ones(200))[1:-1], rtol=0.01
    )
    np.testing.assert_allclose(law.restored(even, 0), values, atol=1e-3)


def test_a_band_of_nan_costs_the_others_nothing():
    noisy = PHOTO + np.random.default_rng(0).normal(0, 0.05, PHOTO.shape)
    out = refsep.nlmeans(np.dstack([X * np.nan, noisy])).pattern
    np.testing.assert_allclose(out[..., 1], refsep.nlmeans(noisy).pattern, atol=1e-4)


def test_tiles_leave_no_trace_under_faint_noise():
    image = data.camera()[:200, 150:350]
    np.testing.assert_allclose(refsep.smooth(image, tile=70).pattern, refsep.smooth(image).pattern, atol=1e-3)
