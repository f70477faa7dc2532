"""`--level`: rows aligned on the ground, with what stands on it left standing."""

import numpy as np
import pytest
from support import left, log, part, saved

import refsep
from refsep.methods.separate.estimators.stripes import levelling
from sample_data import probe

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def scan(seed, covered=0.3, side=160):
    rng = np.random.default_rng(seed)
    return probe.scan(rng, probe.surface(rng, side, covered))


def error(values, clean):
    return np.std(values - clean)


def test_the_solve_against_dense_least_squares():
    rng = np.random.default_rng(0)
    heights, ground, steps = rng.normal(size=(9, 7)), rng.random((9, 7)), rng.normal(size=6)
    ties = (levelling.STEPS * 9) ** 0.5
    matrix = np.vstack([(np.sqrt(ground)[..., None] * np.eye(7)).reshape(-1, 7), ties * np.diff(np.eye(7), axis=0)])
    want = np.linalg.lstsq(matrix, np.r_[(np.sqrt(ground) * heights).ravel(), ties * steps])[0]
    np.testing.assert_allclose(levelling._solve(heights, ground, steps), want, atol=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_it_does_as_well_as_medians_on_a_mask_that_the_truth_gives(seed):
    y, x = np.mgrid[:160, :160]
    things = np.hypot(y - 60, x - 70) < 58
    rng = np.random.default_rng(seed)
    clean = things * (1 + 0.2 * np.sin(x / 5 + y / 7)) + 0.02 * rng.normal(size=y.shape)
    image = clean + rng.normal(0, 0.2, (160, 1)).cumsum(0) + 3 * (y > 90)
    masked = image - np.nanmedian(np.where(things, np.nan, image), 1, keepdims=True)
    ours = image - levelling.level(image.T.astype("f4")).offsets[:, None]
    assert error(ours, clean) < error(masked, clean) < 0.05 * error(image - np.median(image, 1, keepdims=True), clean)


def test_the_steps_carry_the_level_through_lines_that_show_no_ground():
    rng, y = np.random.default_rng(0), np.arange(200)[:, None]
    dome = np.exp(-(((y - 100 - 0.15 * np.arange(-90, 90)) / 9) ** 4))
    clean = dome + 0.01 * rng.normal(size=dome.shape)
    levelled = clean + rng.normal(0, 0.3, (200, 1))
    levelled -= levelling.level(levelled.T.astype("f4")).offsets[:, None]
    assert (levelled - np.median(levelled))[96:104, 80:100].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("values", [np.zeros((40, 30)), np.full((40, 30), np.nan), np.ones((2, 1))])
def test_nothing_to_level_gives_zeros(values):
    assert not levelling.level(values.astype("f4")).offsets.any()


@pytest.mark.parametrize("told", [{"box": (10, 10, 60, 60)}, {"kind": "stripes"}, {"auto": True}])
def test_rows_or_columns_are_levelled_and_the_mean_height_stays(told):
    for seed, turned in enumerate((False, True)):
        image, clean = (each.T if turned else each for each in scan(seed))
        result = refsep.separate(image, level=True, **told)
        assert error(result.residual, clean) < 0.03 * error(image, clean) and not result.warnings
        assert abs(result.pattern.mean()) < 1e-3 * result.pattern.std() and result.findings["expected_gain"] > 20


def test_a_streak_along_part_of_a_row_goes_too():
    image, clean = scan(1, covered=0.1)
    image[[30, 77, 120], :70] += 0.3
    out = refsep.separate(image, box=(10, 10, 100, 100), level=True).residual
    assert left(clean + 0.3, clean, out - np.median(out - clean), np.s_[[30, 77, 120], :55]) < 0.3


def test_a_model_levels_another_scan_with_holes(cli):
    saved("a.npy", scan(0)[0])
    image, clean = scan(2)
    image[40:44], image[90:, :20] = np.nan, np.nan
    saved("b.npy", image)
    cli("separate a.npy --kind rows --level --save-model m.npz")
    cli("separate b.npy --model m.npz")
    assert np.nanstd(part("b", "residual") - clean) < 0.03 * np.nanstd(image - clean)
    assert log("b")["patterns"][0]["parameters"]["level"]


def test_it_is_said_to_have_no_effect_on_a_kind_without_lines():
    y, x = np.mgrid[:128, :128]
    image = np.sin(x + y / 2) + 0.1 * np.random.default_rng(0).normal(size=x.shape)
    with pytest.warns(refsep.RefsepWarning, match="--level .*no lines"):
        refsep.separate(image, kind="waves", level=True)
