"""`separate` judges each plane, and says what it expects to have gained."""

import numpy as np
import pytest
from support import MARK, X, Y, cleaned, left, log, picture, row_offsets, saved, wave

import refsep
from refsep.pipeline import plane_report
from sample_data import fields

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")


def test_the_expected_gain_is_near_the_true_one():
    pairs = []
    for kind in ("curtain", "infrared", "common_mode", "canvas", "tilted"):
        for share in (1, 0.3):
            made = fields.made(kind, 7, 256)
            made = fields.Made(made.clean + share * (made.image - made.clean), made.clean, made.boxes)
            result = refsep.separate(made.image, box=made.boxes)
            pairs.append((made.improvement(result.residual), result.findings["expected_gain"]))
    assert np.median(abs(np.diff(pairs))) < 2 and np.corrcoef(np.transpose(pairs))[0, 1] > 0.5


@pytest.mark.parametrize("pattern", [0.03 * row_offsets(), 0.04 * wave(), 0.05 * wave() * (X < 90)])
def test_planes_without_the_pattern_are_left_alone_and_named(cli, pattern):
    stack = np.array([picture(k) + pattern * (k not in (2, 3, 5)) for k in range(6)], "f4")
    said = cli(f"separate {saved('a.npy', stack)} --box {','.join(map(str, MARK))}").said
    planes = log("a")["findings"]["planes"]
    assert said.count("warning") == 1 and "planes 2-3, 5: the pattern is not found" in said
    assert [plane["plane"] for plane in planes if plane["warnings"]] == [2, 3, 5]
    assert [plane["expected_gain"] > 6 for plane in planes] == [True, True, False, False, True, False]
    assert np.array_equal(np.load("refsep-out/a.residual.npy")[[2, 3, 5]], stack[[2, 3, 5]])


def test_hum_that_drifts_a_little_is_followed():
    stack = np.array([picture(k) + 0.04 * wave(0.5 + 0.04 * k, 6 + 0.15 * k) for k in range(5)])
    result, out = cleaned("separate", stack)
    assert max(left(stack[k], picture(k), out[k]) for k in range(5)) < 0.15 and not result.warnings


@pytest.mark.parametrize("tile", [None, 70])
def test_the_change_of_brightness_is_that_of_the_outputs(tile):
    image = picture() * (1 - 0.5 * (Y % 10 == 0))
    result, out = cleaned("separate", image, tile=tile)
    (plane,) = result.findings["planes"]
    assert (
        plane["brightness_change"] == pytest.approx(out.sum() / image.sum() - 1, abs=1e-4) and out.sum() > image.sum()
    )


def test_follow_is_advised_for_rings_and_a_good_result_with_it_has_no_warning():
    made = fields.made("rings", 2, 256)
    assert any("--follow is expected to gain" in each for each in refsep.separate(made.image, box=made.boxes).warnings)
    assert not refsep.separate(made.image, box=made.boxes, follow=True).warnings


@pytest.mark.parametrize(
    ("option", "value"), [("follow", True), ("period", 12), ("stuck_lines", "repair"), ("depth", 3)]
)
def test_an_option_that_had_no_effect_is_said_to_have_had_none(option, value):
    (warning,) = cleaned("separate", picture() + 0.03 * row_offsets(), **{option: value})[0].warnings
    assert "--" + option.replace("_", "-") in warning and "no effect" in warning


def test_a_long_list_of_planes_is_cut_short():
    assert plane_report.named([4]) == "plane 4"
    assert plane_report.named([*range(5), *range(6, 60, 2)]).endswith(
        "0-4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26 and 16 more"
    )
