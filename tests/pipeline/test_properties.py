"""What holds on any input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import X, Y, cleaned, picture, row_offsets, wave

each_command = pytest.mark.parametrize("name", ["separate", "nlf", "pnlf", "diffuse", "nlmeans", "smooth"])
pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning", "error::RuntimeWarning")
few = settings(max_examples=4)
SIDE = 112


@st.composite
def images(draw):
    """A pattern that adds or multiplies, in one channel or two, with any of the things that are not the picture."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    pattern = [wave(rng.uniform(0, 3), rng.uniform(4, 9)), row_offsets(rng.integers(99))][rng.integers(2)]
    clean = picture() ** rng.uniform(1, 3)
    image = clean * np.exp(0.15 * pattern) if rng.random() < 0.4 else clean + 0.04 * pattern
    image = image + rng.normal(0, 0.01, Y.shape)
    hazards = [(np.hypot(X - 90, Y - 85) < 9, np.nan), (X + Y > 190, 0), ((X == 70) & (Y == 30), 1e9), (Y == 75, 0.3)]
    for place, value in hazards:
        image = np.where(place & (rng.random() < 0.5), value, image)
    image = np.dstack([image, 100 * image[:, ::-1]]) if rng.random() < 0.3 else image
    return image[:SIDE, :SIDE].astype("f4")


def gap(got, want, pattern):
    sane = abs(want) < 1e6
    return abs(got - want)[sane].max() / np.ptp(pattern[sane & (abs(pattern) < 1e6)])


@each_command
@few
@given(images(), st.sampled_from([2.0**-70, 0.37, 1e4, 1e26]))
def test_results_are_finite_sum_to_the_input_and_scale_with_it(name, image, factor):
    (result, out), known = cleaned(name, image), ~np.isnan(image)
    assert np.isfinite(result.pattern[known]).all() and np.isfinite(result.residual[known]).all()
    np.testing.assert_allclose(result.pattern + result.residual, image, atol=1e-4, rtol=1e-6)
    assert gap(cleaned(name, image * np.float32(factor))[1] / factor, out, result.pattern) < 0.01


@each_command
@few
@given(images(), st.sampled_from([1e3, -1e6, 3e38]), st.integers(0, SIDE - 1), st.integers(0, SIDE - 1))
def test_one_wild_pixel_changes_little_elsewhere(name, image, value, y, x):
    spoilt, away = image.copy(), np.hypot(Y - y, X - x)[:SIDE, :SIDE] > 12
    spoilt[y, x] = value
    before, after = (cleaned(name, each)[1] for each in (image, spoilt))
    assert np.array_equal(after[y, x], spoilt[y, x])
    assert np.nanmean((after - before)[away] ** 2) <= 0.2**2 * np.nanmean((image - before)[away] ** 2)


@each_command
@few
@given(images(), st.integers(40, 90))
def test_tiled_equals_whole(name, image, tile):
    (result, whole), (parts, tiled) = cleaned(name, image), cleaned(name, image, tile=tile)
    assert gap(tiled, whole, result.pattern) < (0.02 if name == "separate" else 2e-4)
    assert all(parts.findings[key] == result.findings[key] for key in ("wild_values", "blank_values", "repaired_lines"))
