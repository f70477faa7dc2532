"""Sums that go on from the row above, beside dense float64 ones."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import logsumexp, softmax

from refsep.jit.buffers import buffered
from refsep.numerics import sliding_products
from refsep.numerics.affinity import Affinity
from refsep.numerics.patches import Patches


def made(shape, channels=1, star=None):
    """Patches, each of them as a row, and a ragged mark of 45 rows."""
    rng = np.random.default_rng(0)
    values = rng.random((channels, 90, 60), "f4")
    if star:
        values[0, *star] = 3e4
    points = np.moveaxis(sliding_window_view(values, shape, (1, 2)), 0, 2)
    points = points.reshape(*points.shape[:2], -1)
    return Patches(buffered(values), shape), points, points[5:50, 3:9][rng.random((45, 6)) < 0.95]


def dense(points, reference, epsilon):
    return -((points[..., None, :].astype(float) - reference) ** 2).sum(-1) / epsilon


@pytest.mark.parametrize(("shape", "channels", "columns"), [((5, 5), 1, 1), ((7, 3), 2, 7), ((13, 9), 1, 2)])
def test_chained_sums_are_the_dense_ones(shape, channels, columns):
    (patches, points, reference), rng = made(shape, channels), np.random.default_rng(1)
    values, weights = rng.random((len(reference), columns)), rng.normal(0, 2, len(reference))
    assert len(sliding_products.chained(patches, reference)) < 0.15 * len(reference)
    found, logs = Affinity(patches, reference, 0.5).averages(values, weights), dense(points, reference, 0.5) + weights
    np.testing.assert_allclose(found.log_density, logsumexp(logs, 2), atol=2e-4)
    np.testing.assert_allclose(np.moveaxis(found.means, 0, 2), softmax(logs, 2) @ values, atol=1e-4)


def test_a_star_leaves_no_trail_of_rounding_errors_below_it():
    patches, points, reference = made((5, 5), star=(30, 40))
    found = Affinity(patches, reference, 0.5).averages(reference[:, :1]).log_density
    calm = points.max(2) <= 1
    np.testing.assert_allclose(found[calm], logsumexp(dense(points, reference, 0.5), 2)[calm], atol=2e-4)


def test_a_pixel_has_the_same_density_wherever_the_tile_starts():
    patches, _, reference = made((5, 5))
    lower = Patches(buffered(patches.values[:, 57:]), (5, 5))
    whole, part = (Affinity(p, reference, 0.5).averages(reference[:, :1]) for p in (patches, lower))
    np.testing.assert_array_equal(whole.log_density[57:], part.log_density)


def test_references_that_share_no_rows_are_summed_whole():
    patches, points, reference = made((5, 3), 2)
    reference = reference[::-1][:101]
    assert len(sliding_products.chained(patches, reference)) == 101
    found, logs = Affinity(patches, reference, 0.5).averages(reference[:, :3]), dense(points, reference, 0.5)
    np.testing.assert_allclose(found.log_density, logsumexp(logs, 2), atol=2e-4)
    np.testing.assert_allclose(np.moveaxis(found.means, 0, 2), softmax(logs, 2) @ reference[:, :3], atol=1e-4)


def test_blank_references_make_chains_that_end():
    patches, _, reference = made((5, 5))
    chains = sliding_products.chained(patches, 0 * reference[:70])
    assert chains == [[*range(32)], [*range(32, 64)], [*range(64, 70)]]


@pytest.mark.parametrize("floor", [-20, -12, -6])
def test_only_pixels_under_the_floor_are_skipped(floor):
    patches, _, reference = made((5, 5))
    ramp = Patches(buffered(patches.values + np.linspace(-2, 3, 90, dtype="f4")[:, None]), (5, 5))
    whole, part = (Affinity(ramp, reference, 0.5).averages(reference[:, :1], floor=f) for f in (-np.inf, floor))
    kept = np.isfinite(part.log_density)
    assert 0.1 < kept.mean() < 0.7 and whole.log_density[~kept].max() < floor
    np.testing.assert_array_equal(part.log_density[kept], whole.log_density[kept])
