"""`--auto`"""

import warnings

import numpy as np
import pytest
from skimage import data
from support import X, Y, log, part, picture, saved, scene, snr, wave

import refsep
from sample_data import fields


@pytest.mark.parametrize("kind", ["weave", "cloth", "lattice"])
def test_it_marks_a_texture_about_as_well_as_a_person(kind):
    made = scene(kind, 3, side=256, painted=True)
    found = refsep.separate(made.image, auto=True)
    x, y, width, height = found.findings["mark"]
    if abs(made.pattern[y : y + height, x : x + width]).mean() < 0.3 * abs(made.pattern[made.mask]).mean():
        # The crystal's other grain is as evident, and is then what goes.
        assert kind == "lattice" and found.pattern[made.mask].std() < 0.2 * made.pattern[made.mask].std()
    else:
        assert snr(made.pattern, found.pattern) > snr(made.pattern, refsep.separate(made.image, made.mask).pattern) - 2


@pytest.mark.parametrize(("seed", "gain"), [(19, 3), (22, 6), (23, 1.5)])
def test_stripes_too_faint_for_any_window_are_found_by_their_length(seed, gain):
    made = fields.made("pushbroom", seed)
    with warnings.catch_warnings(action="ignore"):
        assert made.improvement(refsep.separate(made.image, auto=True).residual) > gain


def test_a_coarse_pattern_in_a_large_image_gets_a_box_of_several_periods():
    y, x = np.indices((800, 800))
    truth = np.sin((x + 0.5 * y) / 11)
    found = refsep.separate(truth + np.random.default_rng(0).normal(0, 0.2, x.shape), auto=True)
    assert found.findings["mark"][2] > 180 and snr(truth, found.pattern) > 15


@pytest.mark.parametrize(
    "image",
    [
        data.camera()[::2, ::2],
        data.astronaut()[:256, :300],
        np.where(Y < 80, 0.002 * np.sin(Y + 3 * np.sin(X / 30)), np.random.default_rng(0).normal(0, 0.1, Y.shape)),
        np.ones((90, 90)),
        np.eye(5),
        np.where(X < 9, picture(), np.nan),
    ],
)
def test_an_image_without_a_pattern_is_left_as_it_is(image):
    with pytest.warns(refsep.RefsepWarning, match="no pattern is evident"):
        found = refsep.separate(image, auto=True)
    assert found.findings["mark"] is None and np.array_equal(found.residual, image, equal_nan=True)


def test_a_stack_whose_first_plane_is_dark_is_marked_on_another():
    stack = np.array([0 * X, picture(), picture(), picture() + 0.1 * wave()])
    assert snr(0.1 * wave(), refsep.separate(stack, auto=True).pattern[3]) > 10
    with pytest.warns(refsep.RefsepWarning, match="no pattern is evident"):
        refsep.separate(stack, auto=True, plane=1)


def test_a_model_of_nothing_is_spoken_of_when_it_is_saved_and_used(cli):
    assert "m.npz removes nothing" in cli(f"separate {saved('a.npy', picture())} --auto --save-model m.npz").said
    assert "model was learnt with no pattern" in cli("separate a.npy --model m.npz").said


def test_the_log_says_where_and_each_image_of_a_folder_gets_its_own_mark(cli, refusal):
    for name, half in (("top", Y < 90), ("bottom", Y > 70)):
        saved(f"in/{name}.npy", picture() + 0.1 * wave() * half)
    saved("in/bare.npy", picture())
    refusal("separate in --auto --box 1,1,9,9", "--auto")
    assert cli("separate in --auto").said.count("warning") == 1 and log("bare")["mark"] == [] and not part("bare").any()
    (_, top, _, tall), (_, bottom, _, _) = (log(name)["mark"][0]["box"] for name in ("top", "bottom"))
    assert top + tall <= 95 and bottom >= 65
    cli("separate --config refsep-out/top.run.json -o again")
    assert np.array_equal(part("top"), part("top", folder="again"))
