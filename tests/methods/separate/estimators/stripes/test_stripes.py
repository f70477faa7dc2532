"""Stripes: rows, columns, tilted lines, fans and rings."""

import itertools
import json

import numpy as np
import pytest
from scipy import ndimage
from support import MARK, X, Y, cleaned, left, log, part, picture, row_offsets, saved, wave

import refsep
from refsep.engine.tiles import Box
from refsep.methods.separate.estimators.plane import MARGIN, Patch
from refsep.methods.separate.estimators.stripes import least_squares, profiles
from refsep.methods.separate.estimators.stripes.geometry import Geometry
from refsep.methods.separate.estimators.stripes.orientation_search import OrientationSearch
from refsep.methods.separate.estimators.stripes.resampling import Grid
from refsep.methods.separate.estimators.stripes.sheet import Sheet
from sample_data import fields, milling, specimens

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning", "error::RuntimeWarning")
GEOMETRIES = {
    "tilted": Geometry(0.4, (80, 80)),
    "fan": Geometry(-0.2, (80, 80), 8e-4),
    "rings": Geometry(0.0, (91.3, 70.6), rings=True),
}


def along(geometry, seed=0):
    line = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=600), 0.8)
    return np.interp(geometry.coordinates(Y, X)[1] + 300, np.arange(600), line / line.std())


@pytest.mark.parametrize(("lines", "blocks"), [(6, 4), (1, 3), (35, 1), (17, 11)])
def test_the_solve_against_dense_least_squares(lines, blocks):
    rng = np.random.default_rng(0)
    sheet, size = Sheet.of(lines, blocks), 2 * lines * blocks
    laid = sheet.laid(rng.uniform(0.1, 3, (8, lines, blocks))), sheet.laid(rng.normal(size=(1, lines, blocks)))[0]
    weights, steps = (sheet.seen(each).astype("f8") for each in laid)
    p, s = np.eye(size).reshape(2, lines, blocks, size)
    d, t = (lambda a: np.diff(a, axis=0)), (lambda a: np.diff(a, axis=1))
    terms = [d(p) + s[:-1], p, d(p), t(p), d(t(p)), s, d(s), t(s)]
    rows = [np.sqrt(w[: len(a), : a.shape[1], None]) * a for w, a in zip(weights, terms, strict=True)]
    matrix = np.vstack([a.reshape(-1, size) for a in rows])
    target = np.r_[(np.sqrt(weights[0]) * steps)[:-1].ravel(), np.zeros(len(matrix) - steps[:-1].size)]
    np.testing.assert_allclose(
        sheet.seen(least_squares.minimise(sheet, *laid)).ravel(), np.linalg.lstsq(matrix, target)[0], atol=1e-10
    )


@pytest.mark.parametrize("geometry", [Geometry(0.0), Geometry(np.pi / 2), *GEOMETRIES.values()])
def test_a_straightened_pattern_is_drawn_back_where_it_was(geometry):
    box, pattern = (
        Box(0, 0, 160, 160),
        np.sin(geometry.coordinates(*np.mgrid[-MARGIN : 160 + MARGIN, -MARGIN : 160 + MARGIN])[1] / 2),
    )
    grid = Grid.of(geometry, box)
    (_, columns), taken = grid.sample(Patch(pattern[None], np.zeros((1, *pattern.shape), bool), box))
    assert np.quantile(abs(taken[0] - np.sin(grid.u[columns] / 2)), 0.97) < 0.01
    drawn = grid.render(np.tile(np.sin(grid.u / 2)[None, :, None], grid.blocks), box)[0]
    assert np.quantile(abs(drawn - pattern[MARGIN:-MARGIN, MARGIN:-MARGIN]), 0.99) < 0.02


def test_stripes_of_every_width_go_up_to_the_edge():
    profile = 0.02 * row_offsets()[:, 0] + 0.06 * (abs(Y[:, 0] - 100) < 9) + 0.2 * (Y[:, 0] == 159)
    image = picture() + (profile - profile.mean())[Y]
    result, out = cleaned("separate", image)
    assert left(image, picture(), out) < 0.3 and abs(out - picture())[159].mean() < 0.02
    assert result.findings["lines"] == [{"label": "1", "shape": "parallel", "angle": 0.0}]
    assert result.pattern.std(1).max() < 0.005


@pytest.mark.parametrize("name", GEOMETRIES)
def test_the_geometry_is_found_and_logged(name):
    geometry = GEOMETRIES[name]
    image = picture() + 0.04 * along(geometry)
    result, out = cleaned("separate", image, follow=name == "rings")
    (found,), want = result.findings["lines"], geometry.describe()
    assert left(image, picture(), out) < 0.4 and found["shape"] == want["shape"]
    if name == "tilted":
        assert found["angle"] == pytest.approx(90 + np.degrees(0.4), abs=0.1)
    else:
        np.testing.assert_allclose(found["centre"], want["centre"], atol=0.2, rtol=0.1 * (name == "fan"))


@pytest.mark.parametrize("corner", [(150, 160), (153, 163), (20, 280), (280, 10), (10, 10)])
def test_a_slight_and_faint_fan_is_found_from_any_box(corner):
    rng, (y, x) = np.random.default_rng(0), np.mgrid[:384, :384]
    line = ndimage.gaussian_filter1d(rng.normal(size=900), 1)
    detail = np.interp(Geometry(np.pi / 2, (192, 192), 1e-4).across(y, x) + 450, np.arange(900), line / line.std())
    detail, inside = (detail + 6 * rng.normal(size=y.shape)).astype("f4"), np.zeros(y.shape, bool)
    inside[Box(*corner, 90, 90).slices] = True
    search = OrientationSearch(detail, np.ones_like(inside), inside, (0, 0), np.full(2, 191.5))
    assert search.straight(np.pi / 2, follow=False).spread == pytest.approx(1e-4, rel=0.3)


def test_without_follow_rings_are_taken_only_where_they_run_as_in_the_mark():
    result = cleaned("separate", picture() + 0.04 * along(GEOMETRIES["rings"]))[0]
    assert (
        not result.findings["lines"] and result.pattern[20:50, 20:50].std() > 3 * result.pattern[25:55, 115:145].std()
    )


def test_shadows_that_start_and_fade_are_found_to_multiply():
    made = fields.made("lightsheet", 50, 256)
    result = refsep.separate(made.image, box=made.boxes)
    assert result.parameters["mixing"] == "multiply" and result.findings["lines"]
    assert made.improvement(result.residual) > 4


@pytest.mark.parametrize("seed", [0, 6, 7])
def test_what_the_stripes_leave_of_bold_curtains_goes_too(seed):
    rng = np.random.default_rng(seed)
    clean = milling.embedded(rng, 0.2 + 0.6 * specimens.pores(rng, 288)[..., None])[..., 0]
    clean, curtains = clean + rng.normal(0, 0.003, clean.shape), 0.08 * milling.curtains(rng, 288)
    boldest = int(np.convolve(curtains.var(0), np.ones(80), "valid").argmax())
    error = refsep.separate(clean + curtains, box=(boldest, 90, 80, 110)).residual - clean
    assert np.diff(error).std() < 0.16 * np.diff(curtains).std()


def test_rules_that_cross_go_with_their_crossings():
    rules = [(Z % 8 == 0) * (1 + (Z % 40 == 0)) for Z in (Y, X)]
    image = picture() - 0.1 * np.maximum(*rules)
    result, out = cleaned("separate", image)
    error = out - picture() - (out - picture()).mean()
    assert len(result.findings["lines"]) == 2 and abs(error[::8, ::8]).mean() < 0.015


def test_lines_past_correcting_are_repaired_unless_they_are_to_be_kept():
    image = picture() + np.random.default_rng(1).normal(0, 0.004, Y.shape)
    image[:, [30, 120]] = 0.45 + 0.2 * np.sin(Y[:, :2] / 4)
    result, out = cleaned("separate", image)
    assert [line["column"] for line in result.findings["repaired_lines"]] == [30, 120]
    assert abs(out - picture())[:, [30, 120]].mean() < 0.012 and np.delete(out - image, [30, 120], 1).std() < 0.004
    assert not cleaned("separate", image, stuck_lines="keep")[0].findings["repaired_lines"]


def test_a_dead_column_is_repaired_among_stripes_too_broad_to_show_from_pixel_to_pixel():
    image = picture() + 0.05 * ndimage.gaussian_filter1d(np.random.default_rng(2).normal(size=160), 2.5)
    image += np.random.default_rng(3).normal(0, 0.006, Y.shape)
    image[:, 100] = 0.2
    assert cleaned("separate", image)[0].findings["repaired_lines"] == [{"column": 100, "planes": [0]}]


def test_a_wire_along_the_stripes_is_not_repaired_away():
    image = picture() + 0.02 * row_offsets().T + 0.5 * ((X == 100) & (Y < 90))
    result, out = cleaned("separate", image)
    assert not result.findings["repaired_lines"] and (out - picture())[:90, 100].mean() > 0.45


def test_a_wave_that_is_marked_goes_as_well_as_the_stripes_under_it():
    image = picture() + 0.04 * row_offsets().T + 0.08 * wave(1) * (Y < 90)
    assert left(image, picture(), cleaned("separate", image)[1], Y < 80) < 0.3


def test_an_upright_wall_is_no_stripe():
    image = picture() + 0.3 * ((X > 30) & (X < 100))
    assert abs(cleaned("separate", image)[0].pattern).max() < 0.02
    out = cleaned("separate", image + 0.02 * row_offsets().T)[1]
    assert abs((out - image)[:, 31:36].mean() - (out - image)[:, 25:30].mean()) < 0.03


@pytest.mark.parametrize("name", ["tilted", "rings"])
def test_a_saved_model_finds_each_planes_own_lines_in_any_tiles(cli, name):
    planes = np.array([picture(k) + 0.04 * along(GEOMETRIES[name], k) for k in range(3)], "f4")
    box = ",".join(map(str, MARK))
    cli(f"separate {saved('a.npy', planes[0])} --box {box} --save-model m.npz" + " --follow" * (name == "rings"))
    cli(f"separate {saved('b.npy', planes)} --axes ZYX --model m.npz --tile 70")
    assert log("b")["findings"]["lines"] == log("a")["findings"]["lines"] != []
    np.testing.assert_allclose(part("b")[0], part("a"), atol=1e-5)
    assert max(left(planes[k], picture(k), part("b", "residual")[k]) for k in range(3)) < 0.55


def test_a_model_of_stripes_takes_next_to_nothing_from_a_picture_without_any():
    model = cleaned("separate", picture() + 0.04 * row_offsets())[0].model
    assert refsep.separate(picture(3).T, model=model).pattern.std() < 0.002


def test_a_plane_in_several_pieces_and_parts_does_as_well_as_a_small_one(monkeypatch):
    monkeypatch.setattr(profiles, "PART", 700)
    clean = np.tile(picture()[:96], (1, 9))
    image = clean + 0.02 * np.random.default_rng(0).normal(size=clean.shape[1])
    out = cleaned("separate", image)[1]
    assert max(left(image, clean, out, np.s_[:, a:b]) for a, b in itertools.pairwise(range(0, 1441, 180))) < 0.4


def test_strength_and_a_sample_to_keep_apply_to_lines_too():
    image = picture() + 0.04 * row_offsets()
    whole, half = (cleaned("separate", image, strength=s)[0].pattern for s in (1, 0.5))
    np.testing.assert_allclose(half, whole / 2, atol=1e-6)
    grain = 0.04 * wave(0.9, 5)
    out = cleaned("separate", np.where(Y < 85, image, picture()) + grain, keep_box=(90, 95, 60, 60))[1]
    assert np.corrcoef((out - picture()).ravel(), grain.ravel())[0, 1] > 0.6


@pytest.mark.parametrize(("kind", "few"), [("sinogram", True), ("curtain", False)])
def test_a_large_plane_has_few_blocks_only_if_its_stripes_hold_along_their_lines(kind, few, tmp_path):
    made = fields.made(kind, 0, 800)
    result = refsep.separate(made.image, box=made.boxes, save_model=tmp_path / "m.npz")
    (facts,) = (each["facts"] for each in json.loads(np.load(tmp_path / "m.npz")["header"].tobytes())["patterns"])
    assert (facts["most_blocks"] < 14) == few and made.improvement(result.residual) > 5
    np.testing.assert_array_equal(refsep.separate(made.image, model=tmp_path / "m.npz").pattern, result.pattern)


@pytest.mark.parametrize("right", [0, 1, 2])
def test_upright_edges_do_not_make_columns_lean(right):
    made = fields.made("infrared", 22, 192)
    x, y, width, height = made.boxes[0]
    result = refsep.separate(made.image, box=(x + right, y, width, height))
    assert result.findings["lines"][0]["angle"] == 90 and made.improvement(result.residual) > 6


@pytest.mark.parametrize("drift", [-2, 2])
def test_a_lean_of_two_pixels_is_followed(drift):
    line = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=200), 0.6)
    image = picture() + 0.04 * np.interp(X + drift * Y / len(Y) + 10, np.arange(200), line)
    angle = cleaned("separate", image)[0].findings["lines"][0]["angle"]
    assert angle == pytest.approx(90 + np.degrees(drift / len(Y)), abs=0.25)
