import numpy as np
import oracles
from hypothesis import given
from hypothesis import strategies as st

from refsep.methods.separate.estimators.spectral.guide_images import Laplacian


@given(st.integers(1, 3), st.integers(1, 9), st.integers(1, 50))
def test_the_laplacian_is_the_divergence_of_the_damped_gradients(channels, rows, cols):
    residual, guide = np.random.default_rng(0).normal(size=(channels, rows, cols + 2))[..., 1:-1], Laplacian(0.35)
    np.testing.assert_allclose(guide(residual, residual, 2), oracles.guided(guide, residual, residual, 2), atol=1e-5)
