"""The scorer's network, and the measures that it is shown."""

import numpy as np
import pytest
from scipy import ndimage
from support import X, picture, row_offsets, wave

from refsep.engine.tiles import Box
from refsep.methods.separate.rendering.fitted_plane import FittedPlane
from refsep.methods.separate.select import judge, regions, result_measures, scorer, surroundings
from refsep.methods.separate.signal import octaves
from refsep.methods.separate.transforms.domain import ADDS
from refsep.options import KINDS, Settings


def measured(pattern, residual):
    region = regions.Region(pattern[None], residual[None], np.ones(pattern.shape, bool), Box(0, 0, *pattern.shape))
    return result_measures.measure([region], 1)


def test_the_network_against_a_plain_one():
    network, rng = scorer.shipped()[0], np.random.default_rng(0)
    inputs, members = rng.normal(size=network.first.shape[1] - 1).astype("f4"), []
    for layers in zip(*network, strict=True):
        values = inputs.astype(float)
        for index, layer in enumerate(layers):
            values = np.r_[values, 1] @ layer
            values = values / (1 + np.exp(-values)) if index < 2 else values
        members.append(values)
    np.testing.assert_allclose(np.concatenate([*network.outputs(inputs).values()]), np.mean(members, 0), atol=1e-3)


def test_the_measures_do_not_follow_the_contrast_or_the_brightness():
    one, other = measured(0.03 * wave(), picture()), measured(3 * wave() + 7, 100 * picture() - 2)
    assert len(one.ratios) == result_measures.COUNT and other.energy == pytest.approx(1e4 * one.energy, rel=1e-3)
    assert np.median(abs(one.ratios - other.ratios)) < 1e-3 and abs(one.ratios - other.ratios).max() < 0.2


def test_the_measures_are_those_of_the_transposed_image():
    one, other = measured(0.03 * row_offsets(), picture()), measured(0.03 * row_offsets().T, picture().T)
    assert np.quantile(abs(one.ratios - other.ratios), 0.8) < 0.05


@pytest.mark.parametrize("shape", [(1, 1), (3, 200), (17, 15)])
def test_a_tiny_region_has_finite_measures(shape):
    rng = np.random.default_rng(0)
    assert np.isfinite(measured(rng.normal(size=shape), rng.normal(size=shape)).ratios).all()


@pytest.mark.parametrize("shape", [(2000, 3000), (200, 9000), (800, 800)])
def test_the_windows_of_a_large_plane_lie_in_it_and_hold_the_mark(shape):
    marked = Box(60, 700, 50, 50)
    first, *others = boxes = regions.windows(shape, marked)
    assert all(box.grown((0, 0), shape) == box for box in boxes) and len(set(others)) == len(others) > 1
    assert first.top <= 60 and first.left <= 700 and first.left + first.cols >= 750


def test_the_octaves_sum_to_the_image_and_have_the_response_that_is_stated():
    shares, tone = np.array([1, 0.2, 0.7, 0.1, 0.5, 0.9]), np.cos(2 * np.pi * X[0] / 16)

    def blur(values, sigma):
        return ndimage.gaussian_filter1d(values, sigma, mode="wrap")

    assert np.array_equal(octaves.weigh(np.ones(octaves.BANDS), tone, blur), tone)
    np.testing.assert_allclose(
        octaves.weigh(shares, tone, blur), octaves.response(shares, np.array([1 / 16])) * tone, atol=1e-3
    )


def test_the_inputs_name_the_kind_where_they_are_said_to():
    region = regions.Region(*np.ones((2, 1, 4, 4)), np.ones((4, 4), bool), Box(0, 0, 4, 4))
    case = judge.case(FittedPlane(ADDS), Settings(kind="rows"), (4, 4), [region], result_measures.NOTHING, None)
    assert len(case.inputs) + surroundings.AUTO == judge.AUTO
    assert case.inputs[judge.KIND].tolist() == [kind == "rows" for kind in KINDS]
