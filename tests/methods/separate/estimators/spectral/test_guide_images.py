import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from refsep.methods.separate.estimators.spectral.guide_images import Laplacian


@given(st.integers(1, 3), st.integers(1, 9), st.integers(1, 50))
def test_the_laplacian_is_the_divergence_of_the_damped_gradients(channels, rows, cols):
    residual, want = np.random.default_rng(0).normal(size=(channels, rows, cols + 2))[..., 1:-1], 0
    for axis in (1, 2):
        gradient = np.diff(residual, axis=axis)
        want -= np.diff(gradient / (1 + (gradient**2).sum(0) / 0.7**2), axis=axis, prepend=0, append=0)
    np.testing.assert_allclose(Laplacian(edge=0.35)(residual, residual, 2), want, atol=1e-5)
