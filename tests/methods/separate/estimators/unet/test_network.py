"""The U-Net's parts, each against a plain form of it."""

import numpy as np
import pytest
from scipy import ndimage

from refsep.methods.separate.estimators.unet import bands, network


def test_the_convolution_against_scipy():
    rng = np.random.default_rng(0)
    images, kernel = rng.normal(size=(2, 5, 7, 3)).astype("f4"), rng.normal(size=(3, 3, 3, 4)).astype("f4")
    want = [
        [sum(ndimage.correlate(image[..., i], kernel[..., i, o], mode="constant") for i in range(3)) for o in range(4)]
        for image in images
    ]
    np.testing.assert_allclose(network.convolve(images, kernel), np.moveaxis(want, 1, -1), atol=1e-5)


def test_pixels_are_gathered_in_squares_and_spread_again():
    images = np.arange(2 * 4 * 6 * 3).reshape(2, 4, 6, 3)
    gathered = network._gathered(images)
    np.testing.assert_array_equal(gathered[1, 1, 2], images[1, 2:4, 4:6].ravel())
    np.testing.assert_array_equal(network._spread(gathered), images)


def test_the_opponent_colours_are_a_rotation():
    np.testing.assert_allclose(network.OPPONENT @ network.OPPONENT.T, np.eye(3), atol=1e-6)


def test_the_dark_lines_sum_to_what_a_closing_fills_and_the_first_is_what_lasts():
    sheet = np.ones((1, 40, 40), "f4")
    sheet[:, 10:12], sheet[:, 25:29, 25:29] = 0.7, 0.2
    lasting, rest = bands.dark_lines(sheet, np.ones((40, 40), bool))
    np.testing.assert_allclose(lasting + rest, sheet - 1, atol=1e-5)
    np.testing.assert_allclose([lasting[0, 10], rest[0, 10]], [[-0.3] * 40, [0] * 40], atol=1e-5)
    np.testing.assert_allclose(lasting[0, 20:], 0, atol=1e-5)


@pytest.mark.parametrize("look", bands.OF_LOOK)
def test_what_is_not_known_changes_no_input(look):
    rng, known = np.random.default_rng(0), np.ones((32, 32), bool)
    values, known[5:20, 9:30] = rng.random((3, 32, 32), "f4"), False
    marked = network.contrasts(look, values, known)
    for ours, theirs in zip(
        *(network.inputs(look, v, known, marked) for v in (values, values + 9 * ~known)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
