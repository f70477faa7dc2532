"""`--kind`"""

import numpy as np
import pytest
from scipy import ndimage
from support import MARK, X, Y, left, log, part, picture, row_offsets, saved, wave

import refsep

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning")
LINE = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(size=400), 0.8)
PATTERNS = {
    "columns": 0.03 * row_offsets().T,
    "rows": 0.03 * row_offsets(),
    "stripes": 0.06 * np.interp(0.8 * X + 0.6 * Y, np.arange(400), LINE),
    "rings": 0.06 * np.interp(np.hypot(X - 79.5, Y - 79.5), np.arange(400), LINE),
    "waves": 0.04 * wave(0.9, 7),
    "screen": 0.12 * np.tanh(2 * (wave(0.78, 5) + wave(2.35, 5) + 2 * picture() - 1)) - 0.12 * (2 * picture() - 1),
    "rules": -0.1 * np.maximum(X % 12 == 0, Y % 12 == 0),
}


@pytest.mark.parametrize("kind", PATTERNS)
def test_it_needs_no_mark(kind):
    image = picture() + PATTERNS[kind]
    result = refsep.separate(image, kind=kind)
    assert (result.residual - picture()).std() < 0.4 * PATTERNS[kind].std() and result.findings["mark"]


@pytest.mark.parametrize("kind", PATTERNS)
def test_an_image_without_it_is_left_as_it_is(kind):
    result = refsep.separate(picture(), kind=kind)
    assert not result.pattern.any() and f"no pattern of the kind {kind}" in result.warnings[0]
    assert result.findings["expected_gain"] == 0


@pytest.mark.parametrize(
    ("kind", "other"),
    [("columns", "rows"), ("rows", "waves"), ("waves", "columns"), ("screen", "rows"), ("rings", "stripes")],
)
@pytest.mark.parametrize("box", [None, MARK])
def test_nothing_of_another_kind_is_taken(kind, other, box):
    kept = picture() + PATTERNS[other]
    assert refsep.separate(kept, kind=kind, box=box).pattern.std() < 0.05 * PATTERNS[other].std()
    both = refsep.separate(kept + PATTERNS[kind], kind=kind, box=box).pattern
    # The cascade, which takes a screen, also takes a little of whatever shares its frequencies.
    assert abs(np.mean(both * PATTERNS[other])) < (0.3 if kind == "screen" else 0.1) * np.mean(PATTERNS[other] ** 2)


def test_each_plane_is_tried_though_the_one_that_was_marked_is_clean():
    stack = np.array([picture(k) + PATTERNS["columns"] * (k == 1) for k in range(6)])
    result = refsep.separate(stack, kind="columns")
    assert left(stack[1], picture(1), result.residual[1]) < 0.4 and not np.delete(result.pattern, 1, 0).any()


def test_waves_are_followed_wherever_they_drift():
    stack = np.array([picture(k) + 0.04 * wave(0.3 + 0.5 * k, 5 + k) for k in range(5)])
    out = refsep.separate(stack, kind="waves").residual
    assert max(left(stack[k], picture(k), out[k]) for k in range(5)) < 0.15


def test_it_is_a_flag_a_log_entry_and_part_of_a_model(cli, refusal):
    saved("a.npy", picture() + PATTERNS["rows"])
    refusal("separate a.npy --kind texture", "--kind texture", "--box")
    refusal("separate a.npy --kind dots", "--kind", "screen")
    cli("separate a.npy --kind rows --save-model m.npz")
    assert log("a")["parameters"]["kind"] == "rows" and log("a")["mark"]
    for folder, line in (("model", "a.npy --model m.npz"), ("replay", "--config refsep-out/a.run.json")):
        cli(f"separate {line} -o {folder}")
        np.testing.assert_allclose(part("a", folder=folder), part("a"), atol=1e-6)
    assert cli("separate a.npy --model m.npz --kind columns", check=False).refused("--kind", "fixed")
