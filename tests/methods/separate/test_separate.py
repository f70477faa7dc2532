import numpy as np
import pytest
from scipy import ndimage
from support import box_mask, scene, snr

import refsep
from benchmarks.fourier import tuned_notch
from sample_data.scenes import KINDS

Y, X = np.mgrid[:256, :256]


def backdrop():
    return 0.3 + 0.4 * (np.hypot(Y - 150, X - 160) < 60) + np.random.default_rng(0).normal(0, 0.004, Y.shape)


def tone(period, angle):
    return 0.08 * np.sin(2 * np.pi * (X * np.cos(angle) + Y * np.sin(angle)) / period)


@pytest.mark.parametrize("kind", KINDS)
def test_it_beats_a_notch_tuned_with_the_truth(kind):
    made = scene(kind, 3, side=320)
    ours = snr(made.pattern, refsep.separate(made.image, made.mask).pattern)
    assert ours > snr(made.pattern, tuned_notch(made.image, made.mask, made.pattern))


@pytest.mark.parametrize("period", [2.1, 3, 8, 20])
def test_an_edge_under_the_pattern_is_spared(period):
    truth = tone(period, 0.3)
    assert snr(truth, refsep.separate(backdrop() + truth, box=(8, 8, 80, 80)).pattern) > 16


def test_a_period_of_a_hundred_pixels():
    y, x = np.mgrid[:900, :900]
    truth = 0.08 * np.sin(2 * np.pi * (x + 0.4 * y) / 108)
    result = refsep.separate(truth + 0.3 * (np.hypot(y - 600, x - 600) < 200), box=(10, 10, 400, 400))
    assert 80 < result.parameters["period"] < 125 and snr(truth, result.pattern) > 12


@pytest.mark.parametrize("other", [tone(11, 0.5), tone(4.5, 0.5), tone(7, 1.1)])
def test_a_look_alike_stays_in_the_residual(other):
    truth = tone(7, 0.5) * (X < 170)
    result = refsep.separate(backdrop() + truth + other * (X > 100), box=(10, 20, 70, 70))
    assert snr(truth, result.pattern) > 14
    assert result.pattern[:, 195:].std() < 0.004


@pytest.mark.parametrize(
    "mask",
    [
        box_mask(Y.shape, 30, 30, 20, 20),
        box_mask(Y.shape, 0, 0, 40, 30),
        box_mask(Y.shape, 70, 120, 60, 60),
        box_mask(Y.shape, 10, 10, 24, 24) | box_mask(Y.shape, 220, 15, 24, 30),
        (abs(Y - 30 - 0.2 * X) < 1.5) & (X < 200),
        abs(np.hypot(Y - 50, X - 50) - 30) < 9,
    ],
    ids=["small", "in the corner", "across an edge", "in pieces", "a stroke", "a ring"],
)
def test_any_mark_will_do(mask):
    truth = tone(6, 1)
    assert snr(truth, refsep.separate(backdrop() + truth, mask).pattern) > 16


def test_three_times_the_resolution_separates_about_as_well():
    made = scene("weave", 0, side=200, period=7)
    image, truth = (ndimage.zoom(v, 3, grid_mode=True, mode="mirror") for v in (made.image, made.pattern))
    fine = snr(truth, refsep.separate(image, made.mask.repeat(3, 0).repeat(3, 1)).pattern)
    assert fine > snr(made.pattern, refsep.separate(made.image, made.mask).pattern) - 1.5


def test_a_grey_pattern_on_colour_gets_no_fringes():
    truth = tone(6, 0.7)[..., None] * np.ones(3)
    pattern = refsep.separate(backdrop()[..., None] * [1, 0.2, -0.5] + truth, box=(8, 8, 70, 70)).pattern
    assert snr(truth, pattern) > 16 and pattern.std(2).mean() < 0.03 * truth.std()


def test_several_patterns_do_not_take_from_each_other():
    first, second = tone(7, 0.2) * (X < 180), tone(7, 0.7) * (X > 76)
    labels = box_mask(Y.shape, 5, 10, 60, 60) + 2 * box_mask(Y.shape, 190, 10, 60, 60)
    result = refsep.separate(backdrop() + first + second, labels, each_label=True)
    assert snr(first, result.patterns["1"]) > 14 and snr(second, result.patterns["2"]) > 14


def test_one_pattern_marked_twice_is_not_removed_twice():
    truth = tone(7, 0.2)
    result = refsep.separate(backdrop() + truth, box=[(5, 10, 60, 60), (190, 10, 60, 60)], each_label=True)
    assert snr(truth, result.pattern) > 16


def test_strength_removes_more_or_less():
    made = scene("cloth", 0, side=256)
    first = refsep.separate(made.image, made.mask)
    removed = [
        (refsep.separate(made.image, model=first.model, strength=s).pattern * made.pattern).sum()
        for s in (0.5, 1, 2, 4)
    ]
    assert removed[0] == pytest.approx(removed[1] / 2, rel=1e-3)
    assert removed[3] > removed[2] > 1.01 * removed[1]


@pytest.mark.parametrize("noise", [0, 0.002, 0.05])
@pytest.mark.parametrize("side", [20, 48, 110])
def test_a_mark_with_no_pattern_gives_zero_and_a_warning(noise, side):
    image = (
        0.4 + tone(6, 0) * (Y > 200) + np.random.default_rng(side).normal(0, noise, Y.shape) + (noise > 0) * X / 2000
    )
    with pytest.warns(refsep.RefsepWarning, match="holds no pattern"):
        assert not refsep.separate(image, box=(30, 20, side, side)).pattern.any()


def test_a_cube_is_separated_in_groups_of_bands():
    truth = tone(5, 0)[:96, :96, None] * np.linspace(0.5, 1.5, 9)
    assert (
        snr(truth, refsep.separate(truth + backdrop()[80:176, 60:156, None], box=(0, 0, 36, 60), axes="YXC").pattern)
        > 15
    )
