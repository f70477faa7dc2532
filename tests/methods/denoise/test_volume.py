"""`nlmeans --depth`."""

import itertools

import numpy as np
import pytest
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import refsep
from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Box, Canvas, Scale
from refsep.methods.denoise import volume, window
from sample_data import stacks


def dense(stack, plane, near, search):
    """Every neighbour's weight, from the definition."""
    reach, radius = search.margin, search.window // 2
    inner = np.s_[reach[0] : -reach[0], reach[1] : -reach[1]]
    values = np.pad(stack, [(0, 0), reach[:1] * 2, reach[1:] * 2, (0, 0)], "reflect")
    real = np.pad(np.ones(stack.shape[1:3]), [reach[:1] * 2, reach[1:] * 2])
    total = np.full(real.shape, search.own * search.blend**2)
    sums = values[plane] * total[..., None]
    for other, dy, dx in itertools.product(near, *[range(-radius, radius + 1)] * 2):
        if dy**2 + dx**2 > radius * (radius + 1) or (other, dy, dx) == (plane, 0, 0):
            continue
        moved, steps = np.roll(values, (-dy, -dx), (1, 2)), [s for s in (-1, 0, 1) if {plane + s, other + s} <= {*near}]
        squares = np.mean([((values[plane + s] - moved[other + s]) ** 2).sum(2) for s in steps], 0)
        distance = ndimage.correlate(squares, np.ones(search.patch))
        logs = np.maximum(distance - search.allowance, 0) / search.epsilon
        weights = np.exp(-logs - search.locality * (dy**2 + dx**2 + (other - plane) ** 2))
        weights = ndimage.correlate(weights, np.ones((search.blend,) * 2)) * np.roll(real, (-dy, -dx), (0, 1))
        sums, total = sums + weights[..., None] * moved[other], total + weights
    return (sums / total[..., None])[inner]


@pytest.mark.parametrize(("plane", "channels", "patch"), [(0, 1, (3, 3)), (3, 1, (5, 3)), (4, 2, (1, 5))])
def test_against_the_definition(plane, channels, patch):
    stack = np.random.default_rng(plane).random((6, 37, 23, channels), "f4")
    canvas, search = (
        Canvas(ArraySource(stack, Axes("ZYXC", stack.shape)), plane, Scale(0, 1)),
        window.suited(patch, 5, 0.5, 0.4),
    )
    found = volume.averaged(canvas.deep_tile(Box(0, 0, 37, 23), search.margin, 5), search)
    np.testing.assert_allclose(np.moveaxis(found, 0, 2), dense(stack, plane, canvas.near(5), search), atol=1e-4)


@pytest.fixture(scope="module")
def noisy():
    rng = np.random.default_rng(5)
    clean = stacks.foam(rng, 8, 64)
    return stacks.Stack((clean + rng.normal(0, 0.07, clean.shape)).astype("f4"), clean)


def test_it_beats_single_planes_and_scikit_image_tuned(noisy):
    peer = max(noisy.gain(denoise_nl_means(noisy.image, 3, 3, h * 0.07, sigma=0.07)) for h in (0.4, 0.6, 0.9))
    deep, flat = (noisy.gain(refsep.nlmeans(noisy.image, depth=depth).pattern) for depth in (5, 1))
    assert deep > max(peer, flat + 1.5)


def test_tiles_agree_and_a_lost_plane_costs_the_others_little(noisy):
    image = noisy.image.copy()
    image[3], image[5, 20:30, 20:30] = np.nan, np.nan
    whole = refsep.nlmeans(image, depth=5).pattern
    np.testing.assert_allclose(refsep.nlmeans(image, depth=5, tile=24).pattern, whole, atol=1e-4)
    assert np.array_equal(np.isnan(whole), np.isnan(image)) and np.nanstd(whole[2:5] - noisy.clean[2:5]) < 0.03


def test_one_time_s_stack_does_not_see_the_next(noisy):
    image = noisy.image.reshape(2, 4, 64, 64)
    both = refsep.nlmeans(image, depth=5, range=(0, 1)).pattern
    np.testing.assert_allclose(both[1], refsep.nlmeans(image[1], depth=5, range=(0, 1), axes="ZYX").pattern, atol=1e-5)


def test_what_it_cannot_do_is_said(noisy):
    with pytest.raises(refsep.UsageError, match="--literal"):
        refsep.nlmeans(noisy.image, depth=3, literal=True)
    with pytest.warns(refsep.RefsepWarning, match="one plane"):
        refsep.nlmeans(noisy.image[0], depth=3)
