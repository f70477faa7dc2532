"""Waves that hold their phase across an image."""

import numpy as np
import pytest
from skimage import data
from support import X, Y, cleaned, left, picture, wave

import refsep

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning", "error::RuntimeWarning")


def test_waves_of_very_different_periods_all_go_and_are_logged():
    image = picture() + 0.03 * (wave(0.5, 4.3) + wave(2, 9) + wave(1.2, 25))
    result, out = cleaned("separate", image)
    found = sorted((each["period"], each["angle"]) for each in result.findings["waves"])
    np.testing.assert_allclose(found, [(4.3, 118.65), (9, 24.59), (25, 158.75)], atol=0.15)
    assert left(image, picture(), out) < 0.04


def test_a_checkerboard_of_pixels_is_not_counted_twice():
    image = picture() + 0.03 * (-1.0) ** (X + Y) + 0.02 * wave()
    assert left(image, picture(), cleaned("separate", image)[1]) < 0.05


def test_a_model_finds_another_images_own_phase_and_drifted_frequency():
    model = cleaned("separate", picture() + 0.05 * wave())[0].model
    y, x = np.mgrid[:160, :1120]
    clean = np.tile(picture(), 7)
    image = clean + 0.03 * np.cos(2 * np.pi * (x * np.cos(0.502) + y * np.sin(0.502)) / 6.02)
    assert left(image, clean, refsep.separate(image, model=model).residual) < 0.03


def test_a_wave_that_covers_only_a_part_is_taken_only_there():
    result = cleaned("separate", picture() + 0.05 * wave() * (X < 90))[0]
    assert result.pattern[:, :80].std() > 0.033 and result.pattern[:, 110:].std() < 0.002


@pytest.mark.parametrize("other", [wave() * (Y < 80), wave(0.5, 5.2)], ids=["on half", "drifted far"])
def test_a_plane_on_which_it_is_not_exact_is_left_to_the_cascade(other):
    planes = picture() + 0.05 * np.array([wave(), other])
    result, out = cleaned("separate", planes, axes="ZYX")
    assert result.findings["waves"] and abs(out[1] - picture())[100:].mean() <= abs(0.05 * other[100:]).mean() + 0.001
    assert left(planes[1], picture(), out[1]) < (0.3 if not other[100:].any() else 1)


def test_a_faint_broad_wave_is_found_among_a_photographs_edges():
    clean, (y, x) = data.camera() / 255, np.mgrid[:512, :512]
    image = clean + 0.02 * np.sin((x + 0.4 * y) / 0.9) + 0.002 * np.sin((0.6 * x - 0.8 * y) * 2 * np.pi / 40)
    periods = [each["period"] for each in refsep.separate(image, kind="waves").findings["waves"]]
    assert any(abs(period - 40) < 0.5 for period in periods)


@pytest.mark.parametrize("seed", range(4))
def test_a_discs_edge_is_no_broad_wave(seed):
    image = picture(seed) + 0.04 * wave(0.3 + 0.5 * seed, 5 + seed)
    assert left(image, picture(seed), refsep.separate(image, kind="waves").residual) < 0.02
