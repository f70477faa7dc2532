import numpy as np
import pytest

from refsep.numerics import graph


def gram_of(points, epsilon):
    affinity = np.exp(-((points[:, None] - points) ** 2).sum(2) / epsilon)
    return affinity.T @ affinity


POINTS = np.random.default_rng(0).random((300, 2))
GRAPHS = {
    "smooth": gram_of(POINTS, 0.05),
    "of low rank": gram_of(POINTS, 1e3),
    "in six pieces": gram_of(POINTS + 99 * (np.arange(300)[:, None] % 6), 0.3),
    "slow to converge": gram_of(POINTS, 1e-3),
    "with no edges": np.eye(300),
    "complete": np.ones((300, 300)),
}


@pytest.mark.parametrize("count", [1, 4, 8])
@pytest.mark.parametrize("name", GRAPHS)
def test_a_few_eigenfunctions_are_the_first_of_them_all(name, count):
    few, whole = graph.spectrum(GRAPHS[name], count), graph.spectrum(GRAPHS[name])
    np.testing.assert_allclose(few.eigenvalues, whole.eigenvalues[:count], atol=1e-12)
    w1 = GRAPHS[name] / np.outer(few.degrees, few.degrees)
    weighted = few.phi * w1.sum(1, keepdims=True)
    np.testing.assert_allclose(few.phi.T @ weighted, np.eye(len(few.eigenvalues)), atol=1e-9)
    np.testing.assert_allclose(w1 @ few.phi, weighted * few.eigenvalues, atol=1e-7 * abs(weighted).max())
