"""Moire, halftones, printed rules and dashes, as users meet them."""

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
from refsep.methods.separate.estimators.interface import Assessment
from refsep.methods.separate.estimators.plane import Plane
from refsep.methods.separate.estimators.unet import weights
from refsep.methods.separate.estimators.unet.estimator import LOOKS, UNet
from refsep.methods.separate.select import scorer
from refsep.methods.separate.select.looks import weight
from refsep.methods.separate.transforms import notches
from refsep.methods.separate.transforms.domain import ADDS
from sample_data import printing, screens, sounder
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


@cache
def chart():
    """A black trace on a red grid that wanders with the paper; the same without the grid; and where the trace is."""
    y, x = np.indices((192, 256))
    places = x + 1.2 * np.sin(y / 37), y + 1.2 * np.sin(x / 45)
    ink = np.maximum(
        *(np.exp(-((((at + 6) % 12 - 6) / 0.9) ** 2)) * depth for at, depth in zip(places, (0.5, 0.25), strict=True))
    )
    trace = np.exp(-(((y - 140 - 14 * np.sin(x / 17)) / 1.8) ** 4))
    clean = 0.95 * (1 - 0.9 * trace[..., None]) + 0.004 * np.random.default_rng(0).normal(size=(192, 256, 3))
    return (clean * (1 - ink[..., None] * [0.1, 1, 0.9])).astype("f4"), clean.astype("f4"), trace > 0.9


@pytest.mark.parametrize("told", [{"box": BOX}, {"kind": "rules"}])
def test_rules_that_wander_go_and_leave_the_paper_white_and_the_ink_whole(told):
    image, clean, trace = chart()
    result = refsep.separate(image, **told)
    assert looks(result) == ["rules"] and gain(image, clean, result.residual) > 14
    assert abs((result.residual - clean).mean((0, 1))).max() < 0.01
    assert result.residual[trace].max() < clean.max() / 2


def test_a_notch_is_found_only_where_the_ink_hides_the_rule():
    ink, rule = np.zeros((2, 1, 48, 48), "f4")
    ink[:, 20:29], rule[..., 22:25] = 0.7, -0.3
    hiding = notches.made(1 - np.maximum(ink, -rule), rule)
    np.testing.assert_allclose(hiding[:, 21:28], rule[:, 21:28], atol=1e-6)
    assert not hiding[:, :18].any() and not notches.made(1 - ink + rule, rule).any()


def test_a_blend_is_stored_and_obeys_the_strength(tmp_path):
    image = chart()[0]
    whole = refsep.separate(image, box=BOX, save_model=tmp_path / "m.npz").pattern
    np.testing.assert_allclose(refsep.separate(image, model=tmp_path / "m.npz").pattern, whole, atol=1e-4)
    half = refsep.separate(image, model=tmp_path / "m.npz", strength=0.5, tile=100).pattern
    assert np.std(half - whole / 2) < 0.1 * whole.std()
    assert not refsep.separate(chart()[1], model=tmp_path / "m.npz").pattern.any()


@pytest.mark.parametrize(("seed", "kind"), [(0, None), (1, None), (2, None), (0, "texture")])
def test_another_sounder_s_dashes_go(seed, kind):
    rng = np.random.default_rng(seed)
    clean, marks = sounder.echogram(rng, 224), np.zeros((224, 224))
    for y, x in rng.integers(224, size=(90, 2)):
        marks[y : y + 14, x] = rng.uniform(0.2, 0.35)
    result = refsep.separate(clean + marks, box=(20, 10, 150, 90), kind=kind)
    assert looks(result) == ["dashes"] and gain(clean + marks, clean, result.residual) > 7


def test_a_look_counts_by_what_it_is_expected_to_gain_beside_the_others():
    sure, doubted = Assessment(1.0, 8.0, 8.0, 5.0), Assessment(0.25, 8.0, 8.0, 0.5)
    assert [weight(sure, 0), weight(sure, 8), weight(doubted, 0)] == pytest.approx([1, 0.5, 0.25])
    assert 0 < weight(sure, 20) < 0.02 < weight(sure, 9) < 0.5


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
