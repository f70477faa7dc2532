"""A screen's moire and a halftone, as users meet them."""

import hashlib
import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from skimage import data
from support import MARK, log, part, picture, row_offsets, saved, wave

import refsep
from refsep.engine.axes import ArraySource, Axes
from refsep.engine.tiles import Box, Canvas, Scale
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.unet import weights
from refsep.methods.separate.estimators.unet.estimator import LOOKS, UNet
from refsep.methods.separate.select import scorer
from refsep.methods.separate.transforms.domain import ADDS
from sample_data import printing, screens
from training.shipping import RECORDS

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning", "error::RuntimeWarning")
BOX = (8, 8, 90, 70)


def gain(image, clean, out):
    return 10 * np.log10(np.mean((image - clean) ** 2) / np.mean((out - clean) ** 2))


def looks(result):
    return [each["look"] for each in result.findings.get("looks", [])]


@cache
def screen(shape=(192, 256), turn=0.0):
    """Curved fringes of changing breadth, in hue and in brightness, over a sky and a launch pad."""
    y, x = np.indices(shape) + np.array([40.0, 60.0])[:, None, None]
    phase = (turn + (x * x - 0.6 * y * y + x * y) / 12 / max(shape))[..., None]
    fringes = 0.07 * np.cos(2 * phase + np.array([0, 2.4, 3.6])) + 0.025 * np.cos(4 * phase + x[..., None] / 3)
    clean = (
        np.pad(data.rocket(), [(0, 900), (0, 900), (0, 0)], "symmetric")[: shape[0], 200 : 200 + shape[1]] / 400 + 0.3
    )
    clean += 0.004 * np.random.default_rng(0).normal(size=clean.shape)
    return (clean * (1 + fringes)).astype("f4"), clean.astype("f4")


@pytest.mark.parametrize("told", [{"box": BOX}, {"kind": "waves"}])
def test_fringes_that_curve_and_crowd_go(told):
    image, clean = screen()
    result = refsep.separate(image, **told)
    assert looks(result) == ["moire"] and gain(image, clean, result.residual) > 5 and not result.warnings


def test_the_simulated_screen_has_fringes_and_keeps_its_brightness():
    for seed in range(4):
        image, clean = screens.photographed(np.random.default_rng(seed), np.full((96, 128, 3), 0.6))
        assert clean.std((0, 1)).max() < 1e-3 < 0.005 < image.std() and abs(image.mean() - clean.mean()) < 0.05


def test_a_fine_colour_halftone_goes_by_its_kind_and_by_its_model(tmp_path):
    image, clean = printing.halftone(np.random.default_rng(2), (data.coffee()[:256, 150:406] / 255).astype("f4"), 3.5)
    result = refsep.separate(image, kind="screen", save_model=tmp_path / "m.npz")
    assert looks(result) == ["halftone"] and gain(image, clean, result.residual) > 15
    assert result.model.patterns[0].facts["recognised"] == 1
    np.testing.assert_allclose(refsep.separate(image, model=tmp_path / "m.npz").residual, result.residual, atol=1e-5)
    streaks = 0.03 * np.random.default_rng(0).normal(size=(256, 1, 1))
    streaked = refsep.separate(image + streaks, kind="screen")
    assert looks(streaked) and abs(np.mean(streaked.pattern * streaks)) < 0.3 * np.mean(streaks**2)


@pytest.mark.parametrize("share", [0.0, 0.15, 0.5, 1.0])
def test_a_faded_result_is_expected_to_gain_what_that_share_of_it_does(share):
    estimate, error = np.random.default_rng(0).normal(size=(2, 100_000)) * [[1], [0.2]]
    whole, part_of_it = (gain(estimate + error, 0, (1 - each) * estimate + error) for each in (1, share))
    assert scorer.faded(whole, share) == pytest.approx(part_of_it, abs=0.05)


def test_other_patterns_have_no_look():
    for pattern in (0.05 * wave(), 0.04 * row_offsets()):
        assert not looks(refsep.separate((picture() + pattern)[..., None] * [1, 0.9, 0.7], box=MARK))


def test_a_model_cleans_another_photograph_by_tiles_and_leaves_a_clean_one(cli):
    image, clean = screen(turn=1.0)
    for name, values in {"a": screen()[0], "b": image, "c": clean}.items():
        saved(f"{name}.npy", values)
    cli("separate a.npy --box 8,8,90,70 --save-model m.npz")
    cli("separate b.npy c.npy --model m.npz --tile 70")
    assert log("b")["findings"]["looks"] == [{"label": "1", "look": "moire"}]
    assert gain(image, clean, part("b", "residual")) > 5 and not part("c").any()


def test_a_box_that_is_read_for_itself_agrees_with_the_whole_plane():
    image = screen((256, 400))[0].copy()
    image[100:110, 200:230] = np.nan
    canvas = Canvas(ArraySource(image, Axes.of(image.shape, "YXC")), 0, Scale(0, 1))
    candidate = UNet("moire", np.full(6, 0.015, "f4"), 1, (8, 8, 70, 90))
    (whole,), box = candidate.fit(Plane.whole(canvas, ADDS)), Box(70, 165, 60, 75)
    ours, theirs = replace(whole, held=None).render(box), whole.render(box)
    assert np.std(ours - theirs) < 0.02 * theirs.std() and not theirs[:, 30:40, 35:65].any()


@pytest.mark.parametrize("look", LOOKS)
def test_the_weights_are_those_that_their_record_describes(look):
    hashes = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in weights.files(look)}
    assert json.loads((RECORDS / f"{look}.json").read_text())["sha256"] == hashes
