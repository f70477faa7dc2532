"""What is repaired as a detector's line, and the print that is not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from support import cleaned, left, picture, row_offsets

import refsep
from refsep.methods.separate.estimators.stripes import defective_lines

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
PROSE = "a so-called minimum is seven in a series : we owe -7.5 = sum - excise"
CAPITALS = "THE LEFT FEE 1234-56 EFFECT 77.25"


def page(text, size, rng):
    """Black on white, under a blank margin."""
    sheet = Image.new("L", (320, 256), 255)
    for y in range(70, 240, size + 4):
        ImageDraw.Draw(sheet).text((6, y), " ".join(rng.choice(text.split(), 30)), 0, ImageFont.load_default(size))
    return np.asarray(sheet, float)


@given(st.sampled_from([PROSE, CAPITALS]), st.integers(8, 30), st.sampled_from([0, 0.6]), st.integers(0, 999))
def test_no_row_of_print_is_defective(text, size, blur, seed):
    rng = np.random.default_rng(seed)
    scan = ndimage.gaussian_filter(page(text, size, rng), blur) + rng.normal(0, 1.5, (256, 320))
    assert not len(defective_lines.find(scan.T))


@pytest.mark.parametrize(
    "defect",
    [
        lambda line, rng: 0.1 + rng.normal(0, 0.003, line.shape),
        lambda line, rng: line + rng.normal(0, 0.05, line.shape),
        lambda line, rng: line + 0.05 * np.sign(np.sin(np.arange(len(line)) / 3.3)),
    ],
    ids=["unresponsive", "fluctuating", "blinking"],
)
def test_a_detectors_line_is_defective_though_it_crosses_edges(defect):
    image = picture()
    image[:, 125] = defect(image[:, 125], np.random.default_rng(1))
    assert defective_lines.find(image).tolist() == [125]


def test_print_under_row_banding_keeps_its_hyphens():
    rng = np.random.default_rng(0)
    clean = 20 + 0.8 * page(PROSE, 13, rng) + rng.normal(0, 1, (256, 320))
    image = clean + rng.normal(0, 3, (256, 1))
    result = refsep.separate(image, box=(60, 4, 200, 60))
    assert not result.findings["repaired_lines"] and abs(result.residual - clean).max() < 12
    assert left(image, clean, result.residual) < 0.5


@pytest.mark.parametrize("name", ["separate", "pnlf"])
def test_the_paper_between_a_letter_and_its_dot_is_not_stuck(name):
    image = page(PROSE, 13, np.random.default_rng(0))
    image[:64] = 200 + np.random.default_rng(1).normal(0, 1, (64, 320)) + np.random.default_rng(2).normal(0, 6, (64, 1))
    image[30] = 255
    assert getattr(refsep, name)(image, box=(60, 4, 200, 56)).findings["repaired_lines"] == [{"row": 30, "planes": [0]}]


@pytest.mark.parametrize(("name", "noise"), [("separate", 0), ("separate", 0.003), ("pnlf", 0)])
def test_a_border_that_stops_short_of_both_edges_is_drawn_and_stays(name, noise):
    image = picture() + 0.02 * row_offsets().T
    image[8:-8, [90, 151]] = image[[8, -9], 90:152] = 0.05 + noise * np.random.default_rng(0).normal(size=(1, 1))
    image[8:-8, [90, 151]] += np.random.default_rng(1).normal(0, noise, (144, 2))
    result, out = cleaned(name, image)
    assert not result.findings["repaired_lines"] and out[8:-8, [90, 151]].mean() < 0.12


def test_a_line_that_is_stuck_from_some_point_to_the_edge_is_repaired_only_there():
    image = picture() + 0.02 * row_offsets().T
    image[70:, 100] = 0.05
    result, out = cleaned("separate", image)
    assert result.findings["repaired_lines"] == [{"column": 100, "planes": [0]}]
    assert abs(out - picture())[:, 100].mean() < 0.01


def test_only_the_bad_pixels_of_a_defective_line_are_replaced():
    image = picture() + 0.02 * row_offsets().T
    image[24:, 100] += np.random.default_rng(0).normal(0, 0.1, 136)
    result, out = cleaned("separate", image)
    assert result.findings["repaired_lines"] == [{"column": 100, "planes": [0]}]
    interpolated = np.isclose(out[:, 100], out[:, [99, 101]].mean(1), atol=1e-6)
    assert interpolated[24:].all() and interpolated[:18].mean() < 0.5


def test_a_wandering_line_is_defective_though_its_usual_offset_suits_both_its_ends():
    clean, pattern = picture(), np.zeros_like(picture())
    pattern[:, 125] = 0.1
    pattern[8:-8, 125] += 0.1 * np.sign(np.sin(np.arange(len(clean) - 16) / 9))
    assert defective_lines.beyond_correction(clean + pattern, pattern, 0).tolist() == [125]
