"""`--follow`, and several clusters in one mark."""

import numpy as np
import pytest
from support import X, Y, cleaned, left, picture, wave

import refsep
from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.spectral import follow_cells, tracking
from refsep.methods.separate.signal import power_spectra
from sample_data import fields

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning", "error::RuntimeWarning")
y, x = np.mgrid[:200, :300]
CLEAN = np.pad(picture(), [(0, 40), (0, 140)], "reflect")
CURVED = 0.06 * np.sin(np.hypot(x + 20, 1.5 * (y - 30)) ** 1.15 / 2.2) * (x < 190)
OTHER = 0.06 * np.sin((x - 2.5 * y) / 2.6) * (x > 215)


def test_it_follows_a_turn_and_does_not_adopt_a_look_alike():
    image = CLEAN + CURVED + OTHER
    plain, followed = (refsep.separate(image, box=(60, 5, 50, 50), follow=choice).residual for choice in (False, True))
    far = np.s_[120:, :100]
    assert left(image, CLEAN + OTHER, followed, far) < 0.25 and left(image, CLEAN + OTHER, plain, far) > 0.7
    assert (image - followed)[:, 225:].std() < 0.1 * OTHER[:, 225:].std()


def test_tiles_and_a_saved_model_follow_alike(tmp_path):
    whole = refsep.separate(CLEAN + CURVED, box=(60, 5, 50, 50), follow=True, save_model=tmp_path / "m.npz")
    tiled = refsep.separate(CLEAN + CURVED, model=tmp_path / "m.npz", tile=150)
    assert tiled.parameters["follow"] and abs(tiled.pattern - whole.pattern).max() < 0.02 * np.ptp(whole.pattern)


def test_every_patch_of_a_honeycomb_goes_and_the_light_stays():
    made = fields.made("fibres", 7, 200)
    out = refsep.separate(made.image, box=made.boxes, follow=True, mixing="multiply").residual
    assert made.improvement(out) > 13 and out.mean() == pytest.approx(made.clean.mean(), rel=0.015)


def test_a_track_grows_only_by_small_steps():
    good, middle = np.zeros((1, 6, 2 * tracking.SCALES + 1), "u4"), tracking.SCALES
    for place, (scale, turn) in enumerate([(0, 0), (1, 17), (2, 16), (2, 12), (2, 12), (0, 0)]):
        good[0, place, middle + scale] = 1 << turn
    assert tracking.grow(good).any(2).tolist() == [[True, True, True, False, False, True]]


def test_two_boxes_on_two_directions_take_both_and_two_on_one_are_one():
    image = picture() + 0.05 * np.where(X < 80, wave(0.5), wave(2, 8))
    result, out = cleaned("separate", image, box=[(6, 6, 60, 60), (100, 100, 40, 40)])
    assert max(left(image, picture(), out, side) for side in (X < 80, X >= 80)) < 0.25 and len(result.patterns) == 1
    same = cleaned("separate", picture() + 0.05 * wave() * (Y < 150), box=[(6, 6, 60, 60), (100, 100, 40, 40)])[0]
    assert (len(result.model.patterns), len(same.model.patterns)) == (2, 1)


def test_cells_beyond_the_part_that_is_held_are_left_out():
    """A mark on a large image is tried on a crop, whose slack may touch a cell that the crop does not."""
    rng, held = np.random.default_rng(0), Box(0, 0, 150, 150)
    detail, known = rng.normal(size=(1, 150, 150)).astype("f4"), np.ones((150, 150), bool)
    marked = power_spectra.measure([(detail, np.ones((150, 150), "f4"))], detail, known)
    track = tracking.Track(np.zeros((40, 40, 1), "u8"), np.zeros((40, 40), bool), False)
    cells = follow_cells.plan_cells(
        follow_cells.Detail(detail, known, held), Box(0, 0, 170, 170), (352, 352), marked, track
    )
    assert [cell.box[:2] for cell in cells] == [(0, 0)]
