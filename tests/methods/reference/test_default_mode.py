"""What every reference filter promises in default mode."""

import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support import box_mask, scene, snr, striped

import refsep
from benchmarks import textures

FILTERS = ["separate", "nlf", "pnlf", "diffuse"]
each_filter = pytest.mark.parametrize("name", FILTERS)


def filtered(name, image, mask=None, **options):
    return getattr(refsep, name)(
        image, box_mask() if mask is None and not {"box", "model"} & set(options) else mask, **options
    )


@pytest.mark.parametrize(("name", "floor"), [("nlf", 8), ("pnlf", 10), ("diffuse", 7)])
def test_a_mark_is_enough(name, floor):
    made = scene("weave", 0, side=256, period=6, painted=True)
    result = filtered(name, made.image, made.mask)
    assert snr(made.pattern, result.pattern) > floor
    assert abs(result.residual.mean() - made.image.mean()) < 1e-3
    assert all(result.parameters[key] is not None for key in ("patch", "epsilon", "delta", "range"))


def test_diffuse_keeps_a_weave_that_is_louder_than_in_its_mark():
    made = scene("weave", 3)
    assert snr(made.pattern, filtered("diffuse", made.image, made.mask).pattern) > 15


def test_projection_resolves_crossings_better_than_averaging():
    made = scene("layers", 2, side=320)
    scores = [snr(made.pattern, filtered(name, made.image, made.mask).pattern) for name in ("nlf", "pnlf")]
    assert scores[1] > scores[0] + 2


@each_filter
def test_the_pattern_fades_where_it_is_absent(name):
    result = filtered(name, striped(60, 200), box=(10, 12, 30, 26), save="score,support")
    there, absent = np.s_[:, 20:120], np.s_[:, 170:]
    assert result.pattern[absent].std() < 0.05 * result.pattern[there].std()
    assert result.maps["support"][there].mean() > 0.8 > 0.2 > result.maps["support"][absent].mean()
    assert np.quantile(result.maps["score"][there], 0.1) > np.quantile(result.maps["score"][absent], 0.9)


@each_filter
def test_logged_parameters_give_the_same_result(name):
    first = filtered(name, striped())
    np.testing.assert_allclose(filtered(name, striped(), **first.parameters).pattern, first.pattern, atol=0.01)


@each_filter
def test_units_do_not_matter(name):
    image = striped()
    want = filtered(name, image).pattern
    for gain, changed in [(257, image.astype("u2") * 257), (1e-9, image * np.float32(1e-9)), (1, image + 1e9)]:
        np.testing.assert_allclose(filtered(name, changed).pattern / gain, want, atol=0.1)


@pytest.mark.parametrize(("name", "tolerance"), [("separate", 0.03), ("nlf", 1e-4), ("pnlf", 1e-4), ("diffuse", 1e-3)])
def test_tiles_and_threads_leave_no_trace(name, tolerance):
    made = scene("ripples", 0, side=256)
    whole = filtered(name, made.image, made.mask).pattern
    assert abs(filtered(name, made.image, made.mask, tile=100).pattern - whole).max() < tolerance * np.ptp(whole)
    assert abs(filtered(name, made.image, made.mask, threads=1).pattern - whole).max() < 1e-4 * np.ptp(whole)


@pytest.mark.parametrize("name", [*FILTERS, "nlmeans", "smooth"])
def test_no_data_stays_where_it_was_and_spoils_nothing(name):
    image, options = striped().astype("f4"), {"box": (10, 12, 30, 26)} if name in FILTERS else {}
    holed = image.copy()
    holed[45:50, 20:26] = holed[20, 20] = np.nan
    clean, result = (getattr(refsep, name)(v, **options) for v in (image, holed))
    assert np.array_equal(np.isnan(result.pattern), np.isnan(holed))
    assert np.nanquantile(abs(result.pattern - clean.pattern), 0.97) < 3


@pytest.mark.parametrize("literal", [False, True])
@pytest.mark.parametrize("name", [*FILTERS, "nlmeans", "smooth"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 4), (30, 30)])
def test_tiny_and_constant_images_get_a_sensible_answer(name, shape, literal):
    options = {"box": (0, 0, 20, 20)} if name in FILTERS else {}
    options |= {"literal": True} if literal and name not in ("separate", "smooth") else {}
    for image in (striped(*shape), np.full(shape, 7, "u1")):
        with warnings.catch_warnings(action="error"):
            warnings.simplefilter("ignore", refsep.RefsepWarning)
            result = getattr(refsep, name)(image, **options)
        np.testing.assert_allclose(result.pattern + result.residual, image, atol=1e-3)
        assert abs(result.pattern).max() <= 2 * float(image.max())
    assert np.ptp(result.pattern) == 0 and result.pattern.flat[0] in (0, 7)


@each_filter
def test_a_stack_is_filtered_with_the_model_of_its_marked_plane(name):
    stack, mask = np.array([striped(seed=seed) for seed in range(3)]), np.zeros((3, 60, 72), bool)
    stack[0], mask[1] = 100, box_mask()
    result = filtered(name, stack, mask)
    alone = filtered(name, stack[2], model=result.model)
    assert abs(result.pattern[0]).max() < 0.01 < 15 < result.pattern[2].std()
    np.testing.assert_allclose(result.pattern[2], alone.pattern, atol=1e-3)


@pytest.mark.parametrize("name", FILTERS[1:])
def test_a_large_mark_is_thinned_and_says_so(name):
    facts = filtered(name, striped(330, 330), box=(0, 0, 320, 320)).model.patterns[0].facts
    assert facts["thinned"] and facts["marked_pixels"] == 102400 > 10 * facts["reference_size"]


@pytest.mark.parametrize("name", FILTERS[1:])
def test_a_coarse_pattern_gets_large_patches(name):
    y, x = np.mgrid[:300, :300]
    truth = np.sin((x + 0.3 * y) / 8)
    result = filtered(name, truth + y / 100, box=(60, 60, 180, 180))
    assert min(result.parameters["patch"]) > 50
    assert snr(truth[60:-60, 60:-60], result.pattern[60:-60, 60:-60]) > 12


@pytest.mark.parametrize("options", [{"normalize": True}, {"kernel": "textons"}, {"features": "covariance"}])
def test_diffuse_variants_find_the_stripes(options):
    result = filtered("diffuse", striped(60, 200), box=(10, 12, 60, 36), save="eigenfunctions,textons", **options)
    assert result.pattern[:, 20:120].std() > 15 > 2 > result.pattern[:, 170:].std()
    assert result.maps["eigenfunctions"].shape == (result.parameters["eigenfunctions"], 60, 200)


@pytest.mark.parametrize("name", FILTERS[1:])
def test_a_cubes_score_maps_the_marked_material(name):
    rng = np.random.default_rng(0)
    material = np.arange(50) // 10 % 3 * np.ones((40, 1), int)
    cube = rng.random((3, 30))[material] * rng.uniform(0.5, 1, (40, 50, 1)) + rng.normal(0, 0.01, (40, 50, 30))
    result = filtered(name, cube, box=(11, 5, 6, 6), axes="YXC", patch=1, normalize=True, save="score")
    score = result.maps["score"]
    assert score[material == 1].min() > score[material != 1].max()
    assert abs(result.pattern[material != 1]).max() < 0.01 < result.pattern[material == 1].mean()


def test_covariances_find_a_texture_with_no_period_better_than_patches():
    assert textures.area(0, "covariance") > 0.95 > textures.area(0, "patches")


def star_field(seed, count, width, brightest):
    rng, stars = np.random.default_rng(seed), np.zeros((160, 160))
    stars[*rng.integers(160, size=(2, count))] = 30 * (brightest / 30) ** rng.random(count) * 2 * np.pi * width**2
    stars = gaussian_filter(stars, width)
    return 100 + stars + rng.normal(size=stars.shape), stars > 3


@each_filter
@pytest.mark.parametrize(
    ("seed", "count", "width", "brightest"), [(0, 25, 1.5, 5e4), (1, 12, 3, 5e4), (2, 40, 1, 2e3), (3, 1, 8, 1e7)]
)
@pytest.mark.parametrize("rows", [True, False])
def test_stars_are_not_harmed_and_ring_nothing(name, seed, count, width, brightest, rows):
    (clean, stars), (y, x) = star_field(seed, count, width, brightest), np.indices((160, 160))
    truth = np.random.default_rng(seed).normal(0, 6, 160)[y] if rows else 8 * np.sin(0.7 * x + 0.4 * y + np.sin(y / 30))
    with warnings.catch_warnings(action="ignore"):
        error = filtered(name, clean + truth, box=(8, 8, 72, 72)).residual - clean
    on, off = ((error[part] ** 2).mean() / (truth[part] ** 2).mean() for part in (stars, ~stars))
    assert on < (0.3 if name == "separate" else 1) and off < (0.1 if name == "separate" else 0.55)
