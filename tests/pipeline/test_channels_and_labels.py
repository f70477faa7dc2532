import numpy as np
import pytest
from support import X, Y, cleaned, left, log, part, picture, row_offsets, saved, wave

import refsep

FILTERS = ["separate", "nlf", "pnlf", "diffuse"]


def three():
    clean = np.dstack([1000 * picture(), picture(1)[::-1].T[::-1].T, picture(2) + 5])
    return clean + np.dstack([0 * X, 0.05 * wave(), 0.05 * row_offsets()]), clean


@pytest.mark.parametrize("name", FILTERS)
def test_each_channel_does_as_it_would_alone(name):
    image, clean = three()
    for first in (image[..., 0], np.nan):
        image[..., 0] = first
        out = cleaned(name, image)[1]
        assert np.array_equal(out[..., 0], image[..., 0], equal_nan=True)
        for k in (1, 2):
            alone = left(image[..., k], clean[..., k], cleaned(name, image[..., k])[1])
            assert left(image, clean, out, np.s_[..., k]) < min(1.1 * alone, 0.8)


def test_groups_of_channels_are_logged_saved_and_converted(cli):
    image = three()[0]
    cli(f"separate {saved('a.npy', image)} --box 6,6,60,60 --save-model m.npz --save score,textons")
    (entry,) = log("a")["patterns"]
    assert [group["channels"] for group in entry["groups"]] == [[1], [2]]
    low, high = log("a")["parameters"]["range"]
    cli(f"separate {saved('b.npy', 3 * image)} --model m.npz --range {3 * low},{3 * high}")
    np.testing.assert_allclose(part("b") / 3, part("a"), atol=1e-4)


def test_a_hole_in_one_channel_leaves_the_others_their_data():
    image = np.dstack([picture(k) + 0.05 * wave() for k in range(3)])
    image[:, 80:, 1] = np.nan
    out = cleaned("separate", image)[1]
    assert left(image[..., 0], picture(), out[..., 0], X > 90) < 0.2 and np.array_equal(np.isnan(out), np.isnan(image))


@pytest.mark.parametrize("turn", [0, 0.12], ids=["alike", "nearly alike"])
@pytest.mark.parametrize("name", FILTERS)
def test_many_labels_remove_their_pattern_once(name, turn):
    cell = Y // 54 * 3 + X // 54
    labels = np.where((abs(Y % 54 - 26) < 20) & (abs(X % 54 - 26) < 20), cell + 1, 0)
    clean = 0.5 + 0.2 * (picture() - 0.5)
    image = clean + 0.05 * wave(0.4 + turn * cell)
    result = getattr(refsep, name)(image, labels, each_label=True)
    assert len(result.patterns) == 9 and left(image, clean, result.residual) < (0.45 if turn else 0.15)


@pytest.mark.parametrize("name", ["separate", "pnlf"])
def test_labels_that_differ_keep_their_own_beside_twins(name):
    first, second = 0.05 * wave(0.3) * (Y < 110), 0.05 * wave(1.5, 8) * (Y > 50)
    boxes = [(4, 2, 44, 44), (52, 2, 44, 44), (110, 114, 44, 44)]
    image = 0.5 + 0.1 * picture() + first + second
    whole, tiled = (getattr(refsep, name)(image, box=boxes, each_label=True, tile=tile) for tile in (None, 80))
    found = whole.patterns
    assert (found["1"] + found["2"] - first).std() < 0.4 * first.std() and (
        found["3"] - second
    ).std() < 0.4 * second.std()
    assert abs(tiled.pattern - whole.pattern).max() < (0.02 if name == "separate" else 1e-4) * np.ptp(whole.pattern)
