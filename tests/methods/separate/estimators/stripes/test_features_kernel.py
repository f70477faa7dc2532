import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from refsep.methods.separate.estimators.stripes import features
from refsep.methods.separate.estimators.stripes.features_kernel import EstimateFeatures
from refsep.methods.separate.estimators.stripes.robust_gradients import Gradients


def beside(values, axis, step):
    return values.take(np.arange(values.shape[axis]) + step, axis, mode="clip")


def across(values, sigma):
    return gaussian_filter1d(values, sigma, 0, truncate=3)


@given(st.integers(1, 60), st.integers(1, 12))
def test_an_estimate_s_features_against_their_definitions(lines, blocks):
    rng, got = np.random.default_rng(0), np.empty((16, lines, blocks), "f4")
    gradients, fields = Gradients(*rng.normal(size=(10, lines, blocks))), rng.normal(size=(lines, blocks, 2))
    features.of_estimate(gradients, fields, got)
    p, s = np.moveaxis(fields, 2, 0)
    step, change = beside(p, 0, 1) - p, beside(p, 1, 1) - p
    misfit, changes = (gradients.own - step) * (gradients.cover > 0), across(change**2, 2)
    *energies, shortfall = EstimateFeatures(
        misfit=misfit**2,
        near_misfit=across(misfit**2, 2),
        far_misfit=across(misfit**2, 8),
        coherent_misfit=(misfit + beside(misfit, 1, 1) + beside(misfit, 1, -1)) ** 2 / 9,
        broad_misfit=across(misfit, 8) ** 2,
        step=step**2,
        near_step=across(step**2, 2),
        size=p**2,
        near_size=across(p**2, 8),
        contrast=(p - across(p, 2)) ** 2,
        change=change**2,
        near_change=changes,
        changes_beside=beside(changes, 1, 1) + beside(changes, 1, -1),
        departure=(p - p.mean(1, keepdims=True)) ** 2,
        shading=s**2,
        shortfall=across(misfit * step, 2) / np.sqrt(across(misfit**2, 2) * across(step**2, 2) + 1e-8),
    )
    np.testing.assert_allclose(got, [*np.log(np.add(energies, 1e-5)) / 4, shortfall], atol=1e-4)
