import itertools

import numpy as np
import oracles
import pytest
from scipy import ndimage
from skimage import data, restoration
from support import box_mask, striped

import refsep
from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Box, Canvas, Scale
from refsep.jit.buffers import buffer
from refsep.methods.denoise import steering, window


def noisy(sigma, colour=False):
    clean = (data.astronaut()[30:190, 150:310] if colour else data.camera()[100:260, 180:340]).astype("f4")
    return clean, clean + np.random.default_rng(0).normal(0, sigma, clean.shape).astype("f4")


def error(clean, estimate):
    return 10 * np.log10(((clean - estimate) ** 2).mean())


@pytest.mark.parametrize("colour", [False, True])
@pytest.mark.parametrize("sigma", [5, 20, 50])
def test_nlmeans_with_no_option_matches_tuned_scikit_image(sigma, colour):
    clean, image = noisy(sigma, colour)
    result, axis = refsep.nlmeans(image), -1 if colour else None
    tuned = [
        restoration.denoise_nl_means(image, p, 7, h * sigma, sigma=sigma, channel_axis=axis)
        for p in (3, 5, 7)
        for h in (0.4, 0.6, 0.8)
    ]
    assert result.parameters["sigma"] == pytest.approx(sigma, abs=2)
    assert error(clean, result.pattern) < min(error(clean, other) for other in tuned)


@pytest.mark.parametrize("colour", [False, True])
def test_patches_beat_single_pixels_and_those_beat_a_blur(colour):
    clean, image = noisy(25, colour)
    methods = ("anisotropic", "isotropic", "bilateral", "gaussian")
    errors = [error(clean, refsep.smooth(image, method=method).pattern) for method in methods]
    assert max(errors[:2]) < errors[2] < errors[3] < error(clean, image) - 3


@pytest.mark.parametrize("options", [{"window": "all"}, {"box": (0, 60, 160, 60)}])
def test_nlmeans_without_a_window_still_denoises(options):
    clean, image = noisy(25)
    assert error(clean, refsep.nlmeans(image, **options).pattern) < error(clean, image) - 5


def test_anisotropic_beats_isotropic_under_moderate_noise():
    clean, image = noisy(12)
    assert error(clean, refsep.smooth(image).pattern) < error(clean, refsep.smooth(image, method="isotropic").pattern)


def test_the_baselines_are_scipys_filters():
    image = striped().astype("f4")
    box, gaussian = (refsep.smooth(image, method=method, window=9).pattern for method in ("box", "gaussian"))
    np.testing.assert_allclose(box, ndimage.uniform_filter(image, 9, mode="mirror"), atol=1e-3)
    np.testing.assert_allclose(gaussian, ndimage.gaussian_filter(image, 1.5, mode="mirror", radius=4), atol=1e-3)


@pytest.mark.parametrize("name", ["nlmeans", "smooth"])
def test_tiles_leave_no_seam(name):
    image, denoise = noisy(20)[1], getattr(refsep, name)
    np.testing.assert_allclose(denoise(image, tile=50).pattern, denoise(image).pattern, atol=0.05)


def tile_and_steps(channels, search):
    unit = oracles.rescaled(striped(14, 19, channels)).astype("f4")
    tile = Canvas(ArraySource(unit, Axes("YXC", unit.shape)), 0, Scale(0, 1)).tile(Box(0, 0, 14, 19), search.margin)
    points, places = oracles.patch_rows(unit.astype(float), search.patch), np.argwhere(np.ones((14, 19)))
    return tile, unit.reshape(len(points), -1), points, places


def shares(logs, own, weight=0.2):
    weights = np.exp(logs)
    weights[own] = weight
    return weights / weights.sum()


@pytest.mark.parametrize(("channels", "patch"), [(None, (3, 5)), (3, (3, 3)), (3, (1, 1))])
def test_smooth_follows_equations_6_to_8(channels, patch):
    search = window.Search(patch, 7, 0.05 * patch[0] * patch[1], allowance=0.01, locality=0.08, own=0.2)
    tile, values, points, places = tile_and_steps(channels, search)
    isotropic, anisotropic = [], []
    for pixel, place in enumerate(places):
        near = np.flatnonzero(abs(places - place).max(1) <= 3)
        own, moved = (list(near).index(pixel), (places[near] - place) * np.sqrt(search.locality * search.epsilon))
        changed = points[near] - points[pixel]
        lengths = ((changed**2).sum(1) - search.allowance).clip(0) + (moved**2).sum(1)
        isotropic.append(shares(-lengths / search.epsilon, own) @ values[near])
        lengths[((places[near] - place) ** 2).sum(1) > 9] = np.inf
        weights, steps = shares(-lengths / search.epsilon, own), np.hstack([changed, moved])
        gradients = ((values[near] - weights @ values[near]).T * weights) @ steps
        tensor = gradients.T @ gradients
        normal, size = np.linalg.eigh(tensor)[1][:, -1], np.sqrt(np.trace(tensor))
        logs = -((size / 0.02 + 0.01) ** 0.25) * (lengths + 0.7 * (steps @ normal) ** 2) / search.epsilon
        anisotropic.append(shares(logs, own) @ values[near])
    for got, want in [
        (window.averaged(tile, search), isotropic),
        (steering.steered(tile, search, 0.7, 0.02), anisotropic),
    ]:
        np.testing.assert_allclose(got.reshape(len(got), -1).T, want, atol=1e-3)


def test_blended_weights_are_sums_over_the_patches_that_share_a_pixel():
    search = window.Search((5, 3), 5, 0.6, allowance=0.02, blend=3, own=0.2)
    tile, values, points, _ = tile_and_steps(None, search)
    image, patches, got = values.reshape(14, 19), points.reshape(14, 19, -1), window.averaged(tile, search)[0]
    for y, x in [(3, 3), (7, 12), (10, 15)]:
        around = [[patches[y + i - 3 : y + i, x + j - 3 : x + j] for j in range(5)] for i in range(5)]
        distances = ((np.array(around) - around[2][2]) ** 2).sum(-1)
        weights = np.exp(-(distances - 0.02).clip(0) / 0.6).sum((2, 3))
        assert got[y, x] == pytest.approx(
            shares(np.log(weights).ravel(), 12, 9 * 0.2) @ image[y - 2 : y + 3, x - 2 : x + 3].ravel(), abs=5e-5
        )


@pytest.mark.parametrize("threads", [1, 3])
def test_many_blocks_give_the_plain_sums_whatever_their_memory_held(monkeypatch, threads):
    def poisoned(*shape, zeroed=True):
        made = buffer(*shape)
        made.base[:] = 0 if zeroed else np.nan
        return made

    monkeypatch.setattr(window, "buffer", poisoned)
    unit = oracles.rescaled(striped(75, 333))[..., 0]
    for radius in (0, 1, 2, 4):
        padded, real = np.pad(unit, radius + 2, "reflect"), np.pad(np.ones(unit.shape), radius + 2)
        sums, inner = np.zeros((2, *unit.shape)), np.s_[radius + 2 : -radius - 2, radius + 2 : -radius - 2]
        for offset in itertools.product(range(-radius, radius + 1), repeat=2):
            other, counted = (np.roll(each, offset, (0, 1)) for each in (padded, real))
            weight = np.exp(-15 * ndimage.uniform_filter((padded - other) ** 2, (3, 5)) / 0.3) * counted
            sums += [(weight * other)[inner], weight[inner]]
        got = refsep.nlmeans(unit, literal=True, patch=(3, 5), window=2 * radius + 1, epsilon=0.3, threads=threads)
        np.testing.assert_allclose(got.pattern, sums[0] / sums[1], atol=1e-4)


@pytest.mark.parametrize("literal", [False, True])
@pytest.mark.parametrize("epsilon", [1e-19, 1e-9, 1e-5, np.inf])
def test_at_any_width_a_mean_lies_among_its_neighbours(epsilon, literal):
    image = np.kron(np.random.default_rng(0).random((5, 6)), np.ones((16, 16))).astype("f4")
    got = refsep.nlmeans(image, literal=literal, patch=5, window=9, epsilon=epsilon, sigma=0.01).pattern
    assert (got >= ndimage.minimum_filter(image, 9) - 1e-5).all()
    assert (got <= ndimage.maximum_filter(image, 9) + 1e-5).all()


def test_a_cube_falls_back_to_isotropic():
    with pytest.warns(refsep.RefsepWarning, match="isotropic is used"):
        assert refsep.smooth(striped(channels=20), axes="YXC").parameters["method"] == "isotropic"


def test_a_mask_goes_with_a_wide_patch():
    image = striped(70, 80)
    result = refsep.nlmeans(image, box_mask(image.shape, width=12, height=12), patch=51)
    assert np.corrcoef(result.pattern.ravel(), image.ravel())[0, 1] > 0.9
