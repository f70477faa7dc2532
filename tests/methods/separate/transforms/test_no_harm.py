"""Light, bold things, colour, and what must stay."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter as blur
from scipy.ndimage import rotate
from support import MARK, X, Y, box_mask, cleaned, left, log, part, picture, row_offsets, saved, scene, snr, wave

import refsep

LIGHT = 10 ** (2 * blur(np.sign(np.sin(X / 14) * np.sin(Y / 17)) * ((X > 75) | (Y > 75)), 1.2).clip(-0.7, 0.7))


def test_a_gain_is_measured_and_dark_areas_improve_as_bright_ones_do():
    clean = 1000 * picture() * LIGHT
    image = clean * np.exp(0.1 * row_offsets())
    result, out = cleaned("separate", image)
    assert result.parameters["mixing"] == "multiply" and out.min() > 0
    assert left(image, clean, out, LIGHT < 0.05) < 0.5 and left(image, clean, out, LIGHT > 20) < 0.5
    assert cleaned("separate", image, mixing="add")[0].parameters["mixing"] == "add"


def test_an_offset_over_the_same_light_is_not_taken_for_a_gain():
    clean = picture() * LIGHT + 0.3
    image = clean + 0.05 * row_offsets()
    result, out = cleaned("separate", image)
    assert result.parameters["mixing"] == "add" and left(image, clean, out) < 0.5


def test_a_halftone_is_neither_a_gain_nor_a_few_waves():
    made = scene("halftone", 2)
    result = refsep.separate(made.image, made.mask)
    assert result.parameters["mixing"] == "add" and not result.findings["waves"]
    assert snr(made.pattern, result.pattern) > 20


@pytest.mark.parametrize("rate", [1.5, 40])
def test_counts_keep_their_zeros_and_their_noise(rate):
    clean, gain = rate * np.where(X > 110, 0.02, 1) * picture(), np.exp(0.35 * wave(0))
    counts = np.random.default_rng(0).poisson(clean * gain).astype("u2")
    result, out = cleaned("separate", counts)
    assert result.parameters["mixing"] == "multiply" and np.array_equal(out > 0, counts > 0) and out.min() == 0
    noise = (counts / gain - clean)[:, :100]
    assert 0.85 < ((out - clean)[:, :100] * noise).sum() / (noise**2).sum() < 1.15
    assert abs(((out - clean) * wave(0))[:, :100].sum()) < 0.4 * ((counts - clean) * wave(0))[:, :100].sum()


@pytest.mark.parametrize("height", [30, 3e3, 3e5])
def test_a_star_rings_nothing_even_in_the_mark(height):
    stars = sum(np.exp(-((X - x) ** 2 + (Y - y) ** 2) / 5) for x, y in ((110, 100), (30, 35)))
    clean = 100 + np.random.default_rng(0).normal(0, 0.3, Y.shape) + height * stars
    image = clean + row_offsets()
    out = cleaned("separate", image)[1]
    assert left(image, clean, out, np.hypot(X - 110, Y - 100) < 25) < 0.45 and abs(out - clean).max() < 4


@pytest.mark.parametrize("height", [10, 1000])
def test_the_edge_of_a_very_bright_area_rings_nothing(height):
    clean = picture() + height * blur(1.0 * (np.hypot(X - 110, Y - 115) < 35), 0.8)
    image = clean + 0.03 * wave()
    assert left(image, clean, cleaned("separate", image)[1], abs(np.hypot(X - 110, Y - 115) - 35) < 12) < 0.6


def test_a_pattern_far_stronger_than_in_the_mark_is_not_taken_for_spikes():
    truth = 0.01 * 15 ** (X / 160).clip(0.4, 1) * (wave(0.3) + wave(1.9))
    assert left(picture() + truth, picture(), cleaned("separate", picture() + truth)[1], X > 130) < 0.3


def test_ink_does_not_bleed_along_ruled_lines():
    rng = np.random.default_rng(0)
    ink = blur(1.0 * (abs(blur(rng.normal(size=Y.shape), 2)) < 0.03) * (abs(Y % 20 - 13) < 4) * (X > 75), 0.6)
    clean = 0.9 - ink[..., None] * [0.05, 0.8, 0.8] + rng.normal(0, 0.004, (*Y.shape, 3))
    image = clean - np.exp(-((Y % 20 - 2) ** 2) / 1.5)[..., None] * [0.5, 0.4, 0.1]
    pattern = cleaned("separate", image)[0].pattern[:, 85:]
    colour = np.array([0.5, 0.4, 0.1]) / np.linalg.norm([0.5, 0.4, 0.1])
    assert (pattern - (pattern @ colour)[..., None] * colour).std() < 0.003


def fibrous():
    noise = np.random.default_rng(6).normal(size=Y.shape)
    grain = rotate(blur(noise, (1, 9)) - blur(noise, (2.5, 9)), 17, reshape=False, mode="wrap")
    clean = picture() + 0.04 * grain / grain.std()
    return clean + 0.05 * np.sin(Y + np.sin(X / 25)) * blur(1.0 * (Y < 95), 4), clean


def test_what_must_stay_is_spared_by_box_mask_model_and_log(cli):
    image, clean = fibrous()
    line = f"separate {saved('a.npy', image)} --box {','.join(map(str, MARK))}"
    cli(f"{line} --keep-box 95,112,60,45 --save-model m.npz")
    assert left(image, clean, part("a", "residual")) < 0.35 and left(image, clean, cleaned("separate", image)[1]) > 0.8
    mask = box_mask(Y.shape, 95, 112, 60, 45)
    np.testing.assert_allclose(cleaned("separate", image, keep=mask)[0].pattern, part("a"), atol=1e-5)
    for again in (
        f"{line} --keep {saved('k.png', mask)}",
        "separate a.npy --model m.npz",
        "separate --config refsep-out/a.run.json",
    ):
        cli(again, "-o", "again")
        np.testing.assert_allclose(part("a", folder="again"), part("a"), atol=1e-5)
    assert log("a", "again")["requested"]["keep_box"] == [[95, 112, 60, 45]]


@pytest.mark.parametrize("there", [1, 0.5])
def test_a_sample_that_holds_the_pattern_too_is_warned_of_and_does_not_stop_it(there):
    image = picture() + 0.05 * wave() * (1 - (1 - there) * blur(1.0 * (Y > 90), 6))
    with pytest.warns(refsep.RefsepWarning, match="holds the marked pattern too"):
        out = cleaned("separate", image, keep_box=(95, 100, 55, 55))[1]
    assert left(image, picture(), out) < 0.3


def test_a_sample_to_keep_that_cannot_be_used_is_named(refusal):
    line = f"separate {saved('a.npy', picture())}"
    refusal(f"{line} --box 6,6,60,60 --keep-box 500,0,9,9", "--keep-box 500,0,9,9")
    refusal(f"{line} --box 6,6,60,60 --keep {saved('k.png', X < 0)}", "--keep k.png", "empty")
    refusal(f"{line} --model m.npz --keep-box 5,0,9,9", "saved in the model")
