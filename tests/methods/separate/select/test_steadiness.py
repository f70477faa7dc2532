"""A small change of the image or of the mark makes a small change of the result."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import refsep
from sample_data import fields

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
scenes = st.builds(
    fields.made, st.sampled_from(["curtain", "infrared", "sky", "canvas"]), st.integers(0, 99), st.just(192)
)
few = settings(max_examples=4, phases=[Phase.generate])


def gain(made, image=None, box=None):
    """Beyond 20 dB no eye sees a difference."""
    made = made if image is None else fields.Made(image, made.clean, made.boxes)
    return min(made.improvement(refsep.separate(made.image, box=box or made.boxes).residual), 20)


@few
@given(scenes, st.integers(-3, 3), st.integers(-3, 3))
def test_a_moved_box(made, right, down):
    x, y, width, height = made.boxes[0]
    moved = np.clip([x + right, y + down], 0, 192 - width).tolist()
    assert abs(gain(made, box=(*moved, width, height)) - gain(made)) < 1.5


def change_on_its_side(made):
    x, y, width, height = made.boxes[0]
    return abs(gain(fields.Made(made.image.T, made.clean.T, [(y, x, height, width)])) - gain(made))


@few
@given(scenes)
def test_a_transposition(made):
    assert change_on_its_side(made) < 2


@pytest.mark.parametrize("seed", [0, 2, 8])
def test_a_transposition_of_hum(seed):
    assert change_on_its_side(fields.made("hum", seed, 192)) < 2


@few
@given(scenes)
def test_a_slightly_fainter_pattern(made):
    assert abs(gain(made, made.clean + 0.9 * (made.image - made.clean)) - gain(made)) < 2


@few
@given(scenes)
def test_a_second_run(made):
    once = refsep.separate(made.image, box=made.boxes).residual
    assert gain(made, once) > -1
