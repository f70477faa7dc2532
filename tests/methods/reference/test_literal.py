"""`literal=True` beside the dense equations."""

import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import box_mask, striped

import refsep
from refsep.numerics import graph

odd = st.integers(0, 7).map(lambda half: 2 * half + 1)
MASK = box_mask((30, 41), 4, 6, 12, 9)


def agrees(result, image, want, density=None, delta=0.0):
    """`want` is on the scale from 0 to 1. Pixels that sit on the threshold may fall either way."""
    want = image.min() + float(np.ptp(image)) * want.reshape(np.atleast_3d(image).shape)
    got, sure = np.atleast_3d(result.pattern), np.ones(image.shape[:2], bool)
    if delta:
        density = density.reshape(sure.shape)
        assert 0.05 < (density >= delta).mean() < 0.95
        want, sure = want * (density >= delta)[..., None], abs(density / delta - 1) > 0.01
    np.testing.assert_allclose(got[sure], want[sure], atol=0.03)
    np.testing.assert_allclose(result.pattern + result.residual, image, atol=1e-3)


@given(odd, odd, st.integers(0, 6), st.sampled_from([None, 3]), st.integers(1, 20), st.integers(2, 40))
def test_nlmeans_follows_equations_1_and_2(tall, wide, radius, channels, rows, cols):
    image = striped(rows, cols, channels)
    unit, places = oracles.rescaled(image), np.argwhere(np.ones((rows, cols)))
    points, epsilon = oracles.patch_rows(unit, (tall, wide)), 0.03 * tall * wide
    near = abs(places[:, None] - places).max(2) <= radius
    weights, _ = oracles.stochastic(np.where(near, -oracles.distances(points, points) / epsilon, -np.inf))
    result = refsep.nlmeans(image, literal=True, patch=(tall, wide), window=2 * radius + 1, epsilon=epsilon)
    agrees(result, image, weights @ unit.reshape(rows * cols, -1))


@pytest.mark.parametrize("mask", [None, box_mask((20, 60), 30, 2, 25, 9)])
def test_nlmeans_searches_the_whole_image_or_a_mask(mask):
    image = striped(20, 60)
    unit, chosen = oracles.rescaled(image), np.s_[:] if mask is None else mask.ravel()
    points = oracles.patch_rows(unit, (3, 5))
    weights, _ = oracles.stochastic(-oracles.distances(points, points[chosen]) / 0.2)
    result = refsep.nlmeans(image, mask, literal=True, patch=(3, 5), window="all", epsilon=0.2)
    agrees(result, image, weights @ unit.ravel()[chosen])


@given(odd, odd, st.sampled_from([None, 2, 7]), st.booleans(), st.sampled_from([1e-4, 0.02]))
def test_nlf_follows_equation_3(tall, wide, channels, normalize, width):
    image = striped(30, 41, channels)
    guide = unit = oracles.rescaled(image)
    if normalize:
        norms = np.linalg.norm(oracles.patch_rows(unit, (tall, wide)), axis=1).reshape(30, 41, 1)
        guide = unit / np.maximum(norms, 1e-20)
    points = oracles.patch_rows(guide, (tall, wide))
    epsilon = width * 10 * (points**2).sum(1).mean()
    weights, _ = oracles.stochastic(-oracles.distances(points, points[MASK.ravel()]) / epsilon)
    axes = "YXC" if channels else None
    result = refsep.nlf(
        image, MASK, literal=True, patch=(tall, wide), epsilon=epsilon, delta=0, normalize=normalize, axes=axes
    )
    agrees(result, image, weights @ unit[MASK])


@pytest.mark.parametrize("delta", [1e-4, 0.01, 1.0])
def test_nlf_discards_exactly_the_pixels_below_delta(delta):
    image, mask = striped(40, 150), box_mask((40, 150), 4, 6, 50, 33)
    unit = oracles.rescaled(image)
    points = oracles.patch_rows(unit, (5, 5))
    weights, density = oracles.stochastic(-oracles.distances(points, points[mask.ravel()]) / 0.04)
    result = refsep.nlf(image, mask, literal=True, patch=5, epsilon=0.04, delta=delta)
    agrees(result, image, weights @ unit[mask], density, delta)


def test_covariances_are_compared_in_the_frobenius_norm():
    image = striped(30, 41)
    unit = oracles.rescaled(image)
    points = oracles.covariance_rows(unit[..., 0], (5, 7))
    logs = -oracles.distances(points, points[MASK.ravel()]) / 0.01
    result = refsep.nlf(
        image, MASK, literal=True, features="covariance", patch=(5, 7), epsilon=0.01, delta=0, save="score"
    )
    agrees(result, image, oracles.stochastic(logs)[0] @ unit[MASK])
    np.testing.assert_allclose(result.maps["score"].ravel(), np.logaddexp.reduce(logs, 1), atol=2e-3)


def two_textures(channels):
    """They differ so much in brightness that k-means has one answer."""
    y, x = np.mgrid[:45, :100][..., None]
    image = np.where(x < 50, 50 + 15 * np.sin(0.8 * x), 170 + 15 * np.sin(0.6 * y + 0.3 * x)) + 6 * np.arange(channels)
    image = image + np.random.default_rng(1).normal(0, 1, image.shape)
    return image, [box_mask((45, 100), left, 15, 16, 14) for left in (16, 68)]


@pytest.mark.parametrize(
    ("shape", "channels", "epsilon", "eta"),
    [((5, 5), 1, 0.3, 0.05), ((3, 7), 3, 1, 4), ((17, 29), 1, 9, 0.01), ((11, 3), 2, np.inf, 3)],
)
def test_pnlf_follows_equations_5_to_8(shape, channels, epsilon, eta):
    image, masks = two_textures(channels)
    points = oracles.patch_rows(oracles.rescaled(image), shape)
    logs, projected = oracles.projections(points, [points[m.ravel()] for m in masks], 2, epsilon, eta)
    patches = np.einsum("il,lit->it", oracles.stochastic(logs)[0], projected).reshape(len(points), channels, -1)
    result = refsep.pnlf(
        image,
        masks[0] | masks[1],
        literal=True,
        patch=shape,
        clusters=2,
        components=2,
        epsilon=epsilon,
        eta=eta,
        delta=0,
    )
    agrees(result, image, patches[..., patches.shape[2] // 2])


def test_a_cluster_has_fewer_components_than_members():
    result = refsep.pnlf(striped(), box=(9, 9, 3, 1), literal=True, patch=5, clusters=1, components=8)
    assert np.count_nonzero(result.model.patterns[0].arrays["variances"]) == 2


@pytest.mark.parametrize(("channels", "shape", "tile"), [(None, (5, 5), None), (3, (3, 3), 16), (None, (13, 3), None)])
def test_diffuse_follows_equations_9_to_14(channels, shape, tile):
    image = striped(30, 41, channels)
    unit = oracles.rescaled(image)
    points = oracles.patch_rows(unit, shape)
    kernel = np.exp(-oracles.distances(points, points[MASK.ravel()]) / 0.3)
    want, density = oracles.diffused(kernel, unit.reshape(len(points), -1), 6)
    delta = float(np.quantile(density, 0.3))
    result = refsep.diffuse(
        image, MASK, literal=True, patch=shape, epsilon=0.3, eigenfunctions=6, delta=delta, tile=tile
    )
    agrees(result, image, want, density, delta)


def test_diffuse_on_textons():
    image, masks = two_textures(1)
    unit = oracles.rescaled(image)
    points = oracles.patch_rows(unit, (5, 5))
    logs, _ = oracles.projections(points, [points[m.ravel()] for m in masks], 2, 1, 3)
    options = {"clusters": 2, "components": 2, "epsilon": 1, "eta": 3, "eigenfunctions": 2, "delta": 0, "tile": 32}
    result = refsep.diffuse(image, masks[0] | masks[1], literal=True, kernel="textons", patch=5, **options)
    agrees(result, image, oracles.diffused(np.exp(logs), unit.reshape(-1, 1), 2)[0])


def test_eigenfunctions_are_orthonormal_under_the_squared_density():
    options = {"literal": True, "patch": 5, "epsilon": 0.3, "min_eigenvalue": 0.01, "save": "score,eigenfunctions"}
    result = refsep.diffuse(striped(30, 41), MASK, **options)
    weighted = (result.maps["eigenfunctions"] * np.exp(result.maps["score"])).reshape(-1, 30 * 41)
    eigenvalues = result.model.patterns[0].facts["eigenvalues"]
    assert len(weighted) == len(eigenvalues) > 2 and min(eigenvalues) > 0.01
    np.testing.assert_allclose(weighted @ weighted.T, np.eye(len(weighted)), atol=1e-3)


@given(st.integers(0, 1000))
def test_proposition_3_1_the_small_graph_gives_the_large_graphs_eigenfunctions(seed):
    kernel = np.random.default_rng(seed).random((40, 7)) ** 4
    found = graph.spectrum(kernel.T @ kernel)
    divided = kernel / found.degrees
    balanced = divided / np.sqrt((divided.T @ divided).sum(1))
    psi = divided @ found.phi / np.sqrt(found.eigenvalues)
    np.testing.assert_allclose(balanced @ balanced.T @ psi, psi * found.eigenvalues, atol=1e-9)
    np.testing.assert_allclose(psi.T @ psi, np.eye(7), atol=1e-8)


def test_embed_follows_equation_13():
    views = np.array([striped(40, 40)[k // 6 :, k % 6 :][:12, :12] for k in range(48)])
    points, chosen = oracles.rescaled(views).reshape(48, -1), np.arange(0, 48, 2)
    psi, _, values = oracles.extension(np.exp(-oracles.distances(points, points[chosen]) / 9), 4)
    result = refsep.embed(views, literal=True, epsilon=9, reference=chosen, dimensions=3)
    signs = np.sign((result.coordinates * psi[:, 1:]).sum(0))
    np.testing.assert_allclose(result.coordinates * signs, psi[:, 1:], atol=1e-3 * abs(psi).max())
    np.testing.assert_allclose(result.eigenvalues, values[1:], rtol=1e-3)


def test_a_far_corner_equals_its_crop():
    image = striped(300, 700).astype("f4")
    image[:40] *= 4
    options = {"literal": True, "patch": 5, "window": 7, "epsilon": 0.01, "range": (0, 700)}
    whole, crop = (refsep.nlmeans(v, **options).pattern[-30:, -30:] for v in (image, image[-40:, -40:]))
    np.testing.assert_allclose(whole, crop, atol=0.01)


def test_a_disconnected_graph_is_named():
    image = striped().astype(float) + 2000 * (np.arange(72) > 35)
    with pytest.warns(refsep.RefsepWarning, match="disconnected.* 2 groups.*raise --epsilon"):
        refsep.diffuse(image, box=[(8, 8, 10, 10), (50, 8, 10, 10)], literal=True, patch=3, epsilon=0.01)
