"""`nlmeans --refine`"""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data
from support import log, part, saved

import refsep
from refsep.methods.denoise import ridge
from refsep.methods.denoise.ridge import SIDE, TAPER, Grouping
from sample_data import stacks

pytestmark = pytest.mark.filterwarnings("ignore::refsep.RefsepWarning", "error::RuntimeWarning")
GREY, COLOUR = data.camera()[90:218, 180:308].astype("f4"), data.astronaut()[40:168, 160:288].astype("f4")


def noisy(clean, sigma=20):
    return (clean + sigma * np.random.default_rng(0).normal(size=clean.shape)).astype("f4")


def lead(image, clean, **options):
    """The dB that it gains over plain non-local means."""
    plain, refined = (refsep.nlmeans(image, refine=on, **options).pattern for on in (False, True))
    return 10 * np.log10(np.nanmean((plain - clean) ** 2) / np.nanmean((refined - clean) ** 2))


def dense(image, pilot, own, sigma, how):
    """Of (planes, rows, cols), one group at a time."""
    sums, totals = np.zeros((2, *image.shape))
    places = list(np.ndindex(len(image), *(length - SIDE + 1 for length in image.shape[1:])))
    ys, xs = ({*range(0, length - SIDE, how.step), length - SIDE} for length in image.shape[1:])

    def at(z, y, x):
        return np.s_[z, y : y + SIDE, x : x + SIDE]

    for y, x in ((y, x) for y in ys for x in xs):
        near = [p for p in places if -how.reach <= p[1] - y < how.reach and -how.reach <= p[2] - x < how.reach]
        distances = np.array([((pilot[at(*p)] - pilot[at(own, y, x)]) ** 2).sum() for p in near], "f4")
        # Distances that differ only in their last bits count as equal.
        coarse = distances.view("i4") >> (len(image) * 4 * how.reach**2 - 1).bit_length()
        group = [near[k] for k in np.argsort(coarse, kind="stable")[: how.members]]
        first, second = (np.array([each[at(*p)].ravel() for p in group], "f8") for each in (pilot, image))
        gram = (first - first.mean()) @ (first - first.mean()).T
        mixing = np.linalg.solve(gram + SIDE**2 * sigma**2 * np.eye(len(group)), gram)
        for p, row in zip(group, mixing, strict=True):
            weight = np.outer(TAPER, TAPER) / max(row @ row, 1 / len(group))
            sums[at(*p)] += weight * (row @ (second - second.mean()) + second.mean()).reshape(SIDE, SIDE)
            totals[at(*p)] += weight
    return sums[own] / totals[own]


@pytest.mark.parametrize(("planes", "own", "members"), [(1, 0, 32), (1, 0, 64), (3, 2, 32)])
def test_it_is_the_ridge_regression_of_each_group(planes, own, members):
    rng, how = np.random.default_rng(0), Grouping(members, 5)
    pilot = rng.random((planes, 21, 37), "f4")
    image = noisy(pilot, 0.2)
    ours = ridge.estimated(image[:, None], pilot[:, None], np.ones(image.shape, bool), own, (0, 0), 0.2, how)
    np.testing.assert_allclose(ours[0], dense(image, pilot, own, 0.2, how), atol=1e-4)


def test_it_gains_in_grey_in_colour_and_under_photon_noise():
    assert lead(noisy(GREY), GREY) > 0.4 and lead(noisy(COLOUR), COLOUR) > 1.2
    assert lead(np.random.default_rng(0).poisson(GREY / 4 + 2).astype("f4"), GREY / 4 + 2) > 0.3
    assert lead(noisy(GREY, 0.5), GREY, sigma=0.5) > 0


def test_it_gains_by_the_planes_near_it():
    clean = stacks.curtains(np.random.default_rng(0), 5, 64).clean
    image = noisy(clean, 0.08)
    deep, alone = (refsep.nlmeans(image, refine=True, depth=depth).pattern for depth in (5, 1))
    assert lead(image, clean, depth=5) > 0.2 and np.std(deep - clean) < 0.9 * np.std(alone - clean)


def test_tiles_and_threads_change_next_to_nothing_and_no_data_stays(cli, refusal):
    image = noisy(data.camera()[100:200, 100:400])
    image[30:50, 140:170] = np.nan
    cli(f"nlmeans {saved('a.npy', image)} --refine")
    cli("nlmeans a.npy --refine --tile 100 --threads 1 -o tiled")
    assert log("a")["parameters"]["refine"] and log("a", "tiled")["tiles"] > 1
    assert (
        np.array_equal(np.isnan(part("a")), np.isnan(image)) and np.nanstd(part("a") - part("a", folder="tiled")) < 0.05
    )


def test_it_is_no_literal_mode(refusal):
    refusal(f"nlmeans {saved('a.npy', GREY)} --refine --literal", "--refine", "--literal")


@given(st.integers(2, 24), st.integers(2, 24), st.sampled_from([1, 2, 5]), st.floats(0.01, 100), st.floats(-50, 50))
def test_any_small_image_is_denoised_alike_in_any_units(rows, cols, channels, gain, offset):
    image = np.random.default_rng(rows).normal(size=(rows, cols, channels))
    one, other = (
        refsep.nlmeans(image * g + o, refine=True, axes="YXC", sigma=g).pattern for g, o in ((1, 0), (gain, offset))
    )
    assert np.std((other - offset) / gain - one) < 0.03 and one.std() < 1.01 * image.std()
